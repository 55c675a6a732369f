//! Replaying a transcript in place of the device.

use std::net::{TcpListener, TcpStream};

use super::script_on_device;
use crate::support::{Device, Folder, noise, stop_listening};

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
fn no_script_gets_away_with_a_difference() {
    let folder = recorded();
    for script in [
        LOGIN.replace("SendLine root", "Try SendLine ERASE\nTry SendLine root"),
        format!("{LOGIN}\nTry Send more"),
        "Try SendLine ERASE\nExit 0".to_owned(),
    ] {
        folder.run_script(script, REPLAY).fails(1, "the script sent");
    }
    folder.run_script("Print idle", REPLAY).fails(1, "the script stopped where");
    Folder::new().run_script("Print idle", REPLAY).fails(4, "t.log: No such file");
}

#[test]
fn a_reply_that_came_after_a_deadline_is_late_again() {
    let script = "Try SubJump hasty\nPrint $(FAULT)\nExpect 60 pong\nExit 0\n\
                  hasty:\nSend ping\nDeadline 2\nExpect 60 pong\nReturn";
    let (folder, mut device, mut process) = script_on_device(script, &["--transcript", "t.log"]);
    process.await_text("TIMEOUT");
    device.send("pong");
    process.finish().ok();
    assert!(line_with(&folder, " ~ ") < line_with(&folder, "pong"));
}

#[test]
fn a_call_over_the_network_is_dialled_refused_and_dropped_again() {
    let script = "ModemInit\nDial ''\nExpect 60 hello\nSend hi\nTry Expect 60 never\nPrint \"$(FAULT) \"\n\
                  Try Dial ''\nPrint $(FAULT)";
    let (folder, listener) = (Folder::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let port = format!("tcp://{}", listener.local_addr().unwrap());
    let mut process = folder.spawn_script(script, &["--port", &port, "--transcript", "t.log"]);
    let mut host = Device::on(listener.accept().unwrap().0);
    stop_listening(listener);
    host.send("hello");
    host.expect("hi");
    drop(host);
    assert_eq!(process.finish().ok(), "NOCARRIER NOCONNECT");
    assert_eq!(folder.run_script(script, REPLAY).ok(), "NOCARRIER NOCONNECT");
    let hasty = script.replace("Send hi", "Dial ''");
    folder.run_script(hasty, REPLAY).fails(1, "the script dialled where");
}

#[test]
fn telnet_callers_call_again_in_their_order() {
    let script = "ForEach call 1..2\nModemInit\nWaitRing\nAnswer\nGets name 60 'Name? '\n\
                  PrintLine \"$(CALLER) $(name)\"\nHangUp\nEnd";
    let folder = Folder::new();
    let options = ["--port", "listen://127.0.0.1:0", "--transcript", "t.log"];
    let mut process = folder.spawn_script(script, &options);
    let address = process.listening_address();
    let _callers = ["ada\r", "bob\r"].map(|name| {
        let mut caller = Device::on(TcpStream::connect(&address).unwrap());
        caller.expect("Name? ");
        caller.send(name);
        caller
    });
    let names = "127.0.0.1 ada\n127.0.0.1 bob\n";
    assert_eq!(process.finish().ok(), names);
    assert_eq!(folder.run_script(script, REPLAY).ok(), names);
}

#[test]
fn a_modem_that_hung_up_by_its_control_signals_does_so_again() {
    let folder = Folder::new();
    folder.write("host.wpl", "Open sim:2\nModemInit\nSetGlobal ready TRUE\nWhile TRUE\nWaitRing\nAnswer\nSend hello\nTry Expect 60 never\nEnd");
    let calls = "ForEach call 1..2\nDial 2\nExpect 60 hello\nHangUp\nEnd\nPrint done";
    let host = "Launch HOST host!\nWhile not (global('ready') ?? FALSE)\nSleep 10ms\nEnd";
    let recording = ["--port", "sim:1", "--transcript", "t.log"];
    assert_eq!(folder.run_script(format!("{host}\n{calls}"), &recording).ok(), "done");
    assert!(!folder.text("t.log").contains("+++"));
    assert_eq!(folder.run_script(calls, REPLAY).ok(), "done");
    folder.run_script("Dial 2", REPLAY).fails(1, "has the script hang up");
}

#[test]
fn a_transfer_that_failed_fails_again() {
    let (script, options) = ("XprSetup zmodem\nXprReceive", ["--transcript", "t.log"]);
    let (folder, mut device, mut process) = script_on_device(script, &options);
    device.expect("B01");
    device.send([0x18; 10]);
    process.finish().fails(6, "cancel");
    folder.run_script(script, REPLAY).fails(6, "has a transfer that failed");
}

#[test]
fn a_file_that_is_not_a_transcript_is_not_recorded_over() {
    let folder = Folder::new();
    folder.write("notes.txt", "mine");
    let options = ["--port", "sim:1", "--transcript", "notes.txt"];
    folder.run_script("Send x", &options).fails(2, "notes.txt exists and is not a transcript");
    assert_eq!(folder.text("notes.txt"), "mine");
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
fn a_file_that_is_not_a_transcript_is_refused_with_its_line() {
    written(&[r#"< "fine""#, "< bare"]).run_script("Send x", REPLAY).fails(2, "t.log: line 3: ");
    Folder::new().run_script("Send x", REPLAY).fails(4, "t.log: No such file");
}

#[test]
fn a_difference_fails_the_run_even_if_the_script_catches_it_and_closes_the_port() {
    let folder = Folder::new();
    folder.write(
        "t.log",
        "# wpl transcript 1\n2030-01-31T12:00:00Z [ opened\n2030-01-31T12:00:00Z > \"one\"\n",
    );
    for ending in ["Try Close", "Try Open sim:1", "Exit 0"] {
        let script = format!("Try Send two\n{ending}");
        folder.run_script(script, &["--port", "replay:t.log"]).fails(1, "the script sent \"two\"");
    }
}
