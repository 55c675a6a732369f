//! Control requests and events through NATS.

use rustix::process::Signal;
use serde_json::json;

use super::nats::Nats;
use crate::support::{Folder, until, until_some};

pub const ECHO: &str = "startup:\nWhile TRUE\nPull message\nSet last $(message)\nEnd\n";
pub const SLAVE: &str = "[slaves.A]\nstart = 'main!'";
const STATUS: &str = r#"{"jsonrpc":"2.0","id":7,"method":"status"}"#;

fn allowing(requests: &str) -> String {
    format!("allow = [{requests}]\n{SLAVE}")
}

#[test]
#[ignore = "needs nats-server"]
fn status_shows_every_host() {
    let nats = Nats::start();
    nats.wpl(&["status"]).fails(1, "no host is in the fleet");
    let hosts = ["north", "South"].map(|name| nats.host(name, ECHO, SLAVE));
    let shown = until_some("both hosts", || {
        let shown: serde_json::Value =
            serde_json::from_str(&nats.wpl(&["status", "--json"]).stdout).ok()?;
        shown.get(1).is_some().then_some(shown)
    });
    for (index, name) in ["north", "South"].into_iter().enumerate() {
        assert_eq!(shown[index]["host"], name);
        assert_eq!(shown[index]["status"]["pid"], hosts[index].process.id());
    }
    until("the listing", || nats.wpl(&["status"]).stdout.contains("\n== South: wpl "));
    let one = nats.wpl(&["--host", "SOUTH", "status", "--json"]).json();
    assert_eq!(one["slaves"][0]["name"], "A");
}

#[test]
#[ignore = "needs nats-server"]
fn by_default_the_fleet_may_only_look() {
    let nats = Nats::start();
    let host = nats.host("rig", ECHO, SLAVE);
    host.await_state("A", "idle");
    assert_eq!(nats.wpl(&["vars", "rig/A", "SLAVE"]).ok(), "A\n");
    nats.wpl(&["--host", "rig", "queue", "list"]).ok();
    nats.wpl(&["--host", "rig", "history"]).ok();
    assert!(nats.wpl(&["logs", "rig/A"]).ok().contains("started at main!"));
    for (request, args) in [
        ("tell", &["tell", "rig/A", "Set", "x", "1"][..]),
        ("post", &["post", "rig/A", "hello"]),
        ("stop", &["stop", "rig/A"]),
        ("launch", &["launch", "rig/B", "main!"]),
        ("reload", &["--host", "rig", "reload"]),
        ("shutdown", &["--host", "rig", "shutdown"]),
    ] {
        nats.wpl(args).fails(1, &format!("does not allow `{request}`"));
    }
    let batch = format!(r#"[{STATUS},{{"jsonrpc":"2.0","id":8,"method":"shutdown"}}]"#);
    let replies = nats.wire().request("wpl.host.rig.call", batch);
    assert!(replies[0]["result"].is_object() && replies[1]["error"].is_object(), "{replies}");
    nats.wpl(&["logs", "rig/A", "--follow"]).fails(1, "only on the host's own socket");
    assert_eq!(host.slave("A")["state"], "idle");
}

#[test]
#[ignore = "needs nats-server"]
fn tell_and_post_reach_a_slave_directly_or_through_another_daemon() {
    let nats = Nats::start();
    let mut far = nats.host(
        "far",
        ECHO,
        &format!("deny = ['Log']\n{}", allowing("'tell', 'post', 'shutdown'")),
    );
    let near = nats.host("near", ECHO, "");
    far.await_state("A", "idle");
    nats.wpl(&["post", "far/A", "first"]).ok();
    until("the message", || nats.wpl(&["tell", "far/a", "-c", "Print $(last)"]).stdout == "first");
    near.wpl(&["post", "far/A", "second"]).ok();
    until("the message", || near.tell("far/A", "Print $(last)") == "second");
    nats.wpl(&["tell", "far/A", "Pull", "x", "0"]).fails(3, "for a message");
    nats.wpl(&["tell", "far/A", "Log", "info", "x"]).fails(1, "Log is disabled");
    nats.wpl(&["tell", "far/B", "Print", "x"]).fails(1, "no slave called");
    nats.wpl(&["post", "nowhere/A", "x"]).fails(1, "nowhere: no host of this name");
    nats.wpl(&["post", "A", "x"]).fails(2, "HOST/NAME");
    nats.wpl(&["--host", "far", "shutdown"]).ok();
    far.process.finish().ok();
}

#[test]
#[ignore = "needs nats-server"]
fn a_long_request_ends_with_its_caller_or_with_its_host() {
    let nats = Nats::start();
    let host = nats.host("rig", ECHO, &allowing("'tell'"));
    let mut caller = nats.spawn(&["tell", "rig/A", "Sleep", "1h"]);
    host.await_command("A", "Sleep");
    caller.signal(Signal::INT);
    caller.finish().fails(8, "withdrawn");
    host.await_command("A", "Pull");

    // Long enough to be renewed.
    nats.wpl(&["tell", "rig/A", "Sleep", "5s"]).ok();

    let mut caller = nats.spawn(&["tell", "rig/A", "Sleep", "1h"]);
    host.await_command("A", "Sleep");
    drop(host);
    caller.finish().fails(1, "may or may not have been done");
}

#[test]
#[ignore = "needs nats-server"]
fn a_malformed_oversized_or_stalled_client_costs_only_itself() {
    let mut nats = Nats::stopped();
    nats.run("max_payload: 4MB");
    let host = nats.host("rig", ECHO, &allowing("'status', 'tell'"));
    let (mut wire, call) = (nats.wire(), "wpl.host.rig.call");
    assert_eq!(wire.request(call, b"\xff{")["error"]["code"], -32700);
    assert_eq!(wire.request(call, "[]")["error"]["code"], -32600);
    let refusal = wire.request(call, vec![b' '; 2 << 20]);
    assert_eq!(refusal["error"]["message"], "a request may hold at most 1 MiB");
    wire.publish(call, "", STATUS);
    wire.publish("wpl.host.rig.nonsense", "", "");
    host.tell("A", "Let big repeat('x', 5000000)");
    nats.wpl(&["tell", "rig/A", "-c", "Print $(big)"]).fails(1, "`max_payload` of 4194304");

    let sleep = json!({ "name": "A", "line": "Sleep 1h" });
    let sleep = json!({ "jsonrpc": "2.0", "id": 9, "method": "tell", "params": sleep });
    wire.publish(call, "reply", sleep.to_string());
    host.await_command("A", "Sleep");
    assert_eq!(nats.wire().request(call, STATUS)["id"], 7);
    let lapsed = std::iter::repeat_with(|| wire.next().1).find(|reply| reply["id"] == 9).unwrap();
    assert_eq!(lapsed["error"]["data"]["fault"], "ABORTED");
    host.await_command("A", "Pull");
}

#[test]
#[ignore = "needs nats-server"]
fn slaves_run_while_nats_is_down_and_the_link_comes_back() {
    let mut nats = Nats::stopped();
    let mut host = nats.candidate("rig", ECHO, SLAVE);
    host.await_log("Connection refused");
    host.await_state("A", "idle");
    nats.run("");
    nats.await_success(&["vars", "rig/A"]);
    nats.kill();
    host.await_log("the link to NATS is down");
    host.wpl(&["post", "other/A", "x"]).fails(1, "the link to NATS is down");
    host.tell("A", "Set kept 7");
    nats.run("");
    assert_eq!(nats.await_success(&["vars", "rig/A", "kept"]), "7\n");
    nats.kill();
    host.process.signal(Signal::TERM);
    host.process.finish().ok();
}

#[test]
#[ignore = "needs nats-server"]
fn a_caller_gives_up_on_a_host_that_has_frozen() {
    let nats = Nats::start();
    let host = nats.host("rig", ECHO, SLAVE);
    host.process.freeze();
    nats.wpl(&["vars", "rig/A"]).fails(1, "rig: it has stopped answering");
}

#[test]
#[ignore = "needs nats-server"]
fn a_second_daemon_of_one_name_waits_for_the_first_to_leave() {
    let nats = Nats::start();
    let first = nats.host("rig", ECHO, "");
    let mut second = nats.candidate("RIG", ECHO, "");
    second.await_log("another daemon is called RIG");
    drop(first);
    second.await_log("joined as RIG");
    assert_eq!(nats.wire().request("wpl.hosts", ""), json!({ "host": "RIG" }));
}

#[test]
#[ignore = "needs nats-server"]
fn starts_and_ends_are_published() {
    let nats = Nats::start();
    let (host, mut wire) = (nats.host("Rig", "startup:\nFail broken", ""), nats.wire());
    wire.subscribe("wpl.events.>");
    host.wpl(&["launch", "B", "main!"]).ok();
    let (subject, start) = wire.next();
    assert_eq!((&*subject, &start["host"]), ("wpl.events.rig.start", &json!("Rig")));
    let (subject, run) = wire.next();
    assert_eq!(subject, "wpl.events.rig.run");
    assert_eq!([&run["slave"], &run["fault"], &run["error"]], ["B", "FAILED", "broken"]);
}

#[test]
fn errors_in_the_fleet_section_are_reported_where_they_are() {
    let folder = Folder::new();
    for (lines, message) in [
        ("url = 'http://h'", "nats://HOST"),
        ("url = 'nats://me:hunter2@h'", "a login does not belong"),
        ("url = 'h'\nallow = ['tel']", "did you mean `tell`"),
        ("url = 'h'\ndeny = ['Lof']", "did you mean `Log`"),
        ("url = 'h'\nfailover = 1", "at least 3s"),
    ] {
        folder.write("wpl.toml", format!("[fleet]\n{lines}"));
        let refused = folder.wpl(&["check", "--config", "wpl.toml"]).fails(2, message);
        assert!(refused.stderr.contains("wpl.toml:") && !refused.stderr.contains("hunter2"));
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_slave_that_the_fleet_launched_stays_under_its_deny_list_when_it_restarts() {
    let nats = Nats::start();
    let config =
        format!("deny = ['System']\n{}\nautostart = false", allowing("'launch', 'status'"));
    let host = nats.host("rig", "System touch touched", &config);
    nats.await_success(&["--host", "rig", "status"]);
    assert_ne!(nats.wpl(&["launch", "rig/A", "--wait"]).status, 0);
    host.await_slave("A", "to restart twice", |slave| slave["restarts"].as_u64() > Some(1));
    assert!(!host.path("touched").exists());
}
