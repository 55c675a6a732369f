//! `wpl queue`, and the queue's commands in scripts.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use super::node::{column, names_in};
use crate::support::{Daemon, Folder, Process};

#[test]
fn entries_are_added_listed_and_removed() {
    let daemon = Daemon::start(&Folder::new(), "");
    let (a, b) = (daemon.write("a", "1"), daemon.write("b\x1b[2J", "2"));
    assert_eq!(daemon.wpl(&["queue", "add", "2:0999/2@FidoNet", "a", "b\x1b[2J"]).ok(), "1\n2\n");
    daemon
        .wpl(&[
            "queue",
            "add",
            "Head Office",
            "a",
            "--as",
            "c",
            "--priority",
            "-7",
            "--after",
            "delete",
        ])
        .ok();
    daemon.wpl(&["queue", "poll", "head office"]).ok();

    let listing =
        daemon.wpl(&["queue", "list"]).ok().replace(&format!("{}/", daemon.root().display()), "");
    let rows: Vec<_> =
        listing.lines().map(|row| row.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(
        rows,
        [
            "ID ADDRESS PRIORITY AFTER FILE",
            "1 fidonet#2:999/2 normal keep a",
            "2 fidonet#2:999/2 normal keep b\\e[2J",
            "3 head office -7 delete a as c",
            "4 head office immediate (a poll)"
        ]
    );
    daemon.wpl(&["queue", "remove", "1", "9"]).fails(1, "the queue has no entry 9");
    daemon.wpl(&["queue", "remove", "2", "3"]).ok();
    assert_eq!(column(&daemon.wpl(&["queue", "list", "2:999/2", "--json"]).json(), "id"), ["1"]);
    assert!(a.exists() && b.exists());
}

#[test]
fn a_bad_request_names_its_cause_and_adds_nothing() {
    let daemon = Daemon::start(&Folder::new(), "");
    daemon.write("a", "1");
    for (arguments, status, message) in [
        (&["hub", "a", "missing"][..], 1, "missing: No such file"),
        (&["hub", "."], 1, "not a regular file"),
        (&["hub", "a", "a", "--as", "b"], 2, "exactly one file"),
        (&["hub", "a", "--as", ""], 1, "cannot be sent as"),
        (&["hub", "a", "--priority", "soon"], 2, "is not a priority"),
        (&["hub", "a", "--after", "burn"], 2, "is not keep, delete or truncate"),
        (&[" ", "a"], 2, "is not an address"),
    ] {
        daemon.wpl(&[&["queue", "add"], arguments].concat()).fails(status, message);
    }
    assert_eq!(daemon.wpl(&["queue", "list"]).ok(), "");
}

#[test]
fn a_name_that_is_not_utf_8_is_queued_as_it_is() {
    let daemon = Daemon::start(&Folder::new(), "");
    let name = OsStr::from_bytes(b"caf\xe9");
    daemon.write(name, "1");
    let mut add = daemon.command(&["queue", "add", "hub"]);
    add.arg(name);
    Process::start(add).finish().ok();
    assert!(daemon.wpl(&["queue", "list"]).ok().ends_with("/caf\\xe9\n"));
}

#[test]
fn an_outbound_of_many_pages_is_imported_without_a_daemon_once_its_zone_is_known() {
    let folder = Folder::new();
    let files: Vec<_> = (0..2_500).map(|number| format!("{number}.zip")).collect();
    files.iter().for_each(|name| drop(folder.write(format!("out/{name}"), "")));
    folder.write("out/03e70002.clo", format!("\u{feff}{}\r\nmissing\r\n", files.join("\r\n")));
    let queue =
        |arguments: &[&str]| folder.wpl(&[&["queue", "--config", "wpl.toml"], arguments].concat());

    folder.write("wpl.toml", "");
    queue(&["import", "out"]).fails(1, "does not say which zone");
    folder.write("wpl.toml", "vars.addresses = ['21:1/100']");
    let imported = queue(&["import", "out"]);
    assert!(imported.stderr.contains("missing: no such file"), "{imported:?}");
    assert_eq!(imported.ok(), "entries imported: 2500\n");
    assert_eq!(column(&queue(&["list", "21:999/2", "--json"]).json(), "name"), files);
}

#[test]
fn a_script_sees_which_addresses_are_due() {
    let script = "
        QueueAdd calm test.wpl
        QueueAdd urgent test.wpl priority=crash
        QueueAdd patient test.wpl priority=hold
        QueueAdd busy test.wpl
        QueueBackOff busy 1h
        QueueDue due
        PrintLine $(join(due, ' '))
        FindAddress found 2:9/1@fidonet other#2:9/1 $(['2:9/2', '2:9/1.0'])
        PrintLine \"$(OK) $(found)\"";
    assert_eq!(Folder::new().run_script(script, &[]).ok(), "urgent calm\nTRUE 2:9/1.0\n");
}

#[test]
fn a_session_ends_with_its_scope() {
    let script = "Block\nBeginSession hub\nEnd\nXprSetup zmodem\nXprSend";
    Folder::new().run_script(script, &["--port", "sim:1"]).fails(2, "no session is open");
}

#[test]
fn a_protocol_that_confirms_nothing_may_not_empty_the_queue() {
    let folder = Folder::new();
    let script = "QueueAdd hub test.wpl after=delete\nBeginSession hub\nXprSetup ascii\nXprSend";
    folder.run_script(script, &["--port", "sim:1"]).fails(1, "cannot confirm that a file arrived");
    assert!(folder.path("test.wpl").exists());
}

#[test]
fn wpl_run_opens_no_database_unless_the_script_uses_it() {
    let folder = Folder::new();
    folder.run_script("PrintLine hello", &[]).ok();
    assert_eq!(names_in(&folder, "."), ["test.wpl"]);
    folder.run_script("QueueDue due", &[]).ok();
    assert!(folder.path("state/wpl.db").exists());
}
