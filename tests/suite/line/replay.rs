//! A transcript in the device's place.

use super::script_on_device;
use crate::support::{Folder, noise};

const LOGIN: &str = r#"Expect 60 "login: "
SendLine root
Expect 60 re'load (\S+)\r'
Print $(GROUPS[1])
SendLine exit"#;

const REPLAY: &[&str] = &["--port", "replay:t.log"];

/// A folder whose `t.log` is a recording of [`LOGIN`].
fn recorded() -> Folder {
    let (folder, mut device, mut process) = script_on_device(LOGIN, &["--transcript", "t.log"]);
    device.send("login: ");
    device.expect("root\r");
    device.send("load 0.42\r\n");
    assert_eq!(process.finish().ok(), "0.42");
    folder
}

fn line_with(folder: &Folder, text: &str) -> usize {
    1 + folder.text("t.log").lines().position(|line| line.contains(text)).unwrap()
}

fn written(entries: &[&str]) -> Folder {
    let lines: String =
        entries.iter().map(|entry| format!("2030-01-31T12:00:00Z {entry}\n")).collect();
    let folder = Folder::new();
    folder.write("t.log", format!("# wpl transcript 1\n{lines}"));
    folder
}

#[test]
fn a_recording_plays_the_device_however_the_script_splits_its_bytes() {
    let folder = recorded();
    assert_eq!(folder.run_script(LOGIN, REPLAY).ok(), "0.42");
    let split = LOGIN.replace("SendLine root", "Send ro\nSendLine ot");
    assert_eq!(folder.run_script(split, REPLAY).ok(), "0.42");
}

#[test]
fn a_difference_names_the_scripts_line_and_the_transcripts() {
    let folder = recorded();
    let place = format!(r#"t.log:{} has the script send "root\r""#, line_with(&folder, "root"));
    let finished = folder.run_script(LOGIN.replace("root", "admin"), REPLAY);
    finished.fails(1, r#"the script sent "admin\r" where"#).fails(1, &place).fails(1, "test.wpl:2");
}

#[test]
fn a_script_that_stops_short_or_goes_on_fails() {
    let folder = recorded();
    let place = format!("t.log:{} has the script send", line_with(&folder, "exit"));
    let short = folder.run_script(LOGIN.replace("SendLine exit", ""), REPLAY);
    short.fails(1, "the script stopped where").fails(1, &place);
    folder
        .run_script(format!("{LOGIN}\nSend more"), REPLAY)
        .fails(1, " ends")
        .fails(1, "test.wpl:6");
}

#[test]
fn a_reply_is_held_back_until_its_question_has_been_sent() {
    let finished = written(&[r#"> "ping""#, r#"< "pong""#]).run_script("Expect 50ms pong", REPLAY);
    finished.fails(3, r#"t.log:2 has the script send "ping""#);
}

#[test]
fn a_recorded_loss_and_a_recorded_transfer_are_played_too() {
    let folder = written(&["= zmodem sent a.bin", r#"< "done""#, "! unplugged"]);
    folder.write("a.bin", "contents");
    let script = "XprSetup zmodem\nXprSend a.bin\nExpect 60 done\nExpect 60 never";
    folder.run_script(script, REPLAY).fails(5, "t.log:4");
}

#[test]
fn every_byte_value_comes_back_from_a_recording() {
    let (script, bytes) = ("SRead all 3000 60\nPrint $(all)", noise(3, 3000));
    let (folder, mut device, mut process) = script_on_device(script, &["--transcript", "t.log"]);
    device.send(&bytes);
    process.finish().ok();
    assert!(folder.run_script(script, REPLAY).bytes == bytes);
}

#[test]
fn a_file_that_is_no_transcript_is_refused_with_its_line() {
    written(&[r#"< "fine""#, "< bare"]).run_script("Send x", REPLAY).fails(2, "t.log: line 3: ");
    Folder::new().run_script("Send x", REPLAY).fails(4, "t.log: No such file");
}
