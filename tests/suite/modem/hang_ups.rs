//! Callers who hang up or go idle: the board cleans up once, and takes the next call.

use super::test_support::{Board, Caller, await_end_of_process, board_on_modem, modems, terminal};
use crate::support::{Daemon, Folder, noise, until};

const DOOR: &str = "door = ['sh', '-c', 'echo $$ >pid; echo \"in, $0\"; exec sleep 600']";

/// The keys that lead to a menu, a door, a download and an upload, each with the text that confirms
/// it.
const PLACES: [(&str, &str); 4] =
    [("w", "Your message: "), ("x", "in, user1"), ("d big", "**\x18B00"), ("u", "**\x18B01")];

fn stocked_folder() -> Folder {
    let folder = Folder::new();
    folder.write("state/bbs/files/big", noise(1, 100_000));
    folder
}

fn leaves_everywhere(daemon: &Daemon, call: impl Fn() -> Caller, hang_up: impl Fn(Caller)) {
    for (index, (command, sign)) in PLACES.into_iter().enumerate() {
        let mut caller = call().signed_up(&format!("user{index}"));
        caller.answer(command, sign);
        hang_up(caller);
        until("the clean-up", || daemon.log().contains(&format!("user{index} left")));
        daemon.await_command("L1", "WaitRing");
    }
    await_end_of_process(&daemon.text("pid"));
    let mut guest = call().let_in_as_guest();
    assert!(!guest.command("o").contains("user"));
    let log = daemon.log();
    assert_eq!(log.matches(" left\n").count(), PLACES.len(), "{log}");
    assert!(!log.contains("ERROR"), "{log}");
    assert_eq!(daemon.slave("L1")["restarts"], 0);
}

/// Dials with an escape guard time of zero, so that hanging up takes no time.
fn dial(folder: &Folder) -> Caller {
    let mut caller = terminal(folder, "two");
    caller.answer("ATS12=0DT1", "CONNECT");
    caller
}

fn escape_and_hang_up(mut caller: Caller) {
    caller.send("+++");
    caller.expect("\r\nOK\r\n");
    caller.answer("ATH", "\r\nOK\r\n");
}

#[test]
fn a_telnet_caller_who_hangs_up_in_a_menu_a_door_or_a_transfer_frees_the_line() {
    let board = Board::start(&stocked_folder(), 1, DOOR);
    leaves_everywhere(&board.daemon, || board.call(), drop);
}

#[test]
fn a_modem_caller_who_hangs_up_in_a_menu_a_door_or_a_transfer_frees_the_line() {
    let folder = stocked_folder();
    let _modems = modems(&folder);
    leaves_everywhere(&board_on_modem(&folder, DOOR), || dial(&folder), escape_and_hang_up);
}

#[test]
fn a_caller_who_is_idle_in_a_menu_or_a_door_is_disconnected() {
    let folder = stocked_folder();
    let board = Board::start(&folder, 1, &format!("idle = 2, {DOOR}"));
    for (index, (command, sign)) in PLACES[..2].iter().enumerate() {
        let mut caller = board.call();
        // Typed ahead, so that a slow test is not taken for an idle caller.
        caller.send(format!("user{index}\ry\rpassword\rpassword\r{command}\r"));
        caller.expect(sign);
        caller.expect("Your time is up");
    }
    await_end_of_process(&folder.text("pid"));
    board.call().expect("Name: ");
}

#[test]
fn a_caller_who_never_starts_a_transfer_is_disconnected() {
    let board = Board::start(&stocked_folder(), 1, "time_limit = 5");
    let mut caller = board.call();
    caller.send("guest\rd big\r");
    caller.expect("Your time is up");
    board.call().expect("Name: ");
}

fn descriptors(daemon: &Daemon) -> usize {
    std::fs::read_dir(format!("/proc/{}/fd", daemon.process.id())).unwrap().count()
}

#[test]
fn fifty_instant_telnet_hang_ups_leak_nothing_and_the_next_caller_is_served() {
    let board = Board::start(&Folder::new(), 1, "");
    let serve = || {
        board.call().let_in_as_guest().answer("g", "Goodbye");
        board.daemon.await_command("L1", "WaitRing");
        board.daemon.wpl(&["history"]).ok();
    };
    // The first call opens what stays open, such as the database.
    serve();
    let before = descriptors(&board.daemon);
    for call in 0..50 {
        let mut caller = board.call();
        if call % 2 == 1 {
            caller.expect([0xff]);
        }
    }
    serve();
    until("every descriptor to be closed", || descriptors(&board.daemon) <= before);
    assert_eq!(board.daemon.slave("L1")["restarts"], 0);
}

#[test]
fn fifty_instant_modem_hang_ups_are_all_answered_and_the_next_caller_is_served() {
    let folder = Folder::new();
    folder.write(
        "pest.wpl",
        "Modem 60 ATE0\nForEach call 1..50\nRetry 1000 20ms\nDial 1\nEnd\nHangUp\nEnd\n\
         Retry 1000 20ms\nDial 1\nEnd\nExpect 60 'Name: '\nSendLine guest\nExpect 60 Welcome",
    );
    let config = "[ports.one]\ndevice = 'sim:1'\nmodem.init = ['ATE0S104=10']\n\
                  [slaves.L1]\nstart = 'bbs!answer'\nport = 'one'";
    let daemon = Daemon::start(&folder, config);
    daemon.await_command("L1", "WaitRing");
    daemon.wpl(&["load", "pest", "pest.wpl"]).ok();
    daemon.wpl(&["launch", "PEST", "pest!", "--port", "sim:2", "--wait"]).ok();
    daemon.await_times_logged("a call from 2 connected", 51);
    assert_eq!(daemon.slave("L1")["restarts"], 0);
}
