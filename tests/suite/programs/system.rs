//! `System`.

use rustix::process::Signal;

use super::{await_end_of, pid_in};
use crate::support::{Daemon, Device, Folder, Process};

/// Starts a program that leaves a grandchild, and reports when both are running.
const LINGERS: &str = "System sh -c 'sleep 600 & echo lingering >&2; echo $! > pid; wait'";

#[test]
fn output_is_the_slaves_and_its_last_line_is_the_result() {
    let script = r#"
        System printf 'one\ntwo\r\n'
        PrintLine "<$(RESULT)> $(RC)"
        Capture text System printf 'a\nunended'
        PrintLine "<$(RESULT)> $(len(text))"
        System true
        PrintLine "<$(RESULT)>"
    "#;
    assert_eq!(
        Folder::new().run_script(script, &[]).ok(),
        "one\ntwo\r\n<two> 0\n<unended> 9\n<>\n"
    );
}

#[test]
fn a_last_line_longer_than_a_pipe_is_whole() {
    let script = "Capture all System sh -c 'echo first; head -c 300000 /dev/zero; echo'\nPrint $(len(RESULT))";
    assert_eq!(Folder::new().run_script(script, &[]).ok(), "300000");
}

#[test]
fn arguments_reach_the_program_as_they_are() {
    let (folder, text) = (Folder::new(), "$(touch x); `touch x` * 'a b' > x");
    let printed =
        folder.run_script("System printf '[%s]' $(1) '' $(['c d', 5]) key=1", &[text]).ok();
    assert_eq!(printed, format!("[{text}][][c d][5][key=1]"));
    assert!(!folder.path("x").exists());
    folder.run_script(r#"System echo "a\x00b""#, &[]).fails(1, "cannot run \"echo\"");
    folder.run_script("System $([])", &[]).fails(2, "is empty");
}

#[test]
fn a_status_is_the_rc_and_the_failure_names_the_program_and_its_standard_error() {
    let script = r#"
        Try System sh -c 'echo partial; printf "no\033[2J disk" >&2; exit 42'
        PrintLine "$(RC) $(FAULT) $(RESULT) $(ERROR)"
        Try System sh -c 'kill -SEGV $$'
        PrintLine "$(RC) $(ERROR)"
        System sh -c 'exit 42'
    "#;
    let finished = Folder::new().run_script(script, &[]).fails(1, "sh: exited with status 42");
    assert_eq!(
        finished.stdout,
        "partial\n42 FAILED partial sh: exited with status 42; standard error: \"no\\e[2J disk\"\n\
         139 sh: was ended by signal 11\n"
    );
    assert!(finished.stderr.contains(r"sh: no\e[2J disk"), "{}", finished.stderr);
}

#[test]
fn a_missing_program_fails_that_one_command() {
    let script =
        "Try System no-such-program\nPrintLine $(ERROR)\nTry System ./test.wpl\nPrint $(ERROR)";
    let printed = Folder::new().run_script(script, &[]).ok();
    assert!(printed.starts_with("cannot run \"no-such-program\": No such file"), "{printed}");
    assert!(printed.contains("test.wpl\": Permission denied"), "{printed}");
}

#[test]
fn a_secret_in_standard_error_is_masked() {
    let folder = Folder::new();
    folder.write("pass", "hunter2\n");
    folder.write("wpl.toml", "[secrets]\npass = { file = 'pass' }");
    let script = r#"System sh -c 'echo "bad login $0" >&2; exit 1' $(secret('pass'))"#;
    let finished = folder.run_script(script, &["-c", "wpl.toml"]).fails(1, "bad login [secret]");
    assert!(!finished.stderr.contains("hunter2"));
}

#[test]
fn a_flood_of_bytes_or_lines_fails_that_one_command() {
    for flood in ["cat /dev/zero", "yes", "cat /dev/zero >&2"] {
        let script = format!("Try System sh -c 'echo why >&2; {flood}'\nPrint \"@$(ERROR)\"");
        let folder = Folder::new();
        folder.write("test.wpl", script);
        let mut command = folder.command(&["run", "test.wpl"]);
        command.env("WPL_LOG", "warn");
        let printed = Process::start(command).finish().ok();
        let error = printed.rsplit('@').next().unwrap();
        assert!(error.starts_with("sh: it floods its output"), "{flood}: {error}");
        assert_eq!(error.contains("standard error: \"why\""), !flood.ends_with(">&2"), "{error}");
    }
}

#[test]
fn the_program_tells_its_slave_commands_under_wpl_run() {
    let (folder, mut device) = (Folder::new(), Device::new());
    folder.write(
        "login.sh",
        r#"set -e
        wpl tell "$WPL_SLAVE" SendLine hello
        wpl tell "$WPL_SLAVE" -c "Expect 120 re'code (\d+)!'"
        wpl tell "$WPL_SLAVE" Set seen "$(wpl vars "$WPL_SLAVE" MATCH)"
        wpl tell "$WPL_SLAVE" Defer SendLine bye
        echo done"#,
    );
    let script = "System sh login.sh\nSendLine after\nPrint \"$(seen) $(MATCH ?? 'own')\"";
    let mut process = folder.spawn_script(script, &["--port", &device.path]);
    device.expect("hello\r");
    device.send("code 77!");
    assert_eq!(device.expect("after\r"), b"bye\rafter\r");
    assert_eq!(process.finish().ok(), "done\ncode 77! own");
}

#[test]
fn another_clients_command_waits_until_the_program_has_ended() {
    let daemon = Daemon::with_script(&format!("Try {LINGERS}\nSleep forever"));
    pid_in(&daemon, "pid");
    daemon.wpl(&["tell", "-t", "0.2", "A", "Sleep", "0"]).fails(3, "did not finish");
    assert_eq!(daemon.tell("A", "Print served"), "served");
}

#[test]
fn no_descriptor_of_a_port_or_a_socket_is_inherited() {
    let (folder, device) = (Folder::new(), Device::new());
    let script = "SFlush\nSystem sh -c 'ls /proc/$$/fd; exit'";
    assert_eq!(folder.run_script(script, &["--port", &device.path]).ok(), "0\n1\n2\n");
}

#[test]
fn a_deadline_ends_a_program_that_hangs_and_ignores_the_request() {
    let folder = Folder::new();
    folder.write(
        "hang.sh",
        "trap '' TERM; sleep 600 & echo $! > pid; echo stuck >&2; wpl tell $WPL_SLAVE Deadline 0.1; wait",
    );
    let printed = folder.run_script("Try System sh hang.sh\nPrint \"$(FAULT) $(ERROR)\"", &[]).ok();
    assert!(
        printed
            .starts_with("TIMEOUT sh: the Deadline of 100ms has passed; standard error: \"stuck"),
        "{printed}"
    );
    await_end_of(pid_in(&folder, "pid"));
}

#[test]
fn an_abort_and_a_stop_each_end_the_process_group() {
    let daemon = Daemon::with_script(&format!("Try {LINGERS}\nSet why $(ERROR)\n{LINGERS}"));
    let first = pid_in(&daemon, "pid");
    std::fs::remove_file(daemon.path("pid")).unwrap();
    daemon.wpl(&["abort", "A"]).ok();
    await_end_of(first);
    let second = pid_in(&daemon, "pid");
    assert_eq!(
        daemon.wpl(&["vars", "A", "why"]).ok(),
        "sh: aborted; standard error: \"lingering\"\n"
    );
    daemon.wpl(&["stop", "A"]).ok();
    await_end_of(second);
}

#[test]
fn ctrl_c_lets_the_program_clean_up() {
    let folder = Folder::new();
    let script = "System sh -c 'trap \"echo cleaned; exit\" TERM; sleep 600 & echo $! > pid; wait'";
    let mut process = folder.spawn_script(script, &[]);
    pid_in(&folder, "pid");
    process.signal(Signal::INT);
    assert_eq!(process.finish().fails(8, "stopped").stdout, "cleaned\n");
}

#[test]
fn what_a_program_leaves_running_ends_with_it() {
    let daemon = Daemon::with_script("System sh -c 'sleep 600 & echo $! > pid'\nSleep forever");
    daemon.await_state("A", "idle");
    await_end_of(pid_in(&daemon, "pid"));
}

#[test]
fn a_program_does_not_outlive_a_daemon_that_is_killed() {
    let daemon = Daemon::with_script("System sh -c 'echo $$ > pid; exec sleep 600'");
    let pid = pid_in(&daemon, "pid");
    daemon.process.signal(Signal::KILL);
    await_end_of(pid);
}

#[test]
fn programs_that_run_one_another_for_ever_are_stopped() {
    let folder = Folder::new();
    folder.write("again.sh", "wpl tell $WPL_SLAVE System sh again.sh");
    folder.run_script("System sh again.sh", &[]).fails(1, "at most 8 deep");
}
