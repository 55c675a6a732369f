//! From typing at a terminal to a script.

use super::User;
use crate::support::{Folder, UBoot, until};

/// A login and a shell whose prompt has a clock and a counter. It echoes the password as well.
const BOARD: &str = r#"
printf 'up since %s\nlogin: ' "$(date +%s.%N)"; read user
printf 'Password: '; read password
[ "$user $password" = 'root hunter2' ] || exit 1
count=$$
while printf '\033[1m[%s] board:%d$\033[0m ' "$(date +%T.%N)" $((count += 1)) && read line; do
    echo "$line" >>commands
    echo "did $line at $(date +%N)"
done
"#;

impl User {
    /// Types as a person does, who sees each key's echo before pressing the next.
    fn types_line(&mut self, line: &str) {
        for key in line.chars() {
            self.types(&key.to_string());
            self.sees(&if key == '\x7f' { "\x08".to_owned() } else { key.to_string() });
        }
        self.types("\r");
    }
}

fn learn(folder: &Folder) -> String {
    let script = folder.wpl(&["learn", "typed.log"]).ok();
    folder.write("learnt.wpl", &script);
    assert_eq!(folder.wpl(&["check", "learnt.wpl"]).stderr, "");
    folder.wpl(&["run", "learnt.wpl", "--port", "replay:typed.log"]).ok();
    script
}

#[test]
fn a_login_is_learnt_without_its_password_and_passes_again() {
    let (folder, port) = (Folder::new(), "exec:sh board.sh");
    folder.write("board.sh", BOARD);
    let mut user = User::connected(&folder, &["term", port, "--transcript", "typed.log"]);
    for (prompt, line) in [
        ("login: ", "root"),
        ("Password: ", "huntx\x7fer2"),
        ("$\x1b[0m ", "led onn\x7f"),
        ("$\x1b[0m ", "say \"$(hi)\""),
    ] {
        user.sees(prompt);
        user.types_line(line);
    }
    user.sees("$\x1b[0m ");
    user.quits();
    let script = learn(&folder);
    for file in [&script, &folder.text("typed.log")] {
        assert!(
            !file.contains("hunt") && !file.contains("er2") && !file.contains("\"2\""),
            "{file}"
        );
    }
    assert!(
        script.contains("SendLine $(secret('password'))") && script.contains("\"led on\""),
        "{script}"
    );

    folder.write("password", "hunter2");
    folder.write("wpl.toml", "[secrets]\npassword = { file = 'password' }");
    for port in [port, "replay:typed.log"] {
        folder.wpl(&["run", "learnt.wpl", "--port", port, "--config", "wpl.toml"]).ok();
    }
    assert_eq!(folder.text("commands"), "led on\nsay \"$(hi)\"\n".repeat(2));
}

#[test]
fn a_file_that_teaches_nothing_is_an_error() {
    let folder = Folder::new();
    folder.write("notes", "hello");
    folder.wpl(&["learn", "notes"]).fails(2, "notes: line 1: a transcript starts with");
    folder.write("notes", "# wpl transcript 1\n");
    folder.wpl(&["learn", "notes"]).fails(2, "nothing was typed");
    folder.wpl(&["learn", "missing"]).fails(2, "missing: No such file");
}

#[test]
#[ignore = "needs U-Boot and QEMU"]
fn a_dialogue_with_u_boot_is_learnt_and_passes_on_a_fresh_boot() {
    let (mut board, folder) = (UBoot::new(), Folder::new());
    let mut user = User::connected(&folder, &["term", board.port(), "--transcript", "typed.log"]);
    board.power_on();
    user.sees("Hit any key to stop autoboot:  2");
    user.types(" ");
    for line in ["version", "setenv answer 43\x7f2", "printenv answer"] {
        user.sees("\n=> ");
        user.types_line(line);
    }
    user.sees("answer=42");
    user.sees("=> ");
    user.quits();
    let script = learn(&folder);
    assert!(script.contains("Expect 60 \"Hit any key to stop autoboot:\"\nSend \" \""), "{script}");

    let mut board = UBoot::new();
    let mut run = folder.spawn(&[
        "run",
        "learnt.wpl",
        "--port",
        board.port(),
        "--show",
        "--transcript",
        "again.log",
    ]);
    until("the port to open", || folder.text("again.log").contains("opened"));
    board.power_on();
    run.finish().fails(0, "answer=42");
}
