//! The `shell` library on consoles that are not quiet: pagers, start-up text, terminal queries,
//! unusual line ends, and programs that are not a shell.

use super::run_on;
use super::shell::{Console, SH};
use crate::support::{Device, Folder, ROOT};

const CHECK: &str = "SubJump shell!check 'echo one; echo two'\nPrint $(RESULT)";

/// Plays a shell's part in `shell!login`, from its prompt on.
fn accept_greeting(device: &mut Device) {
    device.expect("printf '<%s>' wpl1\r");
    device.send("<wpl1>$ ");
}

#[test]
fn a_program_that_would_start_a_pager_prints_instead() {
    let (console, folder) =
        (Console::new("export PAGER=less GIT_PAGER=less; exec sh -i"), Folder::new());
    let script = r#"SubJump shell!check 'sh -c "echo all | \${GIT_PAGER} | \${PAGER}"'
        Print $(RESULT)"#;
    assert_eq!(run_on(&folder, console.port(), script).ok(), "all");
}

#[test]
fn a_pager_is_quit_and_its_command_fails() {
    let (console, folder) = (Console::new(SH), Folder::new());
    let pager = r"stty raw; printf 'first\r\n--More--'; dd bs=1 count=1 </dev/tty 2>&-; stty sane";
    console.home.write("pager", format!("exec </dev/tty; {pager}"));
    let script = format!("Try SubJump shell!run 'sh pager'\nPrintLine $(ERROR)\n{CHECK}");
    let printed = run_on(&folder, console.port(), &script).ok();
    assert!(
        printed.starts_with("`sh pager` started a pager") && printed.ends_with("\none\ntwo"),
        "{printed}"
    );
}

#[test]
fn a_login_survives_text_that_lands_on_its_prompts() {
    let (folder, mut device) = (Folder::new(), Device::new());
    let mut wpl = folder.spawn_script("SubJump shell!login root open", &["--port", &device.path]);
    device.expect("\r");
    device.send("box login: ");
    device.expect("root\r");
    device.send("root\r\nPassword: hci0: UP\r\n");
    device.expect("open\r");
    device.send("\r\n2 authentication failures so far\r\n$ [ OK ] Started.\r\nLast login: ");
    assert_eq!(device.expect("\r"), b"\r");
    device.send("today\r\n$ ");
    accept_greeting(&mut device);
    wpl.finish().ok();
}

#[test]
fn a_query_for_the_cursors_position_is_answered() {
    let (folder, mut device) = (Folder::new(), Device::new());
    let script = "SetSerial filter=ansi\nSubJump shell!login";
    let mut wpl = folder.spawn_script(script, &["--port", &device.path]);
    device.expect("\r");
    for is_first in [true, false] {
        device.send("\x1b7\x1b[999;999H\x1b[6n\x1b8");
        device.expect("\x1b[24;80R");
        device.send("$ ");
        if is_first {
            device.expect("printf '<%s>' wpl1\r");
            device.send("<wpl1>");
        }
    }
    wpl.finish().ok();
}

#[test]
fn output_has_plain_line_ends_whatever_the_console_sends() {
    for end in ["\r\n", "\r\r\n", "\r\0\n", "\r\0", "\n"] {
        let (folder, mut device) = (Folder::new(), Device::new());
        let script = format!("SubJump shell!login\n{CHECK}");
        let mut wpl = folder.spawn_script(script, &["--port", &device.path]);
        device.expect("\r");
        device.send("$ ");
        accept_greeting(&mut device);
        device.expect("$?\r");
        device.send(format!("<wpl2>one{end}two{end}</wpl2 0>{end}$ "));
        assert_eq!(wpl.finish().ok(), "one\ntwo", "{end:?}");
    }
}

#[test]
fn nothing_is_typed_into_a_program_that_is_not_a_shell() {
    for prompt in [">>> ", "=> ", "sqlite> "] {
        for script in ["SubJump shell!login", "SubJump shell!run reboot"] {
            let program = format!(
                "while printf '{prompt}'; read -r line; do printf %s \"$line\" >>typed; done"
            );
            let console = Console::new(&program);
            run_on(&Folder::new(), console.port(), script)
                .fails(1, "which is not a shell's prompt");
            assert_eq!(console.home.text("typed"), "");
        }
    }
}

#[test]
fn nothing_is_typed_into_a_command_that_ignores_its_interruption() {
    let (console, folder) = (Console::new(SH), Folder::new());
    console.home.write("stubborn", "trap '' INT; cat </dev/tty >typed");
    let script =
        "Try SubJump shell!run 'sh stubborn' 2\nSet shell.timeout 1\nSubJump shell!run reboot";
    assert_eq!(run_on(&folder, console.port(), script).status, 3);
    assert_eq!(console.home.text("typed").trim(), "");
}

#[test]
fn a_script_that_logs_in_by_itself_may_have_any_prompt_and_keeps_its_error() {
    let console = Console::new("PS1='ready: ' exec sh -i");
    let script = format!("Try Fail mine\n{CHECK}\nPrint \" $(OK) $(ERROR)\"");
    assert_eq!(run_on(&Folder::new(), console.port(), &script).ok(), "one\ntwo FALSE mine");
}

#[test]
fn a_session_that_the_first_release_recorded_still_replays() {
    let stored = format!("{ROOT}/tests/suite/stored/format-1/shell");
    let script = std::fs::read_to_string(format!("{stored}.wpl")).unwrap();
    let port = format!("replay:{stored}.transcript");
    assert_eq!(run_on(&Folder::new(), &port, &script).ok(), "one\nTIMEOUT\ntwo\n");
}
