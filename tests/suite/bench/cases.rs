//! `wpl test`: finding and running cases, and its reports.

use rustix::process::Signal;

use super::{PARROT, assert_has, report_of_failure};
use crate::support::{Device, Folder, Process, ROOT, Rig, until};

const MIXED: &str = r#"
test_passes:
    Expect 100 ready
    Return
helper:
    Assert $(1) eq 'yes'
    Return
test_fails:
    PrintLine "about to fail"
    SendLine "]]><b>&\x01\xff"
    Expect 100 "\xff>"
    SubJump helper no
    Return
Test_Skips:
    Skip "no meter"
test_exits:
    Exit 3
"#;

fn mixed() -> Folder {
    let folder = Folder::new();
    folder.write("suite.wpl", MIXED);
    folder
}

#[test]
fn each_case_gets_a_line_and_a_failure_shows_its_place_and_the_console() {
    let report = report_of_failure(mixed().wpl(&["test", "suite.wpl", "--port", PARROT]));
    assert_has(
        &report,
        &[
            "PASS suite!test_passes (",
            "FAIL suite!test_fails (",
            "is false: \"no\" eq \"yes\" [FAILED]",
            "at suite.wpl:6: Assert $(1) eq 'yes'",
            "called from suite.wpl:12: SubJump helper no",
            "| ready\n      | <]]><b>&\\x01\\xff>",
            "| about to fail",
            "SKIP suite!Test_Skips: no meter",
            "FAIL suite!test_exits (",
            "exited with status 3",
            "\n1 passed, 2 failed, 1 skipped\n",
        ],
    );
}

#[test]
fn cases_are_chosen_by_name_and_choosing_none_is_an_error() {
    let folder = mixed();
    let list = |args: &[&str]| folder.wpl(&[&["test", "--list"], args].concat());
    let both = "suite!test_passes\nsuite!Test_Skips\n";
    assert_eq!(list(&["suite.wpl", "-k", "SKIP", "--filter", "pass"]).ok(), both);
    assert_eq!(list(&["suite.wpl!test_fails"]).ok(), "suite!test_fails\n");
    list(&["suite.wpl", "-k", "nothing"]).fails(2, "no case has \"nothing\" in its name");
    list(&["suite.wpl!helper"]).fails(2, "it has no test case \"helper\"");
    folder.write("none.wpl", "startup:\nReturn");
    list(&["suite.wpl", "none.wpl"]).fails(2, "none.wpl: no label starts with `test_`");
    folder.write("other/suite.wpl", MIXED);
    list(&["suite.wpl", "other/suite.wpl"]).fails(2, "also called suite");
    folder.write("broken.wpl", "test_a:\nSned x");
    list(&["suite.wpl", "broken.wpl"]).fails(2, "there is no command");
}

#[test]
fn a_case_without_a_return_or_without_a_body_does_not_go_unnoticed() {
    let folder = Folder::new();
    folder.write("a.wpl", "test_on:\nSet x 1\ntest_empty:\ntest_last:\nReturn");
    let run = folder.wpl(&["test", "a.wpl"]).fails(1, "the script runs on into `test_last`");
    assert_has(&run.stdout, &["FAIL a!test_empty", "was dropped", "2 passed, 1 failed"]);
}

#[test]
fn the_scope_of_setup_lasts_for_the_case_and_teardown_always_runs() {
    let folder = Folder::new();
    folder.write(
        "a.wpl",
        "setup:\nAbortOn '<panic>'\nDeadline $(limit)\nDefer PrintLine deferred\nSet n 1\nReturn\n\
         teardown:\nSendLine panic\nExpect 100 '<panic>'\nPrintLine \"teardown $(n)\"\nReturn\n\
         test_panic:\nLet n n + 1\nSendLine panic\nExpect 100 never\nReturn\n\
         test_slow:\nSleep 1h\nReturn",
    );
    let run = |case: &str, limit: &str| {
        let run = folder.wpl(&["test", case, "--json", "--port", PARROT, "--set", limit]);
        serde_json::from_str::<serde_json::Value>(&report_of_failure(run)).unwrap()["cases"][0]
            .take()
    };
    let case = run("a.wpl!test_panic", "limit=100");
    assert!(case["message"].as_str().unwrap().contains("AbortOn"), "{case}");
    assert_eq!(case["output"], "teardown 2\ndeferred\n");
    let case = run("a.wpl!test_slow", "limit=0.2");
    assert_eq!(
        (&case["fault"], &case["output"]),
        (&"TIMEOUT".into(), &"teardown 1\ndeferred\n".into())
    );
}

#[test]
fn an_error_in_setup_or_teardown_fails_the_case_and_hides_no_other() {
    let folder = Folder::new();
    folder.write("a.wpl", "setup:\nFail early\nteardown:\nFail late\ntest_a:\nFail never");
    folder.write("b.wpl", "teardown:\nFail late\ntest_b:\nReturn\ntest_skip:\nSkip");
    folder.write("c.wpl", "setup:\nSkip absent\nteardown:\nFail late\ntest_c:\nFail never");
    let report = report_of_failure(folder.wpl(&["test", "a.wpl", "b.wpl", "c.wpl"]));
    assert_has(&report, &["FAIL a!", "early", "and then FAILED: teardown: late", "FAIL b!test_b"]);
    assert_has(&report, &["FAIL b!test_skip", "teardown: late", "SKIP c!test_c: absent"]);
    assert!(!report.contains("never"), "{report}");
}

#[test]
fn each_file_finds_the_scripts_in_its_own_folder() {
    let folder = Folder::new();
    for name in ["a", "b"] {
        folder.write(format!("{name}/common.wpl"), format!("who:\nReturn {name}"));
        let case = format!("test_it:\nSubJump common!who\nAssert RESULT eq '{name}'");
        folder.write(format!("{name}/{name}.wpl"), case);
    }
    folder.wpl(&["test", "a/a.wpl", "b/b.wpl"]).ok();
}

#[test]
fn ctrl_c_runs_teardown_and_still_writes_the_report() {
    let (folder, mut device) = (Folder::new(), Device::new());
    folder.write(
        "a.wpl",
        "teardown:\nSend bye\nReturn\ntest_a:\nSend hi\nSleep 1h\nReturn\ntest_b:\n",
    );
    let mut run = folder.spawn(&["test", "a.wpl", "--port", &device.path, "--junit", "out/r.xml"]);
    device.expect("hi");
    run.signal(Signal::INT);
    device.expect("bye");
    run.finish().fails(8, "interrupted");
    assert_has(&folder.text("out/r.xml"), &["ABORTED", "test_b", "the run was interrupted"]);
}

#[test]
fn a_serial_port_stays_open_between_cases_and_each_starts_with_no_input() {
    let (folder, mut device) = (Folder::new(), Device::new());
    folder.write(
        "a.wpl",
        "test_a:\nSend one\nExpect 100 first\nReturn\n\
         test_b:\nSystem sh -c 'touch waiting; until [ -e go ]; do sleep 0.02; done'\n\
         Send two\nExpect 100 second\nAssert BEFORE eq ''\nReturn",
    );
    let mut run = folder.spawn(&["test", "a.wpl", "--port", &device.path, "--record", "r"]);
    device.expect("one");
    device.send("first and more");
    until("the second case", || folder.path("waiting").exists());
    folder.run_script("Send x", &["--port", &device.path]).fails(4, "busy");
    folder.write("go", "");
    device.expect("two");
    device.send("second");
    run.finish().ok();
    assert_has(&folder.text("r/a/test_b.log"), &["[ opened", "> \"two\"", "< \"second\""]);
    folder.wpl(&["test", "a.wpl", "--replay", "r"]).ok();
}

#[test]
fn a_run_goes_through_the_daemon_and_a_killed_one_frees_its_port() {
    let mut rig = Rig::new("newline = \"\\n\"\npower = { on = ['touch', 'on'], off = ['true'] }");
    rig.daemon.write("job.wpl", "Send job");
    rig.daemon.write(
        "a.wpl",
        "test_a:\nPower on\nLend sh -c 'printf flash > {}'\nSendLine one\nExpect 100 reply\nReturn\n\
         test_b:\nSend two\nExpect forever never",
    );
    let run = rig.daemon.spawn(&["test", "a.wpl", "--port", "board", "--record", "r"]);
    rig.device.expect("flashone\n");
    rig.daemon.wpl(&["load", "job", "job.wpl"]).ok();
    rig.daemon.wpl(&["launch", "JOB", "job!", "--port", "board"]).ok();
    let job = rig.daemon.await_state("JOB", "blocked");
    assert!(job["problem"].as_str().unwrap().contains("reserved by a test run of"), "{job}");
    rig.device.send("reply");
    assert_eq!(rig.device.expect("two"), b"two");
    run.signal(Signal::KILL);
    rig.device.expect("job");
    assert!(rig.daemon.path("on").exists());
    // The replay knows the daemon's line ending, and neither switches nor lends.
    rig.daemon.wpl(&["test", "a.wpl!test_a", "--replay", "r"]).ok();
}

#[test]
fn a_report_never_replaces_another_kind_of_file() {
    let folder = mixed();
    folder.write("b.wpl", "test_b:\n");
    folder.wpl(&["test", "--junit", "suite.wpl", "b.wpl"]).fails(2, "is not a report");
    assert_eq!(folder.text("suite.wpl"), MIXED);
}

#[test]
#[ignore = "needs junitparser"]
fn an_independent_reader_accepts_the_report() {
    let folder = mixed();
    folder.wpl(&["test", "suite.wpl", "--port", PARROT, "--junit", "r.xml"]).fails(1, "");
    let mut reader = folder.program("python3");
    reader.env("PYTHONPATH", format!("{ROOT}/target/peers/python"));
    reader.args([&format!("{ROOT}/tests/peers/programs/junit_reader.py"), "r.xml"]);
    assert_has(
        &Process::start(reader).finish().ok(),
        &[
            "4 tests, 2 failures, 0 errors, 1 skipped",
            "suite test_passes\nsuite test_fails\nFailure FAILED",
            "at suite.wpl:6",
            "| <]]><b>&\\x01\\xff>",
            "suite Test_Skips\nSkipped None no meter",
        ],
    );
}
