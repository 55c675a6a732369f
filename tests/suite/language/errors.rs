//! `Try`, `Retry`, `Deadline`, and uncaught errors.

use super::{printed, run};

#[test]
fn an_uncaught_error_shows_its_line_and_the_chain_of_calls() {
    let finished =
        run("SubJump outer\nouter:\n  SubJump inner 1\ninner:\n  Fail \"no luck\"").fails(1, "");
    let expected = "error: no luck [FAILED]\n  at test.wpl:5: Fail \"no luck\"\n  \
                    called from test.wpl:3: SubJump inner 1\n  called from test.wpl:1: SubJump outer\n";
    assert_eq!(finished.stderr, expected);
}

#[test]
fn each_fault_has_its_exit_status() {
    let faults = [
        "FAILED",
        "SCRIPT",
        "TIMEOUT",
        "NOPORT",
        "LOST",
        "TRANSFER",
        "NOCONNECT",
        "ABORTED",
        "NOCARRIER",
    ];
    for (status, fault) in (1..).zip(faults) {
        let script = format!(
            "Try Fail x fault={fault}\nPrint $([OK, RC, FAULT, ERROR])\nFail why fault=$(FAULT)"
        );
        assert_eq!(
            run(script).fails(status, "why").stdout,
            format!(r#"[false,{status},"{fault}","x"]"#)
        );
    }
}

#[test]
fn a_try_that_succeeds_clears_the_last_failure() {
    assert_eq!(
        printed("Try Let x 1 / 0\nTry Set x 1\nPrint $([OK, RC, FAULT, ERROR])"),
        r#"[true,0,"",""]"#
    );
}

#[test]
fn text_from_outside_is_escaped_in_a_failure() {
    run(r#"Fail "a\e[2J\nb""#).fails(1, r"error: a\e[2J\nb [FAILED]");
}

#[test]
fn retry_runs_its_block_count_times_in_all_each_a_scope() {
    let finished =
        run("Set n 0\nRetry 3 1ms\n Let n n + 1\n Defer Print $(n)\n Fail \"try $(n)\"\nEnd")
            .fails(1, "error: try 3");
    assert_eq!(finished.stdout, "123");
    assert_eq!(
        printed("Set n 0\nRetry 5\n Let n n + 1\n If n < 2\n  Fail again\n End\nEnd\nPrint $(n)"),
        "2"
    );
}

#[test]
fn retry_passes_on_errors_and_aborts() {
    assert_eq!(run("Retry 3\n Print x\n Let y 1 / 0\nEnd").fails(2, "division").stdout, "x");
    assert_eq!(run("Retry 3\n Print x\n Fail no fault=ABORTED\nEnd").fails(8, "no").stdout, "x");
    run("Set n 0\nRetry $(n)\nEnd").fails(2, "0 is not a count of 1 or more");
}

#[test]
fn only_a_try_outside_its_scope_catches_a_deadline() {
    let script = "Try SubJump slow\nPrintLine $(FAULT)\nSleep 1ms\nExit\n\
                  slow: Deadline 20ms\nRetry 9\n Try Sleep forever\n PrintLine caught\nEnd";
    assert_eq!(printed(script), "TIMEOUT");
}

#[test]
fn a_deadline_ends_a_loop_that_never_waits() {
    run("Deadline 20ms\nWhile TRUE\nEnd").fails(3, "the Deadline of 20ms has passed");
    run("Deadline 20ms\nBlock\n Deadline 1h\n again: Jump again\nEnd")
        .fails(3, "the Deadline of 20ms");
}

#[test]
fn a_deferred_command_is_free_of_the_deadline() {
    let script = "Deadline 10ms\nBlock\n Defer SubJump tidy\n Sleep forever\nEnd\ntidy: Sleep 30ms\nPrint tidied";
    assert_eq!(run(script).fails(3, "Deadline").stdout, "tidied");
}

#[test]
fn a_deferred_failure_counts_but_hides_no_earlier_one() {
    let tidy = "Defer Print ran\nDefer Fail later fault=LOST\n";
    assert_eq!(run(tidy).fails(5, "error: later").stdout, "ran");
    assert_eq!(run(format!("{tidy}Exit")).fails(5, "error: later").stdout, "ran");
    run(format!("{tidy}Exit 20")).fails(20, "a clean-up failed too: later");
    let finished = run(format!("{tidy}Fail first")).fails(1, "error: first");
    assert!(finished.stderr.contains("a clean-up failed too: later"));
}

#[test]
fn try_and_capture_work_when_deferred() {
    let script =
        "Block\n Defer Try Fail ignored\n Defer Capture said Print hello\nEnd\nPrint $(said)";
    assert_eq!(printed(script), "hello");
}

#[test]
fn a_deferred_failure_names_the_line_of_its_defer() {
    let place = "error: late [FAILED]\n  at test.wpl:3: Defer Fail late\n";
    for (way_out, callers) in [("End\nPrint a", 1), ("Return\nEnd", 1), ("Exit\nEnd", 0)] {
        let finished = run(format!("SubJump work\nwork: Block\nDefer Fail late\n{way_out}"));
        let caller = "  called from test.wpl:1: SubJump work\n".repeat(callers);
        assert_eq!(finished.fails(1, "").stderr, format!("{place}{caller}"));
    }
}
