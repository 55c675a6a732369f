//! A transfer that is cut short ends at both ends, and leaves the line usable.

use rustix::process::Signal;

use super::{NullModem, names_in, sparse, start};
use crate::support::{Daemon, Device, Folder, Peer, Process, until};

const ENDLESS: u64 = 1 << 30;

/// After the transfer, the two ends exchange some text and then a small file.
const TWO_ENDS: &str = r#"
near:
    XprSetup $(protocol)
    Try XprSend endless
    SubJump report
    SendUntil 100 0.5 "ping\r" "pong"
    XprSend small
    Return
far:
    XprSetup $(protocol) dir=in
    Try XprReceive endless
    SubJump report
    Expect 100 "ping"
    SendLine pong
    XprReceive small
    Return
report:
    PrintLine "$(SLAVE) ends with $(FAULT), $(FILES[1]['status'])"
"#;

fn abort_from_either_side(protocol: &str) {
    for (aborted, other) in [("NEAR", "FAR"), ("FAR", "NEAR")] {
        let (folder, cable) = (Folder::new(), NullModem::slow());
        sparse(&folder, "endless", ENDLESS);
        folder.write("small", [b's'; 128]);
        folder.write("ends.wpl", TWO_ENDS);
        let slave = |name: &str, port| {
            format!(
                "[slaves.{name}]\nstart = 'ends!{name}'\nport = '{port}'\nrestart = 'never'\nvars.protocol = '{protocol}'\n"
            )
        };
        let mut daemon =
            Daemon::start(&folder, &(slave("NEAR", cable.near()) + &slave("FAR", cable.far())));
        daemon.await_slave("FAR", "to receive", |slave| {
            slave["transfer"]["bytes"].as_u64() > Some(5000)
        });
        daemon.wpl(&["abort", aborted]).ok();

        daemon.await_log(&format!("{aborted} ends with ABORTED, failed"));
        daemon.await_log(&format!("{other} ends with TRANSFER, failed"));
        for name in [aborted, other] {
            assert!(daemon.await_state(name, "ended")["transfer"].is_null());
        }
        assert_eq!(names_in(&folder, "in"), [".endless.wpl-part", "small"]);
    }
}

#[test]
fn zmodem_can_be_aborted_from_either_side() {
    abort_from_either_side("zmodem");
}

#[test]
fn ymodem_can_be_aborted_from_either_side() {
    abort_from_either_side("ymodem");
}

#[test]
fn kermit_can_be_aborted_from_either_side() {
    abort_from_either_side("kermit");
}

#[test]
fn ctrl_c_tells_the_peer_and_keeps_a_partial_file_only_if_wanted() {
    let (folder, cable) = (Folder::new(), NullModem::slow());
    sparse(&folder, "endless", ENDLESS);
    let mut sender = start(&folder, "send endless", cable.near());
    let mut receiver = start(&folder, "receive -d in -o keep=FALSE", cable.far());
    cable.await_passed(100_000);
    receiver.signal(Signal::INT);
    assert!(receiver.finish().fails(8, "stopped").stdout.starts_with("failed endless (after "));
    sender.finish().fails(6, "endless: the peer cancelled the transfer");
    assert!(names_in(&folder, "in").is_empty());
}

#[test]
fn a_deadline_cancels_the_transfer() {
    let (folder, mut device) = (Folder::new(), Device::new());
    let mut run =
        folder.spawn_script("XprSetup zmodem\nDeadline 3\nXprReceive", &["-p", &device.path]);
    run.finish().fails(3, "the Deadline of 3s has passed");
    device.expect([0x18; 5]);
}

#[test]
fn a_silent_peer_is_given_up_and_the_line_goes_on() {
    let (folder, mut device) = (Folder::new(), Device::new());
    let script =
        "XprSetup zmodem timeout=50ms retries=1\nTry XprReceive\nSendLine \"$(FAULT): $(ERROR)\"";
    let mut run = folder.spawn_script(script, &["-p", &device.path]);
    device.expect("TRANSFER: timed out after 100ms waiting for a ZMODEM sender");
    run.finish().ok();
}

#[test]
fn an_unplugged_port_is_lost_and_what_came_is_kept() {
    let (folder, mut device) = (Folder::new(), Device::new());
    let mut receiver = start(&folder, "receive -P xmodem in/dump", &device.path);
    let crc = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM).checksum(&[b'x'; 128]).to_be_bytes();
    device.expect("C");
    for number in [1, 2] {
        device.send([&[1, number, !number][..], &[b'x'; 128], &crc].concat());
        device.expect([6]);
    }
    drop(device);
    receiver.finish().fails(5, "dump: ");
    assert_eq!(names_in(&folder, "in"), [".dump.wpl-part"]);
}

/// Starts a YMODEM-g sender on a line whose far end then reads no more.
fn stuck_sender(folder: &Folder, options: &str) -> (Process, Device) {
    let mut device = Device::new();
    sparse(folder, "endless", ENDLESS);
    let sender = start(folder, &format!("send -P ymodem-g {options} endless"), &device.path);
    device.send("G");
    device.expect("endless");
    device.send("G");
    device.expect([2, 1, 0xfe]);
    until("the line to fill", || rustix::io::ioctl_fionread(&device.master).unwrap() > 4000);
    (sender, device)
}

#[test]
fn a_peer_that_cancels_and_reads_no_more_is_noticed() {
    let folder = Folder::new();
    let (mut sender, mut device) = stuck_sender(&folder, "-o timeout=1h");
    device.send([0x18; 8]);
    sender.finish().fails(6, "the peer cancelled");
}

#[test]
fn a_line_that_takes_nothing_can_be_left_by_ctrl_c_and_the_cancellation_still_goes() {
    let folder = Folder::new();
    let (mut sender, mut device) = stuck_sender(&folder, "-o timeout=1h");
    sender.signal(Signal::INT);
    sender.finish().fails(8, "stopped");
    device.expect([0x18; 8]);
}

#[test]
fn a_line_that_takes_nothing_times_out() {
    let (folder, device) = (Folder::new(), Device::new());
    sparse(&folder, "endless", ENDLESS);
    let mut sender =
        start(&folder, "send -P ascii -b 4000000 -o timeout=100ms endless", &device.path);
    sender.finish().fails(6, "the line has stopped taking data");
}

#[test]
#[ignore = "needs lrzsz"]
fn lrzsz_and_a_script_can_cancel_each_other() {
    let cases = [
        ("sz -q endless", "XprSetup zmodem dir=in max_bytes=1000\nTry XprReceive", "max_bytes"),
        ("sz -q endless", "XprSetup zmodem dir=in\nTry SubJump hurried", "Deadline"),
        ("cd in && timeout 3 rz -q", "Try XprSend endless", "the peer cancelled"),
    ];
    for (program, transfer, reason) in cases {
        let folder = Folder::new();
        sparse(&folder, "endless", 3 * ENDLESS);
        folder.write("in/other", "");
        let peer = Peer::start(&folder, &format!("{program}; echo status $?; exec cat"));
        let script = format!(
            "{transfer}\nPrintLine $(ERROR)\nSendUntil 100 0.5 \"again\\n\" again\nReturn\nhurried: Deadline 3\nXprReceive"
        );
        let printed = folder.run_script(script, &["-p", &peer.path]).ok();
        assert!(printed.contains(reason), "{program}: {printed}");
    }
}
