//! Slaves, their public ports and their timers, within one `wpl run`.

use super::{printed, run};
use crate::support::Folder;

#[test]
fn each_slave_has_its_own_name_and_variables_and_shares_globals() {
    let script = "Set x main\nLaunch Worker work 21\nJoin worker\nPrintLine $([RESULT, x, global('G'), SLAVE])\nExit\n\
                  work: Set x $(SLAVE)\nSetGlobal g $(x)\nReturn $($(1) * 2)";
    assert_eq!(printed(script), r#"[42,"main","Worker","test"]"#);
}

#[test]
fn launch_keeps_the_original_numbers() {
    let script = "Try Launch a idle\nPrintLine $(RC)\nTry Launch A idle\nPrintLine $(RC)\n\
                  Try Launch b nowhere\nPrintLine $(RC)\nTry Launch 'b c' idle\nPrintLine $(RC)\nLaunch a idle\nidle: Sleep forever";
    assert_eq!(
        run(script).fails(1, "a slave called a is already running").stdout,
        "0\n1\n102\n102\n"
    );
}

#[test]
fn a_bare_start_is_in_the_first_script_loaded() {
    let folder = Folder::new();
    folder.write("lib.wpl", "Launch w work\nJoin w\nReturn $(RESULT)\nwork: Return lib");
    assert_eq!(
        folder.run_script("SubJump lib!\nPrint $(RESULT)\nwork: Return first", &[]).ok(),
        "first"
    );
}

#[test]
fn join_takes_a_failure_even_long_after_it() {
    let script = "Launch w work\nTry Join w\nTry Join w 0\nPrintLine \"$(FAULT) $(ERROR)\"\n\
                  Launch i idle\nTry Join i 10ms\nPrintLine $(FAULT)\nExit\nwork: Fail gone fault=LOST\nidle: Sleep forever";
    assert_eq!(printed(script), "LOST w: gone|TIMEOUT");
}

#[test]
fn a_stop_runs_deferred_commands_and_passes_try_and_retry() {
    let script = "Launch w work\nPull ready\nStop w\nPrintLine stopped\nStop w\nExit\n\
                  work: Defer PrintLine tidied\nPost test ready\nRetry 9\n Try Sleep forever\n PrintLine caught\nEnd";
    assert_eq!(printed(script), "tidied|stopped");
}

#[test]
fn slaves_that_are_left_unwind_when_the_first_ends() {
    assert_eq!(
        printed(
            "Launch w work\nPull ready\nExit\nwork: Defer PrintLine tidied\nPost test ready\nSleep 1h"
        ),
        "tidied"
    );
}

#[test]
fn a_script_is_locked_while_a_slave_runs_it() {
    let folder = Folder::new();
    folder.write("one.wpl", "wait: Post test ready\nSleep forever\nname: Return one");
    folder.write("two.wpl", "name: Return two");
    let script = "LoadScript lib one.wpl\nLaunch w lib!wait\nPull ready\n\
                  Try LoadScript lib two.wpl\nPrintLine $(ERROR)\nTry LoadScript lib\nPrintLine $(OK)\nSubJump show\n\
                  Stop w\nLoadScript lib two.wpl\nSubJump show\nLoadScript lib\n\
                  show: SubJump lib!name\nPrintLine $(RESULT)";
    let finished = folder.run_script(script, &[]).fails(2, "there is no script \"lib\"");
    assert_eq!(
        finished.stdout,
        "the script lib is locked because a slave is running it: stop the slave first\nFALSE\none\ntwo\n"
    );
}

#[test]
fn the_mailbox_has_a_front_and_a_back_and_keeps_types() {
    let script = "Post test b\nPost test $([3])\nPush test a\nPrintLine $(queued())$(peek())\n\
                  ForEach n 1..3\n Pull m 0\n Append all $(m)\nEnd\nPrintLine $(all)\nPull m 10ms";
    assert_eq!(run(script).fails(3, "waited 10ms for a message").stdout, "3a\n[\"a\",\"b\",[3]]\n");
}

#[test]
fn tell_substitutes_in_the_requester_and_brings_back_output_result_and_failure() {
    let script = "Launch w idle\nSet x mine\nTell w 60 Set x $(x)!\nCapture said Tell w 60 SubJump show\n\
                  PrintLine $([said, RESULT])\nTry Tell w 60 Fail no fault=LOST\nPrintLine $(FAULT)\n\
                  Tell w 60 Jump show\nExit\nidle: Sleep forever\nshow: Print $(x)\nReturn $(SLAVE)";
    assert_eq!(printed(script), r#"["mine!","w"]|LOST|mine!"#);
}

#[test]
fn a_busy_slave_runs_only_immediate_commands_and_a_withdrawn_one_never() {
    let script = "Launch w spin\nTry Tell w 20ms SubJump shout\nPrintLine $(FAULT)\nTell w 60 Set go TRUE\n\
                  Tell w 60 Sleep 0\nExit\nspin: While not go ?? FALSE\nEnd\nSleep forever\nshout: Log error shouted";
    let finished = run(script);
    assert!(!finished.stderr.contains("shouted"));
    assert_eq!(finished.ok(), "TIMEOUT\n");
}

#[test]
fn a_command_is_aborted_when_its_requester_gives_up() {
    let script = "Launch w idle\nLaunch t teller\nPull m\nStop t\nPull m\nTell w 60 Return $(m)\nPrint $(RESULT)\nExit\n\
                  idle: Sleep forever\nteller: Tell w forever SubJump long\n\
                  long: Defer Post test unwound\nPost test begun\nTry Sleep forever\nPost test caught";
    assert_eq!(printed(script), "unwound");
}

#[test]
fn the_slave_that_is_waited_for_can_tell_back() {
    let script = "Launch w idle\nCmp a a\nTell w 60 SubJump ask\nPrint $([RESULT, OK])\nExit\nidle: Sleep forever\n\
                  ask: Tell test 60 SubJump answer\nReturn $(RESULT + 1)\nanswer: Cmp a b\nSleep 1ms\nReturn 1";
    assert_eq!(printed(script), "[2,true]");
}

#[test]
fn a_told_command_leaves_the_built_in_variables_and_the_wait_as_they_were() {
    let script = "Launch w work\nTell w 60 Return other\nTell w 60 Cmp a b\nPost w go\nJoin w\nPrint $(RESULT)\nExit\n\
                  work: SubJump mine\nCmp a a\nPull m\nReturn $([RESULT, OK, m])\nmine: Return mine";
    assert_eq!(printed(script), r#"["mine",true,"go"]"#);
}

#[test]
fn wait_event_reports_messages_timers_and_timeouts() {
    let script = "Timer late 1h\nTimer beat 5ms repeat=TRUE\nForEach n 1..2\n WaitEvent\n PrintLine $(EVENT)$(TIMER)\nEnd\n\
                  CancelTimer beat\nWaitEvent 20ms\nPrintLine $(EVENT)\nPost test hi\nWaitEvent\nPrintLine $(EVENT)$(queued())";
    assert_eq!(printed(script), "TIMERbeat|TIMERbeat|TIMEOUT|MESSAGE1");
}

#[test]
fn a_timer_that_is_told_wakes_the_wait() {
    let script = "Launch w work\nTell w 60 Sleep 0\nTell w 60 Timer told 1ms\nJoin w\nPrint $(RESULT)\nExit\nwork: WaitEvent\nReturn $(TIMER)";
    assert_eq!(printed(script), "told");
}
