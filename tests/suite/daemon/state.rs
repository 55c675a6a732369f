//! What the daemon has acknowledged or done is still known after a crash, a restart or a removal.

use crate::support::{Daemon, Folder, Process, until};

fn shut_down(mut daemon: Daemon) {
    daemon.wpl(&["shutdown"]).ok();
    daemon.process.finish().ok();
}

#[test]
fn after_a_shutdown_the_database_is_complete_in_its_one_file() {
    let (folder, copy) = (Folder::new(), Folder::new());
    let daemon = Daemon::start(&folder, "");
    daemon.wpl(&["queue", "add", "hub", "wpl.toml"]).ok();
    shut_down(daemon);
    copy.write("wpl.toml", "");
    copy.write("state/wpl.db", folder.read("state/wpl.db"));
    assert!(copy.wpl(&["queue", "list", "--config", "wpl.toml"]).ok().contains("hub"));
}

#[test]
fn an_entry_that_is_added_after_the_state_folder_was_removed_is_kept() {
    let folder = Folder::new();
    let mut daemon = Daemon::start(&folder, "");
    daemon.wpl(&["queue", "add", "first", "wpl.toml"]).ok();
    std::fs::rename(folder.path("state"), folder.path("removed")).unwrap();
    daemon.wpl(&["queue", "add", "second", "wpl.toml"]).ok();
    daemon.await_log("wpl.db: it was removed or replaced");
    daemon.await_log("daemon.lock was removed, and has been created again");
    shut_down(daemon);
    assert!(folder.wpl(&["queue", "list", "--config", "wpl.toml"]).ok().contains("second"));
}

#[test]
fn a_shell_that_names_the_services_configuration_reaches_the_services_queue() {
    let folder = Folder::new();
    folder.write("wpl.toml", "");
    let mut command = folder.command(&["daemon", "--config", "wpl.toml"]);
    command.env("STATE_DIRECTORY", folder.path("service"));
    let daemon = Daemon::adopt(&folder, Process::start(command));
    folder.wpl(&["queue", "add", "hub", "wpl.toml", "--config", "wpl.toml"]).ok();
    assert!(daemon.wpl(&["queue", "list"]).ok().contains("hub"));
    assert!(!folder.path("state").exists());
}

#[test]
fn a_run_that_a_crash_cut_short_is_in_the_log_the_history_and_the_status() {
    let folder = Folder::new();
    folder.write("a.wpl", "Sleep forever");
    let config = "slaves.A = { start = 'a!', autostart = false }";
    let daemon = Daemon::start(&folder, config);
    daemon.wpl(&["launch", "A"]).ok();
    // The database does its work in order, so the run's start is saved once this is answered.
    daemon.wpl(&["queue", "add", "hub", "a.wpl"]).ok();
    drop(daemon);

    let mut daemon = Daemon::start(&folder, config);
    daemon.await_log("was cut short");
    assert_eq!(daemon.wpl(&["history", "--json"]).json()[0]["fault"], "ABORTED");
    assert_eq!(daemon.slave("A")["last_run"]["fault"], "ABORTED");
}

#[test]
fn a_slaves_last_result_outlives_a_restart() {
    let folder = Folder::new();
    folder.write("a.wpl", "Return 21.5");
    let config = "slaves.A = { start = 'a!', autostart = false, restart = 'never' }";
    let daemon = Daemon::start(&folder, config);
    daemon.wpl(&["launch", "A", "--wait"]).ok();
    let before = daemon.await_slave("A", "to end", |slave| slave["last_run"].is_object());
    shut_down(daemon);
    assert_eq!(Daemon::start(&folder, config).slave("A")["last_run"], before["last_run"]);
}

#[test]
fn a_removed_socket_is_created_again() {
    let daemon = Daemon::start(&Folder::new(), "");
    for _ in 0..2 {
        std::fs::remove_file(daemon.path("wpl.sock")).unwrap();
        until("the new socket", || daemon.wpl(&["status"]).status == 0);
    }
}

#[test]
fn a_client_gives_up_on_a_frozen_daemon() {
    let daemon = Daemon::start(&Folder::new(), "");
    daemon.process.freeze();
    let mut status = daemon.spawn(&["status"]);
    daemon.wpl(&["tell", "--timeout", "1", "A", "Print", "x"]).fails(3, "has not answered within");
    status.finish().fails(3, "has not answered for 10s");
}
