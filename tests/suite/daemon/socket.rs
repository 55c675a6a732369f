//! The control socket's file, and clients that misbehave.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use serde_json::{Value as Json, json};

use crate::support::{Daemon, Folder, Process, TIMEOUT};

/// Sends bytes and closes the input, as `socat` does, and returns the replies.
fn exchange(daemon: &Daemon, bytes: &[u8]) -> Vec<Json> {
    let mut stream = UnixStream::connect(daemon.path("wpl.sock")).unwrap();
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    // The daemon is allowed to hang up before it has read everything.
    let _ = stream.write_all(bytes).and_then(|()| stream.shutdown(Shutdown::Write));
    let mut replies = Vec::new();
    let _ = stream.read_to_end(&mut replies);
    serde_json::Deserializer::from_slice(&replies).into_iter().map(Result::unwrap).collect()
}

#[test]
fn the_socket_is_for_owner_and_group_whatever_the_umask() {
    let folder = Folder::new();
    let mut shell = folder.program("sh");
    shell.args(["-c", "umask 0 && exec wpl daemon"]);
    let daemon = Daemon::adopt(&folder, Process::start(shell));
    assert_eq!(daemon.path("wpl.sock").metadata().unwrap().permissions().mode() & 0o777, 0o660);
}

#[test]
fn a_second_daemon_is_refused_and_a_dead_ones_socket_is_cleared() {
    let folder = Folder::new();
    let first = Daemon::start(&folder, "");
    folder.write("other.toml", "[daemon]\nstate_dir = 'other'");
    folder
        .wpl(&["daemon", "--config", "other.toml"])
        .fails(1, "another daemon is already using the socket");
    folder
        .wpl(&["daemon", "--socket", "other.sock"])
        .fails(1, "another daemon is already using the state folder");
    first.wpl(&["status"]).ok();
    drop(first);
    folder.wpl(&["status"]).fails(1, "no daemon is listening");
    assert!(folder.path("wpl.sock").exists());
    Daemon::start(&folder, "").wpl(&["status"]).ok();
}

#[test]
fn a_file_in_the_sockets_place_is_left_alone() {
    let folder = Folder::new();
    folder.write("wpl.sock", "precious");
    folder.wpl(&["daemon"]).fails(1, "it exists, and is not a socket");
    assert_eq!(folder.text("wpl.sock"), "precious");
}

#[test]
fn clients_find_the_socket_in_the_users_runtime_folder() {
    let folder = Folder::new();
    let unaided = |action| {
        let mut command = folder.command(&[action]);
        command
            .env_remove("WPL_SOCKET")
            .env_remove("RUNTIME_DIRECTORY")
            .env("XDG_RUNTIME_DIR", folder.path("run"));
        Process::start(command)
    };
    let daemon = Daemon::adopt(&folder, unaided("daemon"));
    assert!(folder.path("run/wpl/wpl.sock").exists());
    assert!(unaided("status").finish().ok().contains(&format!("process {}", daemon.process.id())));
}

#[test]
fn each_bad_request_gets_its_error_and_the_next_is_served() {
    let daemon = Daemon::with_script("Sleep forever");
    let lines = [
        "nonsense".to_owned(),
        "[".repeat(100_000),
        r#"{"id":1,"method":"status"}"#.into(),
        r#"{"jsonrpc":"2.0","id":2,"method":"dance"}"#.into(),
        r#"{"jsonrpc":"2.0","id":3,"method":"stop","params":{"nmae":"a"}}"#.into(),
        r#"{"jsonrpc":"2.0","method":"post","params":{"name":"a","text":"unanswered"}}"#.into(),
        r#"{"jsonrpc":"2.0","id":4,"method":"tell","params":{"name":"a","line":"Sleep 150ms"}}"#
            .into(),
    ];
    let replies = exchange(&daemon, lines.join("\n").as_bytes());
    let summary: Vec<_> =
        replies.iter().map(|reply| json!([reply["id"], reply["error"]["code"]])).collect();
    assert_eq!(
        json!(summary),
        json!([[null, -32700], [null, -32700], [1, -32600], [2, -32601], [3, -32602], [4, null]])
    );
    assert_eq!(daemon.slave("A")["queued"], 1);
}

#[test]
fn a_request_past_1_mib_is_refused() {
    let daemon = Daemon::start(&Folder::new(), "");
    let replies = exchange(&daemon, &vec![b'x'; 3 << 20]);
    assert_eq!(replies[0]["error"]["message"], "bad request: it may hold at most 1 MiB");
}

#[test]
fn clients_that_stall_cost_only_themselves() {
    let mut daemon = Daemon::with_script(
        "Pull m\nForEach n 1..3000\n PrintLine $(repeat('x', 500))\nEnd\nPrintLine done\nSleep forever",
    );
    let mut stalled: Vec<_> =
        (0..2).map(|_| UnixStream::connect(daemon.path("wpl.sock")).unwrap()).collect();
    stalled[0].write_all(br#"{"jsonrpc":"2.0","id":1,"#).unwrap();
    stalled[1]
        .write_all(
            b"{\"jsonrpc\":\"2.0\",\"id\":1,\"method\":\"logs\",\"params\":{\"follow\":true}}\n",
        )
        .unwrap();
    daemon.await_command("A", "Pull");
    daemon.wpl(&["post", "a", "go"]).ok();
    daemon.await_log("A: done");
    daemon.wpl(&["shutdown"]).ok();
    daemon.process.finish().ok();
}

#[test]
fn the_replies_to_a_batch_are_limited() {
    let daemon = Daemon::with_script("Let big repeat('x', 10 * 1024 * 1024)\nSleep forever");
    daemon.await_command("A", "Sleep");
    let request = json!({"jsonrpc": "2.0", "id": 1, "method": "vars", "params": {"name": "A"}});
    let replies = exchange(&daemon, format!("{}\n", json!(vec![request; 6])).as_bytes());
    let errors =
        replies[0].as_array().unwrap().iter().map(|reply| reply["error"]["message"].as_str());
    let refusal = Some("not run: the replies to this batch have reached 32 MiB");
    assert_eq!(errors.collect::<Vec<_>>(), [None, None, None, None, refusal, refusal]);
}
