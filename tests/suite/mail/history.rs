//! `wpl history`.

use super::node::{Node, column};
use crate::support::{Daemon, Folder};

const CONFIG: &str = "secrets.pin.file = 'pin'\nscripts.a = 'a.wpl'\n";

fn with_two_runs(config: &str) -> Daemon {
    let folder = Folder::new();
    folder.write("pin", "opensesame");
    folder.write(
        "a.wpl",
        "good:\nReturn\nbad:\nFail \"no luck with $(secret('pin'))\" fault=TIMEOUT",
    );
    let daemon = Daemon::start(&folder, config);
    daemon.wpl(&["launch", "GOOD", "a!good", "--wait"]).ok();
    daemon.wpl(&["launch", "BAD", "a!bad", "--wait"]).fails(3, "no luck");
    daemon
}

#[test]
fn runs_are_recorded_masked_and_filtered() {
    let daemon = with_two_runs(CONFIG);
    let history = |filter: &[&str]| daemon.wpl(&[&["history", "--json"], filter].concat()).json();
    assert_eq!(column(&history(&[]), "error"), ["null", "no luck with [secret]"]);
    for (filter, slaves) in [
        (&["--failed"][..], &["BAD"][..]),
        (&["--slave", "good"], &["GOOD"]),
        (&["--limit", "1"], &["BAD"]),
        (&["--kind", "call"], &[]),
        (&["--port", "line1"], &[]),
        (&["--since", "7d", "--kind", "run"], &["GOOD", "BAD"]),
        (&["--since", "2001-03-01T14:00"], &["GOOD", "BAD"]),
        (&["--since", "2999-01-01"], &[]),
    ] {
        assert_eq!(column(&history(filter), "slave"), slaves, "{filter:?}");
    }
    assert!(daemon.wpl(&["history"]).ok().ends_with("a!bad   TIMEOUT: no luck with [secret]\n"));
    daemon.wpl(&["history", "--since", "lately"]).fails(2, "write a length of time");
    daemon.wpl(&["history", "--limit", "100001"]).fails(2, "at most 100000");
}

#[test]
fn history_outlasts_the_daemon() {
    let daemon = with_two_runs(CONFIG);
    daemon.wpl(&["shutdown"]).ok();
    let history = daemon.wpl(&["history", "--json", "--config", "wpl.toml"]).json();
    assert_eq!(column(&history, "start"), ["a!good", "a!bad"]);
}

#[test]
fn with_no_days_of_history_no_database_is_made() {
    let daemon = with_two_runs(&format!("{CONFIG}daemon.history_days = 0"));
    daemon.wpl(&["shutdown"]).ok();
    assert!(!daemon.path("state/wpl.db").exists());
}

#[test]
fn calls_and_files_are_recorded_at_both_ends_and_so_is_a_call_that_fails() {
    let hub = Node::listening(2, "");
    let leaf = Node::listening(1, &format!("'2:999/2' = {{ port = 'telnet://{}' }}", hub.socket()));
    leaf.queue("2:999/2", "up.pkt", 12_345, &[]);
    leaf.poll().ok();
    hub.await_idle();
    for (node, direction, inbound) in [(&leaf, "send", false), (&hub, "receive", true)] {
        let history = node.wpl(&["history", "--json"]).json();
        let (file, call) = (&history[0], &history[1]);
        assert_eq!(
            (&file["name"], &file["bytes"], &file["direction"]),
            (&"up.pkt".into(), &12_345.into(), &direction.into())
        );
        assert_eq!((&call["inbound"], call["fault"].as_str()), (&inbound.into(), None));
    }

    drop(hub);
    leaf.wpl(&["queue", "poll", "2:999/2"]).ok();
    leaf.poll().fails(1, "2:999/2");
    let failed = leaf.wpl(&["history", "--failed", "--kind", "call", "--json"]).json();
    assert_eq!(column(&failed, "fault"), ["NOCONNECT"]);
}
