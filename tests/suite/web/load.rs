//! Browsers that stall or flood.

use std::net::TcpStream;

use serde_json::json;

use super::client::{Client, Socket};
use super::{await_open, board, start};
use crate::support::{Device, Folder, until};

#[test]
fn a_stalled_browser_holds_nothing_up_and_is_told_what_it_has_missed() {
    let mut device = Device::new();
    let daemon = start(&Folder::new(), &(board(&device.path) + "transcript = false"));
    await_open(&daemon);
    let mut stalled = Socket::of(&daemon, "watch");
    stalled.call("screen", json!({ "port": "board" })).unwrap();
    // Each of these rows takes about 2 kB in a frame, so the socket's buffers soon fill.
    let flood = ("\x1b[31mx\x1b[32my".repeat(39) + "\r\n").repeat(50_000);
    device.send(&flood);
    until("the flood to be read", || daemon.status()["ports"][0]["bytes_in"] == flood.len());

    let mut other = Socket::of(&daemon, "type");
    other.call("type", json!({ "port": "board", "bytes": "still here" })).unwrap();
    device.expect("still here");
    stalled.await_row("bytes were skipped because the viewer fell behind");
}

#[test]
fn a_session_that_uses_up_its_limits_takes_nothing_from_another() {
    let daemon = start(&Folder::new(), &board("sim:1"));
    let (greedy, mut other) = (Client::logged_in(&daemon, "watch"), Socket::of(&daemon, "watch"));
    let mut sockets: Vec<_> = (0..64).map(|_| greedy.socket().unwrap()).collect();
    assert_eq!(greedy.socket().err(), Some(429));
    assert_eq!(greedy.get("/transcript?port=board").status, 429);

    sockets[0].send(&" ".repeat(64 * 1024 + 1));
    assert!(sockets[0].read().is_err());
    for _ in 0..3 {
        sockets[1].call("logs", json!({ "lines": 0, "follow": true })).unwrap();
    }
    assert_eq!(sockets[1].read(), Err("a connection may have two subscriptions".into()));
    for socket in &mut sockets[2..] {
        (0..100).for_each(|_| socket.send(r#"{"jsonrpc":"2.0","id":1,"method":"history"}"#));
    }
    let _silent: Vec<_> = (0..300).map(|_| TcpStream::connect(&greedy.address).unwrap()).collect();
    assert_eq!(other.call("status", json!({})).unwrap()["ports"][0]["name"], "board");
    assert!(Socket::of(&daemon, "admin").call("ping", json!({})).is_ok());
}
