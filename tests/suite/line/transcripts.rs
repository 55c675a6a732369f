//! What is recorded, and what happens when it cannot be.

use super::{TRANSCRIPT, await_open, await_port, daemon_on, script_on_device};
use crate::support::{Device, Folder, until};

#[test]
fn a_transcript_has_both_directions_stamped_and_escaped() {
    let script = "Expect 60 \"\\n\"\nSendLine \"a\\\\b\"\nSendBreak 1ms";
    let (folder, mut device, mut process) = script_on_device(script, &["--transcript", "t.log"]);
    device.send(b"\x1b[1m\xff\"hi\"\r\n");
    process.finish().ok();
    let transcript = folder.text("t.log");
    let (header, entries) = transcript.split_once('\n').unwrap();
    assert_eq!(header, "# wpl transcript 1");
    let entries = entries.lines().map(|line| line.split_once(' ').unwrap());
    let (stamps, entries): (Vec<_>, Vec<_>) =
        entries.filter(|(_, entry)| !entry.starts_with("* slave")).unzip();
    assert!(stamps.iter().map(|stamp| stamp.parse::<jiff::Timestamp>().unwrap()).is_sorted());
    let opened = format!("[ opened {} at 115200 8N1", device.path);
    let expected = [
        &opened,
        r#"< "\e[1m\xff"hi"\r\n""#,
        r#"> "a\\b\r""#,
        "* break on",
        "* break off",
        "] the port was closed",
    ];
    assert_eq!(entries, expected);
}

#[test]
fn early_output_is_on_disk_with_nobody_attached_and_is_shown_to_a_late_watcher() {
    let (folder, mut device) = (Folder::new(), Device::new());
    let daemon = daemon_on(&folder, &device.path, "keep_open = true", None);
    await_open(&daemon);
    device.send("U-Boot SPL\r\nDRAM: ");
    until("the transcript", || folder.text(TRANSCRIPT).contains(r#"Z < "DRAM: ""#));
    daemon.spawn(&["attach", "line"]).await_text("U-Boot SPL\r\nDRAM: ");
}

#[test]
fn a_transcript_folder_that_cannot_be_written_is_reported_and_stops_no_slave() {
    let (folder, mut device) = (Folder::new(), Device::new());
    let obstacle = folder.write("state/transcripts", "a file in the folder's place");
    let script = "While TRUE\n Expect forever ping\n Send pong\nEnd";
    let mut daemon = daemon_on(&folder, &device.path, "", Some(script));
    daemon.await_log("the line continues without its transcript");
    let port = await_port(&daemon, "the problem", |port| port["problem"].is_string());
    assert!(port["problem"].as_str().unwrap().contains("transcripts/line.log"), "{port}");
    device.send("ping");
    device.expect("pong");

    std::fs::remove_file(obstacle).unwrap();
    until("the gap to be noted", || {
        device.send(".");
        folder.text(TRANSCRIPT).contains("bytes are missing here")
    });
    await_port(&daemon, "the problem to pass", |port| port["problem"].is_null());
}

#[test]
fn a_full_disk_is_reported_once_and_the_script_succeeds() {
    let script = "Send ping\nExpect 100 pong\nPrint done";
    let (_folder, mut device, mut process) =
        script_on_device(script, &["--transcript", "/dev/full"]);
    process.await_text("No space left on device");
    device.send("pong");
    let finished = process.finish();
    assert_eq!(finished.stderr.matches("cannot write").count(), 1, "{finished:?}");
    assert_eq!(finished.ok(), "done");
}
