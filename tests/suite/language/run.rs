//! The options of `wpl run`, and its signals.

use rustix::process::Signal;
use serde_json::json;

use crate::support::{Folder, Process};

#[test]
fn arguments_and_variables_come_from_the_command_line() {
    let args = ["-5", "--set", "a=1=2", "two words", "--set", "b=", "--", "--json"];
    assert_eq!(
        Folder::new().run_script("Print $([ARGS, a, b])", &args).json(),
        json!([["-5", "two words", "--json"], "1=2", ""])
    );
    Folder::new().run_script("Return", &["--set", "a"]).fails(2, "write NAME=VALUE");
    Folder::new().run_script("Return", &["--set", "OK=1"]).fails(2, "is a built-in variable");
}

#[test]
fn json_holds_the_output_and_the_result_or_the_failure() {
    let summary = Folder::new().run_script("Print \\xff\nReturn $({n: [1]})", &["--json"]).json();
    assert_eq!(
        summary,
        json!({"status": 0, "result": {"n": [1]}, "output": {"$base64": "/w=="}, "fault": null, "error": null, "trace": []})
    );
    let failed = Folder::new().run_script("Print a\nFail no fault=LOST", &["--json"]).fails(5, "");
    let trace = json!([{"file": "test.wpl", "line": 2, "source": "Fail no fault=LOST"}]);
    let expected = json!({"status": 5, "result": null, "output": "a", "fault": "LOST", "error": "no", "trace": trace});
    assert_eq!(serde_json::from_str::<serde_json::Value>(&failed.stdout).unwrap(), expected);
}

#[test]
fn the_trace_shows_each_line_once_as_it_runs() {
    let finished = Folder::new().run_script("ForEach n 1..2\n  Try Print $(n)\nEnd", &["--trace"]);
    let lines: Vec<_> =
        finished.stderr.lines().map(|line| line.split_once("test.wpl:").unwrap().1).collect();
    let turn = ["2: Try Print $(n)", "3: End"];
    assert_eq!(lines, [&["1: ForEach n 1..2"][..], &turn, &turn].concat());
}

#[test]
fn a_signal_unwinds_the_script() {
    for (signal, wait) in [
        (Signal::INT, "Try Sleep forever"),
        (Signal::TERM, "While TRUE\nEnd"),
        (Signal::HUP, "Pull m"),
    ] {
        let folder = Folder::new();
        let mut process =
            folder.spawn_script(format!("Defer PrintLine tidied\nPrintLine ready\n{wait}"), &[]);
        process.await_text("ready");
        process.signal(signal);
        assert_eq!(process.finish().fails(8, "stopped").stdout, "ready\ntidied\n");
    }
}

#[test]
fn a_second_signal_does_not_wait_for_clean_ups() {
    let script = "Defer SubJump tidy\nPrintLine ready\nSleep forever\ntidy: PrintLine tidying\nSleep forever";
    let folder = Folder::new();
    let mut process = folder.spawn_script(script, &[]);
    for stage in ["ready", "tidying"] {
        process.await_text(stage);
        process.signal(Signal::INT);
    }
    process.finish().fails(8, "ended by a signal before everything had unwound");
}

#[test]
fn a_reader_that_leaves_ends_a_script_that_prints_without_end() {
    let folder = Folder::new();
    folder.write("yes.wpl", "While TRUE\n PrintLine y\nEnd");
    let mut shell = folder.program("sh");
    shell.args(["-c", "wpl run yes.wpl | head -n 2"]);
    assert_eq!(
        Process::start(shell).finish().fails(0, "cannot print: Broken pipe").stdout,
        "y\ny\n"
    );
}

#[test]
fn a_slave_without_a_port_is_told_how_to_get_one() {
    Folder::new()
        .run_script("Send x", &[])
        .fails(4, "this slave has no port: give it one with --port");
}
