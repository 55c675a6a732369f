//! A secret is sent on the wire, and appears nowhere else.

use super::{TRANSCRIPT, daemon_on, send_apart};
use crate::support::{Device, Folder};

const SECRET: &str = "Zq7-swordfish";
const SECRETS: &str = "[secrets]\nword = { file = 'word.pass' }";
const LOGIN: &str = r#"Set word $(secret('word'))
SendLine $(word)
Expect 100 re'said (\S+)!'
Log warn "the word is $(word)"
"#;

/// Reads the secret, and echoes it in two parts.
fn echo(device: &mut Device) {
    device.expect(format!("{SECRET}\r"));
    let (start, end) = SECRET.split_at(2);
    send_apart(device, format!("you said {start}"));
    device.send(format!("{end}!"));
}

#[track_caller]
fn assert_masked(text: &str) {
    assert!(text.contains("[secret]") && !text.contains("swordfish"), "{text}");
}

#[test]
fn a_secret_shows_in_no_trace_error_or_transcript_and_any_will_do_for_the_replay() {
    let (folder, mut device) = (Folder::new(), Device::new());
    folder.write("word.pass", SECRET);
    folder.write("wpl.toml", SECRETS);
    let options =
        ["--config", "wpl.toml", "--trace", "--transcript", "t.log", "--port", &device.path];
    let mut process = folder.spawn_script(format!("{LOGIN}Expect 10ms \"not $(word)\""), &options);
    echo(&mut device);
    assert_masked(&process.finish().fails(3, r#"waiting for "not [secret]""#).stderr);
    assert_masked(&folder.text("t.log"));

    folder.write("word.pass", "stand-in");
    let script = format!("{LOGIN}Print $(GROUPS[1] eq word)");
    let replayed = folder.run_script(script, &["--config", "wpl.toml", "--port", "replay:t.log"]);
    assert_eq!(replayed.ok(), "TRUE");
}

#[test]
fn a_secret_shows_in_nothing_that_a_daemon_reports_or_stores() {
    let (folder, mut device) = (Folder::new(), Device::new());
    folder.write("word.pass", SECRET);
    let script = format!("{LOGIN}PrintLine $(word)\nPull go\nFail \"wrong word $(word)\"");
    let mut daemon = daemon_on(&folder, &device.path, SECRETS, Some(&script));
    echo(&mut device);
    daemon.await_command("A", "Pull");
    let mut watcher = daemon.spawn(&["attach", "line"]);
    watcher.await_text("!");
    assert_masked(&watcher.stdout());
    assert_masked(&daemon.wpl(&["vars", "A"]).ok());
    assert_masked(&daemon.tell("A", "Print $(word)"));
    daemon.wpl(&["post", "A", "go"]).ok();
    daemon.await_log("wrong word");
    daemon.await_slave("A", "to have failed", |slave| slave["last_run"]["error"].is_string());
    assert_masked(&daemon.wpl(&["status", "--json"]).ok());
    assert_masked(&daemon.wpl(&["logs"]).ok());
    assert_masked(&daemon.wpl(&["history", "--json"]).ok());
    daemon.wpl(&["shutdown"]).ok();
    assert_masked(&daemon.process.finish().stderr);
    assert_masked(&folder.text(TRANSCRIPT));
}
