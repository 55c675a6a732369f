//! `wpl rexx`.

use rustix::process::Signal;

use crate::support::{Daemon, Folder};

fn two_slaves(program: &str) -> Daemon {
    let folder = Folder::new();
    folder.write("a.wpl", "Set who $(SLAVE)\nSleep forever");
    folder.write("test.rexx", program);
    let daemon = Daemon::start(&folder, "[slaves.A]\nstart = 'a!'\n[slaves.LINE-2]\nstart = 'a!'");
    daemon.await_state("A", "idle");
    daemon.await_state("LINE-2", "idle");
    daemon
}

#[test]
#[ignore = "needs Regina"]
fn it_addresses_every_slave() {
    let daemon = two_slaves(
        "'Sleep 0'; say rc wpl_error
         address a 'PrintLine $(who)'
         address 'LINE-2' 'Return $([who, 7])'; say wpl_result.1 wpl_result.2
         call WplSlave 'A'
         call WplSet 'given', arg(2)
         call WplQueue 'one'; call WplQueue 'two'; say WplPull() WplQueued()
         exit 3",
    );
    let finished = daemon.wpl(&["rexx", "test.rexx", "x", "--flag $(y)"]);
    let expected = "2 no slave is chosen: use ADDRESS, WplSlave() or --slave\nA\nLINE-2 7\none 1\n";
    assert_eq!((finished.status, finished.stdout.as_str()), (3, expected));
    assert_eq!(daemon.tell("A", "Print \"$(given) $(peek())\""), "--flag $(y) two");
}

#[test]
#[ignore = "needs Regina"]
fn its_slave_is_the_one_named_or_the_one_that_ran_it() {
    let daemon = two_slaves("'Sleep 0'; exit WplGet('who')");
    assert_eq!(daemon.wpl(&["rexx", "--slave", "line-2", "test.rexx"]).ok(), "LINE-2\n");
    assert_eq!(daemon.tell("A", "System wpl rexx test.rexx"), "A\n");
}

#[test]
#[ignore = "needs Regina"]
fn ctrl_c_aborts_the_told_command_and_halts_the_program() {
    let daemon = two_slaves("address a; 'Pull never'; 'Pull never'; say 'survived'");
    let mut process = daemon.spawn(&["rexx", "test.rexx"]);
    daemon.await_command("A", "Pull");
    process.signal(Signal::INT);
    assert_eq!(process.finish().fails(8, "Program interrupted").stdout, "");
    daemon.await_command("A", "Sleep");
}

#[test]
fn without_a_daemon_it_says_so() {
    Folder::new().wpl(&["rexx", "test.rexx"]).fails(1, "no daemon is listening");
}
