//! What the console gets of a port: its screen and its transcript.

use serde_json::json;

use super::client::{Client, Socket};
use super::{await_open, board, start};
use crate::support::{Device, Folder, until, until_some};

#[test]
fn secrets_and_typed_passwords_are_masked_on_the_screen_in_the_transcript_and_in_the_log() {
    let (folder, mut device) = (Folder::new(), Device::new());
    folder.write("key", "hunter2222");
    folder.write("tell.wpl", "Log warn \"the key is $(secret('key'))\"");
    let rest =
        "[secrets]\nkey = { file = 'key' }\n[slaves.TELL]\nstart = 'tell!'\nrestart = 'never'";
    let mut daemon = start(&folder, &(board(&device.path) + rest));
    await_open(&daemon);
    let client = Client::logged_in(&daemon, "type");
    let mut socket = client.socket().unwrap();
    socket.call("screen", json!({ "port": "board" })).unwrap();
    device.send("key=hunter2222\r\nPassword: ");
    let mut seen = socket.await_row("Password:");
    socket.call("type", json!({ "port": "board", "bytes": "swordfish\r" })).unwrap();
    device.expect("swordfish\r");
    device.send("\r\nwelcome.\r\n");
    daemon.await_log("the key is");

    seen += &until_some("the transcript", || {
        Some(client.get("/transcript?port=board").body).filter(|text| text.contains("welcome"))
    });
    socket.call("screen", json!({ "port": "board", "sent": true })).unwrap();
    seen += &socket.await_row("[opened");
    seen += &socket.call("transcript", json!({ "port": "board" })).unwrap().to_string();
    seen += &socket.call("logs", json!({})).unwrap().to_string();
    assert!(!seen.contains("hunter2222") && !seen.contains("swordfish"), "{seen}");
    assert_eq!(seen.matches("key=[secret]").count(), 3, "{seen}");
    assert!(seen.contains("the key is [secret]"), "{seen}");
}

#[test]
fn a_download_has_the_rotated_files_too_and_can_be_replayed() {
    let mut device = Device::new();
    let rotation = "transcript_max_bytes = 65536\ntranscript_keep = 9";
    let daemon = start(&Folder::new(), &(board(&device.path) + rotation));
    await_open(&daemon);
    device.send((0..5000).map(|number| format!("line {number}\r\n")).collect::<String>());
    until("the last line", || daemon.text("state/transcripts/board.log").contains("4999"));
    assert!(daemon.path("state/transcripts/board.log.2").exists());

    let client = Client::logged_in(&daemon, "watch");
    daemon.write("whole.log", client.get("/transcript?port=board").body);
    let script = "ForEach n 0..4999\n  Expect 60 \"line $(n)\\r\"\nEnd";
    daemon.run_script(script, &["--port", "replay:whole.log"]).ok();
    let found =
        client.socket().unwrap().call("transcript", json!({"port": "board", "search": "NE 0"}));
    assert_eq!(found.unwrap()["lines"][0]["text"], "line 0");
    assert_eq!(client.get("/transcript?port=other").status, 404);
}

#[test]
fn watching_leaves_a_port_closed_and_opening_it_lasts_as_long_as_the_connection() {
    let mut device = Device::new();
    let config = format!("[ports.board]\ndevice = '{}'\ntranscript = false", device.path);
    let daemon = start(&Folder::new(), &config);
    let (mut socket, port) = (Socket::of(&daemon, "type"), json!({ "port": "board" }));
    socket.call("screen", port.clone()).unwrap();
    assert!(socket.call("break", port.clone()).unwrap_err().contains("not open"));
    assert_eq!(socket.call("transcript", port.clone()), Err("board has no transcript".into()));

    socket.call("open", port).unwrap();
    await_open(&daemon);
    assert_eq!(daemon.status()["ports"][0]["clients"][0]["name"], "client web user type");
    socket.call("type", json!({ "port": "board", "bytes": "hello" })).unwrap();
    device.expect("hello");
    drop(socket);
    until("the port to close", || daemon.status()["ports"][0]["state"] == "closed");
}
