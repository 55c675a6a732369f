//! REXX programs that are missing, wrong, stopped or killed.

use rustix::process::{Pid, Signal, kill_process};

use super::rexx::run;
use super::{await_end_of, pid_in};
use crate::support::{Daemon, Folder, Process};

const NOTES_PID: &str = "call lineout 'pid', getpid(); call lineout 'pid'";

fn daemon_with(script: &str, program: &str) -> Daemon {
    let folder = Folder::new();
    folder.write("a.wpl", script);
    folder.write("test.rexx", program);
    Daemon::start(&folder, "[slaves.A]\nstart = 'a!'\nrestart = 'never'")
}

#[test]
fn without_regina_the_message_names_the_package() {
    let folder = Folder::new();
    folder.write("test.rexx", "say 1");
    folder.write("test.wpl", "Rexx test.rexx");
    let mut command = folder.command(&["run", "test.wpl"]);
    command.env("WPL_REGINA", folder.path("libregina.so.3"));
    Process::start(command).finish().fails(1, "install the package libregina3");
}

#[test]
fn the_interpreter_is_not_for_people() {
    let folder = Folder::new();
    folder.wpl(&["rexx-interpreter"]).fails(2, "use `wpl rexx`");
    assert!(!folder.wpl(&["--help"]).ok().contains("rexx-interpreter"));
}

#[test]
#[ignore = "needs Regina"]
fn a_error_names_its_file_and_line() {
    run("Rexx other.rexx", "").fails(1, "other.rexx: No such file");
    run("Rexx .", "").fails(1, "is a directory");
    run("Rexx test.rexx", "\nsay 'open").fails(2, "test.rexx\", line 2: Unmatched");
    run("Rexx test.rexx", "\n\nsay 1 / 0").fails(2, "test.rexx\", line 3: Arithmetic overflow");
    run(&format!("Rexx test.rexx {}", "a ".repeat(33)), "").fails(2, "at most 32 arguments");
    assert_eq!(run(&format!("Rexx test.rexx {}", "a ".repeat(32)), "say arg()").ok(), "32\n");
}

#[test]
#[ignore = "needs Regina"]
fn a_function_that_fails_raises_syntax_with_its_reason() {
    for (call, status, reason) in [
        ("WplGet('nothing')", 1, "test has no variable \"nothing\""),
        ("WplGet()", 2, "write WplGet(name [, default])"),
        ("WplDrop('a', 'b')", 2, "write WplDrop(name)"),
        ("WplSet('RC', 1)", 2, "\"RC\" is a built-in variable"),
        ("WplGetStem('SLAVE', 's.')", 2, "\"test\" is not a list or a map"),
        ("WplGetStem('ARGS', 'a b')", 2, "\"a b\" is not the name of a stem"),
        ("WplCall('Fail', 'a', , 'fault')", 2, "write WplCall("),
        ("WplSlave('nobody') WplGet('a', 'default')", 1, "no slave called \"nobody\""),
    ] {
        let message = format!("line 2: Incorrect call to routine: {reason}");
        run("Rexx test.rexx", &format!("\nsay {call}")).fails(status, &message);
    }
    let program = "signal on syntax; say WplGet('nothing'); syntax: say wpl_fault";
    assert_eq!(run("Rexx test.rexx", program).ok(), "FAILED\n");
}

#[test]
#[ignore = "needs Regina"]
fn a_stop_halts_a_program_that_computes_or_waits() {
    for work in ["do forever; nop; end", "do forever; 'Sleep 600'; end"] {
        let program = format!(
            "signal on halt; 'Defer PrintLine deferred'; {NOTES_PID}; {work}\nhalt: say 'halted'"
        );
        let mut daemon = daemon_with("Try Rexx test.rexx\nPrintLine survived", &program);
        let pid = pid_in(&daemon, "pid");
        daemon.wpl(&["stop", "A"]).ok();
        await_end_of(pid);
        daemon.await_log("A: stopped");
        let log = daemon.log();
        assert!(log.find("A: halted").unwrap() < log.find("A: deferred").unwrap(), "{log}");
        assert!(!log.contains("survived"), "{log}");
    }
}

#[test]
#[ignore = "needs Regina"]
fn a_program_that_ignores_halt_is_ended_all_the_same() {
    let folder = Folder::new();
    let program =
        format!("call on halt; {NOTES_PID}; 'Deadline 0.1'; do forever; nop; end\nhalt: return");
    folder.write("test.rexx", program);
    folder
        .run_script("Rexx test.rexx", &[])
        .fails(3, "test.rexx: the Deadline of 100ms has passed");
    await_end_of(pid_in(&folder, "pid"));
}

#[test]
#[ignore = "needs Regina"]
fn an_abort_fails_only_the_command_that_waits() {
    let mut daemon = daemon_with("Rexx test.rexx", "'Sleep 600'; say 'went on after' rc");
    daemon.await_command("A", "Sleep");
    daemon.wpl(&["abort", "A"]).ok();
    daemon.await_log("went on after 8");
}

#[test]
#[ignore = "needs Regina"]
fn a_crash_of_the_interpreter_fails_that_one_command() {
    let program =
        format!("call lineout '<stderr>', 'last words'; {NOTES_PID}; do forever; nop; end");
    let daemon = daemon_with("Try Rexx test.rexx\nSet why $(ERROR)\nSleep forever", &program);
    let pid = Pid::from_raw(pid_in(&daemon, "pid").cast_signed()).unwrap();
    kill_process(pid, Signal::KILL).unwrap();
    daemon.await_state("A", "idle");
    let why = daemon.wpl(&["vars", "A", "why"]).ok();
    assert_eq!(why, "test.rexx: was ended by signal 9; standard error: \"last words\"\n");
}

#[test]
#[ignore = "needs Regina"]
fn recursion_without_end_crashes_only_the_interpreter() {
    let printed = run("Try Rexx test.rexx\nPrint $(ERROR)", "again: call again").ok();
    assert!(printed.starts_with("test.rexx: was ended by signal"), "{printed}");
}

#[test]
#[ignore = "needs Regina"]
fn a_flood_fails_that_one_command() {
    let printed =
        run("Try Rexx test.rexx\nPrint $(ERROR)", "do forever; say copies('0a'x, 9999); end").ok();
    assert!(printed.trim_start().starts_with("test.rexx: it floods its output"));
}

#[test]
#[ignore = "needs Regina"]
fn exit_as_a_command_ends_the_slave() {
    let finished = run("Rexx test.rexx\nPrint survived", "'Exit 5'; do forever; nop; end");
    assert_eq!((finished.status, finished.stdout.as_str()), (5, ""));
}
