//! The `[web]` section, `wpl web` and `wpl demo --web`.

use std::net::TcpListener;

use serde_json::json;

use super::client::Client;
use super::web_section;
use crate::support::{Daemon, Folder, Process, until};

#[test]
fn the_console_is_off_until_a_restart_with_an_address() {
    let daemon = Daemon::start(&Folder::new(), "[web]");
    daemon.wpl(&["web"]).fails(1, "the web console is off");
    daemon.write("wpl.toml", web_section(""));
    assert!(daemon.wpl(&["reload"]).stderr.contains("[web] takes effect at the next restart"));
    daemon.wpl(&["web"]).fails(1, "the web console is off");
}

#[test]
fn unsafe_or_incomplete_settings_are_refused_without_showing_a_password() {
    for (settings, why) in [
        ("listen = '0.0.0.0:8080'", "passwords would cross the network unencrypted"),
        ("listen = '[::]:8080'\ntls_proxy = false", "passwords would cross the network"),
        ("listen = '0.0.0.0:8080'\nurl = 'https://lab'", "passwords would cross the network"),
        ("listen = '0.0.0.0:8080'\ntls_proxy = true", "`tls_proxy` needs the proxy's address"),
        ("listen = '127.0.0.1:80'\ntls_cert = 'cert.pem'", "must be given together"),
        ("listen = 'localhost'", "must be an IP address and a port"),
        ("url = 'lab.example'", "must be an address such as"),
        ("users.ann = { role = 'root' }", "one of \"watch\", \"type\", \"admin\""),
        ("users.ann = { role = 'type', password = 'hunter2' }", "`ann` needs an Argon2 hash"),
        ("users.ann = { role = 'type', password_hash = 'hunter2' }", "`ann` needs an Argon2 hash"),
    ] {
        let folder = Folder::new();
        folder.write("wpl.toml", format!("[web]\n{settings}"));
        let checked = folder.wpl(&["check", "--config", "wpl.toml"]);
        assert!(!checked.stderr.contains("hunter2"), "{}", checked.stderr);
        checked.fails(2, why);
    }
}

#[test]
fn the_daemon_does_not_start_with_a_taken_address_or_an_unusable_certificate() {
    let (folder, taken) = (Folder::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    folder.write("cert.pem", "not a certificate");
    let tls = |cert| format!("listen = '127.0.0.1:0'\ntls_cert = '{cert}'\ntls_key = 'key.pem'");
    for (settings, status, why) in [
        (format!("listen = '{}'", taken.local_addr().unwrap()), 1, "Address already in use"),
        (tls("gone.pem"), 2, "gone.pem: No such file"),
        (tls("cert.pem"), 2, "cert.pem: it is not a certificate"),
    ] {
        folder.write("wpl.toml", format!("[web]\n{settings}"));
        folder.wpl(&["daemon", "--config", "wpl.toml"]).fails(status, why);
    }
    folder.wpl(&["check", "--strict", "--config", "wpl.toml"]).fails(2, "key.pem does not exist");
}

#[test]
fn an_empty_or_overlong_password_gets_no_hash() {
    let folder = Folder::new();
    for password in ["\n", &"x".repeat(513)] {
        let mut command = folder.command(&["web", "--hash-password"]);
        command.stdin(std::fs::File::open(folder.write("typed", password)).unwrap());
        Process::start(command).finish().fails(2, "from 1 to 512 bytes");
    }
}

#[test]
fn the_demo_prints_a_link_and_keeps_its_lines_busy() {
    let folder = Folder::new();
    let mut demo = folder.spawn(&["demo", "--web"]);
    demo.await_text("Ctrl-C");
    let printed = demo.stdout();
    let link = printed.split_whitespace().find_map(|word| word.strip_prefix("http://")).unwrap();
    let (address, token) = link.split_once("/#login=").unwrap();
    let mut client = Client::at(address);
    client.log_in(&json!({ "token": token }));
    let mut socket = client.socket().unwrap();
    socket.call("screen", json!({ "port": "gauge" })).unwrap();
    socket.await_row(" mm ");
    assert_eq!(socket.call("queue.list", json!({})).unwrap().as_array().unwrap().len(), 2);
    until("a good run of the poll", || {
        let runs = socket.call("history", json!({ "kind": "run", "slave": "NIGHTLY" })).unwrap();
        runs.as_array().unwrap().iter().any(|run| run["fault"].is_null())
    });
    demo.signal(rustix::process::Signal::INT);
    assert_eq!(demo.finish().stderr, "");
}
