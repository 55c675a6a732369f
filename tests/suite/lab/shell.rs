//! The `shell` library against real shells.

use std::os::unix::fs::{PermissionsExt, symlink};

use serde_json::{Value as Json, json};

use super::{LONG_TIMEOUTS, guarding_variables, result_of, run_on};
use crate::support::terminal::{Session, cooked_terminal};
use crate::support::{Cable, Device, Folder, noise, relay};

/// A console on this machine, in a folder of its own.
pub struct Console {
    pub home: Folder,
    line: Device,
    _session: Session,
}

impl Console {
    pub fn new(command_line: &str) -> Self {
        Self::behind(Cable::CLEAN, command_line)
    }

    fn behind(cable: Cable, command_line: &str) -> Self {
        let (home, terminal, line) = (Folder::new(), cooked_terminal(), Device::new());
        let mut command = home.program("sh");
        command
            .args(["-c", command_line])
            .env("HOME", home.root())
            .env("PS1", "\x1b[1mbox$ \x1b[m");
        command.env("TERM", "xterm").env_remove("ENV");
        let session = Session::start(command, &terminal);
        relay(&line.master, &terminal.master, cable.to_peer);
        relay(&terminal.master, &line.master, cable.from_peer);
        Self { home, line, _session: session }
    }

    pub fn port(&self) -> &str {
        &self.line.path
    }
}

pub const SH: &str = "exec sh -i";

const GETTY: &str = r#"
while :; do
    printf 'box login: '; read -r user
    [ "$user" ] || continue
    stty -echo; printf 'Password: '; read -r password; stty echo; echo
    [ "$user:$password" = "ada:it's \$ecret" ] && break
    echo 'Login incorrect'
done
printf 'Last login: yesterday\n########\n'; WHO=$user exec sh -i"#;

/// Checks what must work on every shell after `shell!login`.
pub fn commands_give_their_exact_output_and_status(folder: &Folder, port: &str) {
    let awkward = "a  b\t'c' \"d\" $(touch pwned) `e` \\n !! * ; \x03\x04\x1b\x7f caf\u{e9}\nend";
    let long = "it's long ".repeat(600);
    let cases = [
        (json!("echo one; echo two >&2"), json!({"output": "one\ntwo", "status": 0})),
        (json!("printf 'box$ no end'; (exit 42)"), json!({"output": "box$ no end", "status": 42})),
        (json!("cat # would read the console"), json!({"output": "", "status": 0})),
        (json!("kept=yes"), json!({"output": "", "status": 0})),
        (json!("if true\nthen echo $kept\nfi"), json!({"output": "yes", "status": 0})),
        (
            json!(["printf", "%s|", awkward, "", 7]),
            json!({"output": format!("{awkward}||7|"), "status": 0}),
        ),
        (json!(["printf", "%s", long]), json!({"output": long, "status": 0})),
        (json!("test -e pwned"), json!({"output": "", "status": 1})),
    ];
    let (commands, expected): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    folder.write("commands.json", Json::from(commands).to_string());
    let script = r#"
        FOpen cases commands.json r
        FRead cases $(cases) 100000
        ForEach case parse_json(cases)
            SubJump shell!run $(case)
            Append replies $(RESULT)
        End
        PrintLine $(json(replies))
        SubJump shell!run 'echo "unclosed'
        PrintLine $(RESULT['status'])
        Try SubJump shell!run 'sleep 1000' 1
        PrintLine $(FAULT)
        SubJump shell!check 'echo still here'
        PrintLine $(RESULT)"#;
    let printed = run_on(folder, port, script).ok();
    let (replies, rest) = printed.split_once('\n').unwrap();
    assert_eq!(serde_json::from_str::<Vec<Json>>(replies).unwrap(), expected);
    assert_eq!(rest, "2\nTIMEOUT\nstill here\n");
}

/// Returns the bytes that are left in the target's file `-it's $HOME *`.
pub fn files_go_both_ways(folder: &Folder, port: &str) -> Vec<u8> {
    let remote = "-it's $HOME *";
    let bytes = [(0..=255).collect(), noise(1, 9000)].concat();
    for contents in [&[][..], &bytes] {
        folder.write("out.bin", contents);
        assert_eq!(
            result_of(folder, port, &["shell!put", "--", "out.bin", remote]),
            contents.len()
        );
        assert_eq!(
            result_of(folder, port, &["shell!get", "--", remote, "back.bin"]),
            contents.len()
        );
        assert!(folder.read("back.bin") == contents);
    }
    bytes
}

fn passes_everything(console: &Console) {
    let folder = Folder::new();
    result_of(&folder, console.port(), &["shell!login"]);
    commands_give_their_exact_output_and_status(&folder, console.port());
    let bytes = files_go_both_ways(&folder, console.port());
    assert!(console.home.read("-it's $HOME *") == bytes);
}

#[test]
fn commands_and_files_survive_sh() {
    passes_everything(&Console::new(SH));
}

#[test]
#[ignore = "needs bash"]
fn commands_and_files_survive_bash_and_its_line_editor() {
    passes_everything(&Console::new("exec bash --norc -i"));
}

#[test]
fn files_reach_a_target_that_has_no_base64() {
    let (console, folder) = (Console::new(SH), Folder::new());
    std::fs::create_dir(console.home.path("bin")).unwrap();
    for tool in ["cp", "dd", "mv", "od", "rm", "sha256sum"] {
        let path =
            result_of(&folder, console.port(), &["shell!check", &format!("command -v {tool}")]);
        symlink(path.as_str().unwrap(), console.home.path("bin").join(tool)).unwrap();
    }
    result_of(&folder, console.port(), &["shell!check", "PATH=$PWD/bin; ! command -v base64"]);
    let bytes = files_go_both_ways(&folder, console.port());
    assert!(console.home.read("-it's $HOME *") == bytes);
}

#[test]
fn a_login_is_refused_and_then_accepted_and_then_found_open() {
    let (console, folder) = (Console::new(GETTY), Folder::new());
    let login = |words: &str| {
        run_on(
            &folder,
            console.port(),
            &format!(
                "SubJump shell!login {words}\nSubJump shell!check 'echo $WHO'\nPrint $(RESULT)"
            ),
        )
    };
    login("").fails(1, "was given no user");
    login("ada wrong").fails(1, "the login as ada was refused");
    login("ada").fails(1, "ada needs a password");
    assert_eq!(login(r#"ada "it's $ecret""#).ok(), "ada");
    assert_eq!(login("somebody else").ok(), "ada");
}

#[test]
fn what_somebody_left_half_typed_is_not_run() {
    let (console, folder) = (Console::new(SH), Folder::new());
    for left in ["touch ran", r#"touch ran \"and\r"#] {
        let script = format!(
            "SubJump shell!login\nSend \"{left}\"\nSubJump shell!login\nSubJump shell!check ls\nPrint $(RESULT)"
        );
        assert_eq!(run_on(&folder, console.port(), &script).ok(), "");
    }
}

#[test]
fn a_silent_console_times_out() {
    let device = Device::new();
    let args = ["run", "shell!login", "--port", &device.path, "--set", "shell.login_timeout=200ms"];
    Folder::new().wpl(&args).fails(3, "the Deadline of 200ms has passed");
}

#[test]
fn failures_name_their_cause_and_lose_nothing() {
    let (console, folder) = (Console::new(SH), Folder::new());
    let fails = |script: &str, why| run_on(&folder, console.port(), script).fails(1, why);
    folder.write("kept", "old");
    fails("SubJump shell!check 'echo sorry; (exit 3)'", "failed with status 3: sorry");
    fails("SubJump shell!get absent kept", "absent");
    fails("SubJump shell!put kept absent/kept", "absent/kept");
    fails("SubJump shell!put absent kept", "absent");
    fails(r#"SubJump shell!run "a\x00b""#, "NUL");
    fails("SubJump shell!run 'yes 0123456789 | head -n 200000'", "over 1 MB");
    assert_eq!(folder.text("kept"), "old");
}

#[test]
fn a_file_damaged_on_the_line_replaces_nothing() {
    // The letter Z occurs only in the files' Base64, so only they are damaged.
    let harm = |_, byte| Some(if byte == b'Z' { b'Y' } else { byte });
    let (console, folder) =
        (Console::behind(Cable { to_peer: harm, from_peer: harm }, SH), Folder::new());
    for side in [&folder, &console.home] {
        side.write("new", "eee");
        side.write("old", "old");
    }
    run_on(&folder, console.port(), "SubJump shell!put new old").fails(6, "old is unchanged");
    run_on(&folder, console.port(), "SubJump shell!get new old").fails(6, "old is not written");
    assert_eq!([folder.text("old"), console.home.text("old")], ["old", "old"]);
    assert_eq!(std::fs::read_dir(console.home.root()).unwrap().count(), 2);
}

#[test]
fn put_keeps_a_files_mode_and_writes_through_a_link() {
    let (console, folder) = (Console::new(SH), Folder::new());
    let tool = console.home.write("tool", "old");
    std::fs::set_permissions(&tool, PermissionsExt::from_mode(0o750)).unwrap();
    folder.write("tool", "echo new");
    result_of(&folder, console.port(), &["shell!put", "tool", "tool"]);
    assert_eq!(result_of(&folder, console.port(), &["shell!check", "./tool"]), "new");

    symlink("tool", console.home.path("link")).unwrap();
    folder.write("tool", "echo newer");
    result_of(&folder, console.port(), &["shell!put", "tool", "link"]);
    assert_eq!(console.home.text("tool"), "echo newer");
}

#[test]
fn the_callers_variables_are_left_alone() {
    let (console, folder) = (Console::new(SH), Folder::new());
    folder.write("a", "a");
    let calls = r#"
        SubJump shell!login
        SubJump shell!run $(['echo', "\t"])
        SubJump shell!put a b
        SubJump shell!get b c
        SubJump shell!quote "it's" two
        Print $(RESULT)"#;
    let script = guarding_variables(include_str!("../../../scripts/shell.wpl"), calls);
    assert_eq!(run_on(&folder, console.port(), &script).ok(), r"'it'\''s' 'two'");
}

#[test]
fn a_session_replays_without_the_shell() {
    let (console, folder) = (Console::new(SH), Folder::new());
    let script = "SubJump shell!login\nSubJump shell!check 'echo $$'\nPrint $(RESULT)";
    let args = [&["--port", console.port(), "--transcript", "sh.log"], &LONG_TIMEOUTS[..]].concat();
    let process = folder.run_script(script, &args).ok();
    drop(console);
    assert!(process.parse::<u32>().is_ok(), "{process}");
    assert_eq!(run_on(&folder, "replay:sh.log", script).ok(), process);
}
