//! Every control request, tried by every role.

use serde_json::{Value as Json, json};

use super::client::Socket;
use super::{await_open, board, start};
use crate::programs::control_page::control_methods;
use crate::support::{Daemon, Device, Folder};

const ROLES: [&str; 3] = ["watch", "type", "admin"];
const NOBODY: &str = "nobody";

/// Returns each request, params with which it succeeds in this order, and the lowest role for it.
fn requests() -> Vec<(&'static str, Json, &'static str)> {
    let (port, slave) = (json!({ "port": "board" }), json!({ "name": "JOB" }));
    vec![
        ("ping", json!({}), "watch"),
        ("status", json!({}), "watch"),
        ("logs", json!({ "lines": 1 }), "watch"),
        ("history", json!({ "port": "gone" }), "watch"),
        ("queue.list", json!({}), "watch"),
        ("describe", port.clone(), "watch"),
        ("screen", port.clone(), "watch"),
        ("transcript", port.clone(), "watch"),
        ("open", port.clone(), "type"),
        ("type", json!({ "port": "board", "bytes": "." }), "type"),
        ("break", port.clone(), "type"),
        ("power", json!({ "port": "board", "action": "on" }), "type"),
        ("launch", slave.clone(), "admin"),
        ("abort", slave.clone(), "admin"),
        ("stop", slave.clone(), "admin"),
        ("reserve", json!({ "port": "board", "for": "1h" }), "admin"),
        ("release", port.clone(), "admin"),
        ("tell", json!({ "name": "JOB", "line": "Print x" }), NOBODY),
        ("post", json!({ "name": "JOB", "text": "x" }), NOBODY),
        ("pull", slave.clone(), NOBODY),
        ("vars", slave.clone(), NOBODY),
        ("join", slave, NOBODY),
        ("load", json!({ "name": "copy", "file": "job.wpl" }), NOBODY),
        ("unload", json!({ "name": "job" }), NOBODY),
        ("reload", json!({}), NOBODY),
        ("shutdown", json!({}), NOBODY),
        ("queue.add", json!({ "address": "2:1/1" }), NOBODY),
        ("queue.remove", json!({ "ids": [1] }), NOBODY),
        ("queue.import", json!({ "folder": "." }), NOBODY),
        ("attach", port.clone(), NOBODY),
        ("connect", port.clone(), NOBODY),
        ("lend", port, NOBODY),
        ("web.link", json!({ "role": "admin" }), NOBODY),
    ]
}

fn daemon_on(device: &Device) -> Daemon {
    let folder = Folder::new();
    folder.write("job.wpl", "Try Sleep forever\nSleep forever");
    let power = "power = { on = ['sh', '-c', 'echo on >>power'], off = ['true'] }";
    let job = "[slaves.JOB]\nstart = 'job!'\nautostart = false";
    let daemon = start(&folder, &format!("{}{power}\n{job}", board(&device.path)));
    await_open(&daemon);
    daemon
}

#[test]
fn the_table_has_every_request_of_the_protocol() {
    let tried = requests().into_iter().map(|(method, ..)| method.to_owned());
    assert_eq!(control_methods(), tried.collect());
}

#[test]
fn each_role_may_make_its_own_requests_and_no_others() {
    let mut device = Device::new();
    let mut daemon = daemon_on(&device);
    for (rank, role) in ROLES.into_iter().enumerate() {
        let mut socket = Socket::of(&daemon, role);
        for (method, params, lowest) in requests() {
            let expected = match ROLES.iter().position(|role| *role == lowest) {
                Some(needed) if needed <= rank => Ok(()),
                Some(_) => Err(format!("`{method}` needs the role {lowest}, and yours is {role}")),
                None => Err(format!("the web console does not allow \"{method}\"")),
            };
            assert_eq!(socket.call(method, params).map(drop), expected, "{role}: {method}");
        }
    }
    daemon.await_log("web user admin requests: stop JOB");
    assert!(!daemon.log().contains("web user watch requests"));
    assert_eq!(daemon.text("power"), "on\non\n");
    Socket::of(&daemon, "type").call("type", json!({ "port": "board", "bytes": "end" })).unwrap();
    assert_eq!(device.expect("end"), b"..end");
}

#[test]
fn even_an_admin_cannot_choose_what_runs_or_which_device_opens() {
    let (device, other) = (Device::new(), Device::new());
    let daemon = daemon_on(&device);
    let mut admin = Socket::of(&daemon, "admin");
    for (method, params, why) in [
        ("launch", json!({ "name": "X", "start": "job!" }), "does not allow \"start\""),
        ("launch", json!({ "name": "JOB", "args": [1] }), "does not allow \"args\""),
        ("launch", json!({ "name": "JOB", "port": other.path }), "does not allow \"port\""),
        ("launch", json!(["X", "job!", [], null, false, null]), "must be an object"),
        ("launch", json!({ "name": "elsewhere/JOB" }), "is configured"),
        ("open", json!({ "port": other.path }), "no port is called"),
        ("describe", json!({ "port": "wpl.toml" }), "no port is called"),
        ("transcript", json!({ "port": "../wpl" }), "no port is called"),
        ("history", json!({ "limit": 1001 }), "at most 1000"),
    ] {
        let error = admin.call(method, params).unwrap_err();
        assert!(error.contains(why), "{method}: {error}");
    }
    admin.send(r#"[{"jsonrpc":"2.0","id":1,"method":"ping"}]"#);
    assert_eq!(admin.read().unwrap()["error"]["code"], -32600);
    admin.send("{");
    assert_eq!(admin.read().unwrap()["error"]["code"], -32700);
}

#[test]
fn a_reservation_keeps_out_everyone_but_the_user_who_made_it() {
    let mut device = Device::new();
    let daemon = daemon_on(&device);
    let (mut admin, mut typist) = (Socket::of(&daemon, "admin"), Socket::of(&daemon, "type"));
    let held = admin.call("reserve", json!({ "port": "board", "for": "1h" })).unwrap();
    for (method, params) in [
        ("type", json!({ "port": "board", "bytes": "no" })),
        ("break", json!({ "port": "board" })),
        ("power", json!({ "port": "board", "action": "on" })),
    ] {
        assert!(typist.call(method, params).unwrap_err().contains("reserved by web user admin"));
    }
    let borrowed = json!({ "port": "board", "bytes": "no", "reservation": held["id"] });
    assert!(typist.call("type", borrowed).unwrap_err().contains("does not allow"));
    admin.call("type", json!({ "port": "board", "bytes": "yes" })).unwrap();
    assert_eq!(device.expect("yes"), b"yes");
}
