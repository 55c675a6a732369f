//! Door programs, which take over a call.

use super::test_support::{await_end_of_process, board_on_modem, modems, terminal};
use crate::support::{Device, Folder};

#[test]
fn a_door_has_a_terminal_of_its_own_its_arguments_as_they_are_and_no_other_descriptor() {
    let (folder, mut caller) = (Folder::new(), Device::new());
    folder.write(
        "door.sh",
        "stty size </dev/tty; printf '[%s]' \"$TERM\" \"$@\"; ls -m /proc/$$/fd\n\
         read name; seq 5000; printf \"bye $name\"; exit 3",
    );
    let script = "Try Door sh door.sh 'a b' $(['$(x)', ';'])\nSend \"|$(RC)|\"";
    let mut run = folder.spawn_script(script, &["--port", &caller.path]);
    assert_eq!(caller.expect("[;]"), b"24 80\r\n[ansi][a b][$(x)][;]");
    let descriptors = String::from_utf8(caller.expect("\r\n")).unwrap();
    // The fourth descriptor is the one from which the shell reads its script.
    assert_eq!(descriptors.split(',').count(), 4, "{descriptors}");
    caller.send("ann\r");
    assert!(caller.expect("|3|").ends_with(b"\r\n4999\r\n5000\r\nbye ann|3|"));
    run.finish().ok();
}

#[test]
fn a_door_that_is_missing_is_named() {
    let (folder, caller) = (Folder::new(), Device::new());
    let run = folder.run_script("Door ./nowhere", &["--port", &caller.path]);
    run.fails(1, "nowhere\": No such file");
}

#[test]
fn an_idle_caller_ends_a_door_even_if_it_ignores_the_hang_up() {
    let (folder, caller) = (Folder::new(), Device::new());
    folder.write("door.sh", "trap '' HUP; sleep 600 & echo $! >pid; wait");
    let script = "While not exists('pid')\nTry Door sh door.sh idle=1\nEnd\nPrint $(ERROR)";
    let shown = folder.run_script(script, &["--port", &caller.path]).ok();
    assert_eq!(shown, "the caller was idle for 1s");
    await_end_of_process(&folder.text("pid"));
}

#[test]
fn the_echo_of_a_callers_escape_does_not_put_our_modem_in_command_mode() {
    let folder = Folder::new();
    let _modems = modems(&folder);
    let _board = board_on_modem(&folder, "door = ['sh', '-c', 'echo in; read x; echo \"got $x\"']");
    let mut caller = terminal(&folder, "two");
    caller.answer("ATS2=255DT1", "CONNECT");
    let mut caller = caller.signed_up("ann");
    caller.send("+++");
    caller.expect("+++ \x08");
    caller.answer("\x15x", "in\r\n");
    caller.send("+++");
    caller.expect("+++\0");
    assert!(caller.command("").contains("got +++"));
}
