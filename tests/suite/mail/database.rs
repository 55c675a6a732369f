//! A database that is damaged, too new, full or locked gives a clear error and is left unharmed.

use super::node::column;
use crate::support::{Daemon, Folder, Process, noise};

const DATABASE: &str = "state/wpl.db";

/// A folder with a configuration, and one entry in its queue.
fn with_an_entry() -> Folder {
    let folder = Folder::new();
    folder.write("wpl.toml", "");
    folder.write("a.wpl", "Sleep forever");
    folder.wpl(&["queue", "add", "hub", "a.wpl", "--config", "wpl.toml"]).ok();

    folder
}

fn open(folder: &Folder) -> rusqlite::Connection {
    rusqlite::Connection::open(folder.path(DATABASE)).unwrap()
}

fn assert_refused_and_untouched(folder: &Folder, message: &str) {
    let before = folder.read(DATABASE);
    let mut daemon = Daemon::start(folder, "slaves.A.start = 'a!'");
    daemon.await_command("A", "Sleep");
    for request in [&["queue", "add", "hub", "wpl.toml"][..], &["queue", "list"], &["history"]] {
        let refusal = daemon.wpl(request).fails(1, message);
        assert!(refusal.stderr.contains(DATABASE), "{refusal:?}");
    }
    assert_eq!(daemon.tell("A", "Print alive"), "alive");
    daemon.wpl(&["shutdown"]).ok();
    daemon.process.finish().ok();
    assert!(folder.read(DATABASE) == before);
}

#[test]
fn a_damaged_database_is_named_and_never_overwritten() {
    let damages: [fn(&mut Vec<u8>); 3] = [
        |file| file[..100].copy_from_slice(&noise(1, 100)),
        |file| file.truncate(5_000),
        |file| file[4096..].fill(0x55),
    ];
    for damage in damages {
        let folder = with_an_entry();
        let mut file = folder.read(DATABASE);
        damage(&mut file);
        folder.write(DATABASE, file);
        assert_refused_and_untouched(&folder, "it is damaged");
    }
}

#[test]
fn a_newer_database_is_named_and_never_overwritten() {
    let folder = with_an_entry();
    open(&folder).execute_batch("PRAGMA user_version = 1000").unwrap();
    assert_refused_and_untouched(&folder, "format 1000, from a newer wpl");
}

#[test]
fn a_disk_that_takes_no_more_is_named_and_costs_no_entry() {
    let folder = with_an_entry();
    let mut cramped = folder.program("sh");
    cramped.args(["-c", "trap '' XFSZ; ulimit -f 200; exec wpl daemon --config wpl.toml"]);
    let daemon = Daemon::adopt(&folder, Process::start(cramped));
    let mut addresses = vec!["hub".to_owned()];
    loop {
        let address = format!("node-{}", addresses.len());
        match daemon.wpl(&["queue", "add", &address, "a.wpl"]) {
            added if added.status == 0 && addresses.len() < 100 => addresses.push(address),
            refused => break drop(refused.fails(1, "whether the disk is full")),
        }
    }
    drop(daemon);
    let entries = folder.wpl(&["queue", "list", "--json", "--config", "wpl.toml"]).json();
    assert_eq!(column(&entries, "address"), addresses);
}

#[test]
fn slaves_run_on_while_the_database_is_held_up() {
    let folder = with_an_entry();
    let other_program = open(&folder);
    other_program.execute_batch("BEGIN IMMEDIATE").unwrap();
    // `wpl run` has one thread for all of its slaves.
    let script = "Launch WRITER write\nPull message\nSleep 50ms\nPrintLine running\nJoin WRITER\nReturn\n\
                  write:\nPost test go\nQueueAdd other a.wpl\nPrintLine added";
    let mut run = folder.spawn_script(script, &[]);
    run.await_text("running");
    drop(other_program);
    assert_eq!(run.finish().ok(), "running\nadded\n");
}
