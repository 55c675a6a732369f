//! `launch`, `tell`, `post`, `vars`, `abort`, `load` and `logs`.

use serde_json::json;

use crate::support::{Daemon, Folder, until};

const IDLE: &str = "Sleep forever\necho: Return $(ARGS)\nnoisy: PrintLine said\nFail failed fault=LOST\n\
                    long: Defer Set unwound TRUE\nSleep 1h";

#[test]
fn told_arguments_are_verbatim_and_options_only_before_the_dashes() {
    let daemon = Daemon::with_script(IDLE);
    let echoed = daemon
        .wpl(&["tell", "a", "SubJump", "echo", "$(x) \"y\" \\n", "-5", "-h", "--json", "--", "--"])
        .json();
    assert_eq!(echoed, json!(["$(x) \"y\" \\n", "-5", "-h", "--json", "--"]));
    daemon.wpl(&["tell", "a", "Fail", "why", "fault=LOST"]).fails(5, "why");
    daemon.wpl(&["tell", "a", "Fail", "--", "fault=LOST"]).fails(1, "fault=LOST");
}

#[test]
fn tell_prints_the_output_or_else_the_result_and_exits_with_the_status() {
    let daemon = Daemon::with_script(IDLE);
    assert_eq!(daemon.tell("a", "Let x 6 * 7"), "");
    assert_eq!(daemon.tell("a", "Print $(x)"), "42");
    assert_eq!(daemon.tell("a", "Return $(x)"), "42\n");
    assert_eq!(
        daemon.wpl(&["tell", "a", "SubJump", "noisy"]).fails(5, "a.wpl:4: Fail failed").stdout,
        "said\n"
    );
    assert_eq!(
        daemon.wpl(&["tell", "--json", "a", "Cmp", "x", "y"]).json()["variables"],
        json!({"OK": false})
    );
    assert_eq!(daemon.slave("A")["state"], "idle");
}

#[test]
fn errors_in_a_told_command_go_to_the_requester() {
    let daemon = Daemon::with_script(IDLE);
    daemon.wpl(&["tell", "a", "Prnt", "x"]).fails(2, "did you mean `Print`?");
    daemon.wpl(&["tell", "a", "Set", "x"]).fails(2, "lacks its `value`");
    daemon.wpl(&["tell", "a", "If", "1"]).fails(2, "on a line of its own");
    daemon.wpl(&["tell", "a", "-c", "Print $(1 +"]).fails(2, "the command line:1:");
    daemon.wpl(&["tell", "a", "-c", "Print a\nPrint b"]).fails(2, "exactly one command");
    daemon.wpl(&["tell", "a", "SubJump", "ecko"]).fails(2, "did you mean `echo`?");
    daemon.wpl(&["tell", "nobody", "Print", "x"]).fails(1, "no slave called \"nobody\" is running");
}

#[test]
fn bytes_that_are_not_text_survive_the_socket() {
    let daemon = Daemon::with_script(IDLE);
    daemon.tell("a", r#"Set x "\xff\e\000""#);
    assert_eq!(daemon.wpl(&["vars", "a", "X"]).bytes, b"\xff\x1b\0\n");
    assert!(daemon.wpl(&["vars", "a"]).ok().contains(r"\xff\e\x00"));
    daemon.wpl(&["vars", "a", "absent"]).fails(1, "A has no variable \"absent\"");
}

#[test]
fn a_slave_that_never_waits_can_be_told_inspected_and_stopped() {
    let daemon = Daemon::with_script(
        "Defer PrintLine tidied\nSet n 0\nWhile TRUE\n Let n n + 1\nEnd\nidle: Sleep forever",
    );
    for name in ["B", "C", "D", "E"] {
        daemon.wpl(&["launch", name, "a!"]).ok();
    }
    daemon.tell("a", "Set mark set");
    assert_eq!(daemon.wpl(&["vars", "a", "mark"]).ok(), "set\n");
    daemon
        .wpl(&["tell", "--timeout", "20ms", "a", "Sleep", "0"])
        .fails(3, "only when the slave is idle");
    daemon.wpl(&["stop", "a"]).ok();
    assert!(daemon.wpl(&["logs", "a"]).ok().contains("A: tidied"));
}

#[test]
fn a_client_that_goes_aborts_its_command() {
    let daemon = Daemon::with_script(IDLE);
    let client = daemon.spawn(&["tell", "a", "SubJump", "long"]);
    daemon.await_slave("A", "to sleep", |slave| slave["line"] == 6);
    drop(client);
    daemon.await_state("A", "idle");
    assert_eq!(daemon.wpl(&["vars", "a", "unwound"]).ok(), "TRUE\n");
}

#[test]
fn abort_fails_only_the_current_wait() {
    let daemon =
        Daemon::with_script("Try Sleep 1h\nSet first $(FAULT)\nPull m\nReturn $([first, m])");
    daemon.await_command("A", "Sleep");
    daemon.wpl(&["abort", "a"]).ok();
    daemon.await_command("A", "Pull");
    daemon.wpl(&["post", "a", "--hello"]).ok();
    assert_eq!(daemon.await_state("A", "ended")["last_run"]["result"], r#"["ABORTED","--hello"]"#);
}

#[test]
fn a_told_exit_ends_the_slave() {
    let daemon = Daemon::with_script("Try Sleep forever\nPrintLine caught");
    daemon.tell("a", "Exit 3");
    assert_eq!(daemon.await_state("A", "failed")["last_run"]["status"], 3);
    assert!(!daemon.log().contains("caught"));
}

#[test]
fn a_launch_that_waits_gives_the_slaves_output_result_and_status() {
    let daemon = Daemon::with_script(&format!("{IDLE}\nquit: Exit 30"));
    assert_eq!(daemon.wpl(&["launch", "--wait", "b", "a!echo", "1"]).ok(), "[\"1\"]\n");
    assert_eq!(daemon.wpl(&["launch", "--wait", "b", "noisy"]).fails(5, "failed").stdout, "said\n");
    daemon.wpl(&["launch", "--wait", "b", "quit"]).fails(30, "");
    daemon.wpl(&["launch", "a"]).fails(1, "already running");
    daemon.wpl(&["launch", "b"]).fails(2, "no slave called \"b\" is configured");
}

#[test]
fn scripts_are_loaded_locked_and_unloaded() {
    let daemon = Daemon::start(&Folder::new(), "");
    daemon.write("one.wpl", "Sleep forever");
    daemon.write("bad.wpl", "Nonsense");
    daemon.wpl(&["load", "job", "bad.wpl"]).fails(2, "bad.wpl:1:1");
    daemon.wpl(&["load", "job", "one.wpl"]).ok();
    daemon.wpl(&["launch", "w", "job!"]).ok();
    assert_eq!(
        daemon.status()["scripts"],
        json!([{"name": "job", "file": "one.wpl", "locked": true}])
    );
    daemon.wpl(&["load", "job", "one.wpl"]).fails(1, "is locked");
    daemon.wpl(&["unload", "job"]).fails(1, "is locked");
    daemon.wpl(&["stop", "w"]).ok();
    daemon.wpl(&["unload", "job"]).ok();
    assert_eq!(daemon.status()["scripts"], json!([]));
}

#[test]
fn each_log_line_names_its_slave_and_is_escaped() {
    let daemon =
        Daemon::with_script("PrintLine \"one\\e[2J\"\nPull m\nLog warn $(m)\nSleep forever");
    daemon.await_state("A", "idle");
    let mut follower = daemon.spawn(&["logs", "a", "--follow"]);
    follower.await_text(r"INFO  A: one\e[2J");
    daemon.wpl(&["post", "a", "two\nERROR forged"]).ok();
    follower.await_text(r"WARN  A: two\nERROR forged");
    assert!(!follower.stdout().contains("is listening"));
    until("standard error to have it too", || daemon.log().contains(r"A: two\nERROR forged"));
    let last = daemon.wpl(&["logs", "-n", "1", "--json"]).json();
    assert_eq!((&last["slave"], &last["level"]), (&json!("A"), &json!("warn")));
}

#[test]
fn an_extra_told_parameter_is_logged() {
    let mut daemon = Daemon::with_script(IDLE);
    assert_eq!(daemon.wpl(&["tell", "a", "Print", "one", "two"]).ok(), "one");
    daemon.await_log("Print ignores an extra parameter");
}
