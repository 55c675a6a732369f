//! `scripts/xmodem.wpl`, a protocol written in WPL, and the commands that it uses.

use super::boot_rom::{answer, block, receive_with_errors};
use super::{assert_holds, flip_every, folder_with, padded};
use crate::support::{Cable, Daemon, Device, Folder, Process, noise};

const CANCEL: &[u8] = &[0x18; 8];

fn start(folder: &Folder, label: &str, file: &str, port: &str) -> Process {
    folder.spawn(&["run", &format!("xmodem!{label}"), file, "--port", port])
}

fn assert_left_nothing(folder: &Folder) {
    assert!(!folder.path("b").exists() && !folder.path("b.part").exists());
}

#[test]
#[ignore = "needs lrzsz"]
fn it_sends_to_rx_through_damage() {
    for size in [0, 128, 40_000] {
        let folder = folder_with(&[("a", noise(1, size))]);
        let mut rx =
            Cable { to_peer: flip_every::<15_000>, ..Cable::CLEAN }.to_program(&folder, "rx -c b");
        start(&folder, "send", "a", &rx.path).finish().ok();
        assert!(rx.succeeds());
        assert_holds(&folder, &[("b", padded(&noise(1, size)))]);
    }
}

#[test]
#[ignore = "needs lrzsz"]
fn it_receives_from_sx_through_damage() {
    for size in [0, 128, 40_000] {
        let folder = folder_with(&[("a", noise(1, size))]);
        let mut sx =
            Cable { from_peer: flip_every::<5000>, ..Cable::CLEAN }.to_program(&folder, "sx a");
        start(&folder, "receive", "b", &sx.path).finish().ok();
        assert!(sx.succeeds());
        assert_holds(&folder, &[("b", padded(&noise(1, size)))]);
    }
}

#[test]
fn it_outlasts_refusals_and_a_lost_ack() {
    let file = std::array::from_fn(|at| at as u8);
    let (folder, mut rom) = (folder_with(&[("a", file.to_vec())]), Device::new());
    let mut wpl = folder
        .spawn_script("Send go\nSubJump xmodem!send a\nPrint $(RESULT)", &["--port", &rom.path]);
    rom.expect("go");
    receive_with_errors(&mut rom, &file);
    assert_eq!(wpl.finish().ok(), "256");
}

#[test]
fn it_keeps_a_repeated_block_once_and_names_the_file_before_its_last_ack() {
    let (folder, mut sender) = (Folder::new(), Device::new());
    let mut wpl = start(&folder, "receive", "b", &sender.path);
    answer(&mut sender, b"C", &block(1, &[0x11; 128]));
    sender.expect("\x06");
    sender.send(block(1, &[0x11; 128]));
    answer(&mut sender, b"\x06", b"\x04");
    sender.expect("\x15");
    assert!(!folder.path("b").exists());
    sender.send("\x04");
    sender.expect("\x06");
    assert_holds(&folder, &[("b", vec![0x11; 128])]);
    wpl.finish().ok();
    start(&folder, "receive", "b", &sender.path).finish().fails(1, "b exists");
}

#[test]
fn a_cancellation_or_a_missing_block_leaves_no_file() {
    for (last, message) in
        [(CANCEL.to_vec(), "the peer cancelled"), (block(3, &[0; 128]), "block 3 came")]
    {
        let (folder, mut sender) = (Folder::new(), Device::new());
        let mut wpl = start(&folder, "receive", "b", &sender.path);
        answer(&mut sender, b"C", &block(1, &[0; 128]));
        sender.expect("\x06");
        sender.send(last);
        wpl.finish().fails(6, message);
        assert_left_nothing(&folder);
    }
}

#[test]
fn its_progress_shows_it_can_be_told_and_an_abort_reaches_the_peer() {
    let (folder, mut sender) = (Folder::new(), Device::new());
    folder.write("a.wpl", "Try SubJump xmodem!receive b\nSend $(FAULT)\nSleep forever");
    let config = format!(
        "[ports.p]\ndevice = '{}'\nflow = 'xonxoff'\n[slaves.A]\nstart = 'a!'\nport = 'p'",
        sender.path
    );
    let daemon = Daemon::start(&folder, &config);
    // These bytes are XOFF, which the port would act on outside a transfer.
    answer(&mut sender, b"C", &block(1, &[0x13; 128]));
    sender.expect("\x06");
    let status =
        daemon.await_slave("A", "to show a block", |slave| slave["transfer"]["bytes"] == 128);
    assert_eq!(status["transfer"]["file"], "b");
    assert_eq!(daemon.tell("A", "Print $(blocks)").trim(), "1");
    daemon.wpl(&["abort", "A"]).ok();
    assert!(sender.expect("ABORTED").ends_with(&[CANCEL, b"ABORTED"].concat()));
    assert!(daemon.await_command("A", "Sleep")["transfer"].is_null());
    assert_left_nothing(&folder);
}

#[test]
fn an_abort_waits_for_chkabort_but_not_for_ever() {
    let script = "
        Try SubJump careful
        Log info \"first: $(FAULT) after $(reached)\"
        Try SubJump careless
        Log info \"second: $(FAULT)\"
        Exit
    careful:
        BeginTransfer
        Set reached start
        SRead go 1 60
        Set reached ChkAbort
        ChkAbort
        Set reached end
        Return
    careless:
        BeginTransfer
        Sleep 600";
    let (folder, mut device) = (folder_with(&[("a.wpl", script.into())]), Device::new());
    let mut daemon =
        Daemon::start(&folder, &format!("[slaves.A]\nstart = 'a!'\nport = '{}'", device.path));
    daemon.await_command("A", "SRead");
    daemon.wpl(&["abort", "A"]).ok();
    device.send("!");
    daemon.await_log("first: ABORTED after ChkAbort");
    daemon.await_command("A", "Sleep");
    daemon.wpl(&["abort", "A"]).ok();
    daemon.await_log("second: ABORTED");
}

/// Starts a simulated bad line between `near` and `far`, as the guide does.
fn bad_line(folder: &Folder) -> Process {
    let mut cable = folder
        .spawn(&["cable", "near", "far", "--baud", "230400", "--delay", "2ms", "--noise", "40"]);
    cable.await_text("The cable joins");
    cable
}

#[test]
fn it_is_recorded_on_a_bad_line_against_itself_and_each_end_replays() {
    let folder = folder_with(&[("a", noise(1, 12_800))]);
    let _cable = bad_line(&folder);
    let record = |label: &str, file, port: &str| {
        let (entry, transcript) = (format!("xmodem!{label}"), format!("{label}.log"));
        folder.spawn(&["run", &entry, file, "--port", port, "--transcript", &transcript])
    };
    for mut end in [record("send", "a", "near"), record("receive", "b", "far")] {
        end.finish().ok();
    }
    assert!(folder.text("receive.log").matches(r#"> "\x15""#).count() > 1, "no block was damaged");

    start(&folder, "send", "a", "replay:send.log").finish().ok();
    start(&folder, "receive", "c", "replay:receive.log").finish().ok();
    assert_holds(&folder, &[("b", noise(1, 12_800)), ("c", noise(1, 12_800))]);
    folder.write("a", noise(2, 12_800));
    start(&folder, "send", "a", "replay:send.log").finish().fails(1, "send.log:");
}

#[test]
fn it_works_with_the_built_in_protocol_on_a_bad_line() {
    let folder = folder_with(&[("a", noise(1, 12_800))]);
    let _cable = bad_line(&folder);
    let mut driver = start(&folder, "send", "a", "near");
    super::wpl(&folder, "receive", "far", "xmodem b").ok();
    driver.finish().ok();
    let mut driver = start(&folder, "receive", "c", "near");
    super::wpl(&folder, "send", "far", "xmodem a").ok();
    driver.finish().ok();
    assert_holds(&folder, &[("b", noise(1, 12_800)), ("c", noise(1, 12_800))]);
}
