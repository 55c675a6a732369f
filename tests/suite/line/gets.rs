//! `Gets`, and messages that arrive during a wait.

use super::{TRANSCRIPT, daemon_on, script_on_device};
use crate::support::{Device, Folder, until};

#[test]
fn gets_echoes_edits_and_leaves_what_is_typed_ahead() {
    let script = "Gets name 60 'Name: ' max=4\nGets town 60 'Town: '\nPrint \"$(name)/$(town)\"";
    let (_folder, mut device, mut process) = script_on_device(script, &[]);
    device.send("Ax\x7f\x1b[Dnna!\r\nUlm\n");
    let screen = b"Name: Ax\x08 \x08nna\x07\r\nTown: Ulm\r\n";
    assert_eq!(device.expect("Ulm\r\n"), screen);
    assert_eq!(process.finish().ok(), "Anna/Ulm");
}

#[test]
fn gets_obeys_abort_on() {
    let (_folder, mut device, mut process) =
        script_on_device("AbortOn re'qu+it'\nGets name 60 '? '", &[]);
    device.send("I quuit");
    process.finish().fails(1, r#"saw "quuit", which matches an AbortOn pattern"#);
}

#[test]
fn a_masked_answer_shows_in_no_transcript_and_no_error() {
    let script = "Gets word 60 'Password: ' mask=*\nPrint $(word)\nExpect 10ms never";
    let (folder, mut device, mut process) = script_on_device(script, &["--transcript", "t.log"]);
    device.expect("Password: ");
    device.send("tiger\r");
    assert_eq!(device.expect("\r\n"), b"*****\r\n");
    let finished = process.finish().fails(3, "timed out");
    assert_eq!(finished.stdout, "tiger");
    let transcript = folder.text("t.log");
    assert!(transcript.contains(r#"< "*****\r""#), "{transcript}");
    assert!(!(transcript + &finished.stderr).contains("tiger"));
}

#[test]
fn a_message_is_served_during_expect_and_gets_and_the_wait_goes_on() {
    let script = r#"OnMessage page
Expect 100 hello
Gets name 100 "$(MATCH)? "
Send "bye $(name)."
Sleep forever
page:
    Send "[$(1)]""#;
    let (folder, mut device) = (Folder::new(), Device::new());
    let daemon = daemon_on(&folder, &device.path, "", Some(script));
    device.send("hel");
    daemon.await_command("A", "Expect");
    daemon.wpl(&["post", "A", "one"]).ok();
    device.expect("[one]");
    device.send("loAn");
    device.expect("hello? An");
    daemon.wpl(&["post", "A", "two"]).ok();
    assert_eq!(device.expect("An"), b"[two]hello? An");
    device.send("na\r");
    device.expect("bye Anna.");
    until("the transcript", || folder.text(TRANSCRIPT).contains("bye Anna."));
}
