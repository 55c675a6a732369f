//! Jumps, subroutines, blocks and scopes.

use super::{printed, run};
use crate::support::Folder;

#[test]
fn comparisons_control_the_conditional_jumps() {
    let script = "Cmp a A\nTrueJump wrong\nFalseJump on\nwrong: Fail wrong\n\
                  on: CmpI a A\nFalseJump wrong\nPrintLine $(OK)";
    assert_eq!(printed(script), "TRUE");
}

#[test]
fn a_subroutine_has_its_own_arguments_and_returns_a_value() {
    let script = "SubJump outer a b\nPrintLine $(RESULT)$(len(ARGS))\nSubJump bare\nPrintLine <$(RESULT)>\nExit\n\
                  outer: SubJump inner x\nShift\nReturn $(1)$(RESULT)\ninner: Return $(ARGS)\nbare: Return";
    assert_eq!(printed(script), r#"b["x"]0|<>"#);
}

#[test]
fn locals_make_recursion_work() {
    let script = "SubJump fib 15\nPrintLine $(RESULT)\nExit\n\
                  fib: If $(1) < 2\n Return $(1)\nEnd\nLocal a\nSubJump fib $($(1) - 1)\nSet a $(RESULT)\n\
                  SubJump fib $($(1) - 2)\nReturn $(a + RESULT)";
    assert_eq!(printed(script), "610");
}

#[test]
fn one_branch_of_an_if_runs() {
    let script = "ForEach n 1..3\n If n == 1\n  Print a\n ElseIf n == 2\n  Print b\n Else\n  Print c\n End\nEnd";
    assert_eq!(printed(script), "abc");
}

#[test]
fn loops_break_and_continue_from_within_other_blocks() {
    let script = "Set i 0\nWhile TRUE\n Let i i + 1\n ForEach k {a: 1, b: 2, c: 3}\n  Block\n   If k eq 'b'\n    \
                  Continue\n   End\n  End\n  Print $(i)$(k)\n End\n Retry 2\n  If i == 2\n   Break\n  End\n End\nEnd\nPrint .";
    assert_eq!(printed(script), "1a1c2a2c.");
}

#[test]
fn a_local_starts_unset_and_an_if_is_not_a_scope() {
    let script = "Set x outer\nBlock\n If TRUE\n  Local x\n End\n PrintLine $(x ?? 'unset')\n Set x inner\nEnd\nPrintLine $(x)";
    assert_eq!(printed(script), "unset|outer");
}

#[test]
fn deferred_commands_run_latest_first_with_their_old_parameters() {
    let script = "ForEach n 1..2\n Set x a$(n)\n Defer PrintLine $(x)\n Set x b$(n)\n Defer PrintLine $(x)\n Set x c\nEnd";
    assert_eq!(printed(script), "b1|a1|b2|a2");
}

#[test]
fn every_way_out_of_a_scope_unwinds_it_alike() {
    for way_out in [
        "Cmp a a",
        "Break",
        "Continue",
        "Jump out",
        "Try Jump out",
        "Jump other!back",
        "Return",
        "Fail no",
        "Exit",
    ] {
        let folder = Folder::new();
        folder.write("other.wpl", "back: Jump test!out");
        let script = format!(
            "Set x outer\nDefer SubJump show\nTry SubJump scope\nExit\nshow: PrintLine $(x)\nReturn\n\
             scope: ForEach n [1]\n Local x\n Set x inner\n Block\n  Defer SubJump show\n  {way_out}\n End\nEnd\nout: Return"
        );
        assert_eq!(folder.run_script(script, &[]).ok(), "inner\nouter\n", "{way_out}");
    }
}

#[test]
fn a_deferred_command_leaves_the_built_in_variables_alone() {
    let script = "SubJump work\nPrintLine \"$(RESULT) $(OK)\"\nExit\n\
                  work: Defer SubJump tidy\nCmp a a\nReturn mine\ntidy: Cmp a b\nReturn other";
    assert_eq!(printed(script), "mine TRUE");
}

#[test]
fn a_subroutine_that_jumps_to_another_script_returns_to_its_caller() {
    let folder = Folder::new();
    folder.write("lib.wpl", "finish: Return $(1)!");
    let script =
        "SubJump start hi\nSubJump show\nExit\nstart: Jump lib!finish\nshow: PrintLine $(RESULT)";
    assert_eq!(folder.run_script(script, &[]).ok(), "hi!\n");
}

#[test]
fn captures_nest_and_keep_what_came_before_a_failure() {
    let script = "Try Capture outer SubJump talk\nPrintLine $([outer, inner, OK])\nExit\n\
                  talk: Print a\nCapture inner Print b\nPrint c\nFail no";
    assert_eq!(printed(script), r#"["ac","b",false]"#);
}

#[test]
fn what_a_tried_command_adds_to_the_scope_stays() {
    assert_eq!(printed("Block\n Try Defer PrintLine last\n PrintLine first\nEnd"), "first|last");
}

#[test]
fn exit_gives_its_status_and_passes_every_try() {
    let finished =
        run("Defer PrintLine tidy\nRetry 3\n Try SubJump quit\nEnd\nPrintLine no\nquit: Exit 42")
            .fails(42, "");
    assert_eq!((finished.stdout.as_str(), finished.stderr.as_str()), ("tidy\n", ""));
    assert_eq!(run("Return 7").ok(), "");
    run("Exit 256").fails(2, "a status from 0 to 255");
}
