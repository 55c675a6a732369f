//! The limit on descriptors, and running into it.

use std::os::unix::net::UnixStream;

use super::metrics::{METRICS, Monitor};
use super::systemd::Inbox;
use crate::support::{Daemon, Device, Folder, Process, until};

const LIMITED: &str = "ulimit -Sn 40 && ulimit -Hn $0 && exec wpl daemon --config wpl.toml";

#[test]
fn the_daemon_raises_its_limit() {
    let folder = Folder::new();
    folder.write("wpl.toml", METRICS);
    let mut command = folder.program("sh");
    command.args(["-c", LIMITED, "500"]);
    let daemon = Daemon::adopt(&folder, Process::start(command));
    assert_eq!(Monitor::of(&daemon).value("process_max_fds"), Some(500.0));
}

#[test]
fn while_descriptors_have_run_out_lines_and_the_watchdog_go_on() {
    let (folder, mut device) = (Folder::new(), Device::new());
    folder.write(
        "a.wpl",
        "While TRUE\nSend ready;\nExpect forever ping\nTry FOpen file a.wpl r\nSend \"$(OK) $(ERROR);\"\nEnd",
    );
    folder
        .write("wpl.toml", format!("{METRICS}[slaves.A]\nstart = 'a!'\nport = '{}'", device.path));
    let mut command = folder.program("sh");
    command.args(["-c", LIMITED, "60"]).env("WATCHDOG_USEC", "300000");
    let systemd = Inbox::attach(&folder, &mut command, "NOTIFY_SOCKET");
    let mut daemon = Daemon::adopt(&folder, Process::start(command));
    device.expect("ready;");

    let monitor = Monitor::of(&daemon);
    let clients: Vec<_> =
        (0..100).map(|_| UnixStream::connect(folder.path("wpl.sock")).unwrap()).collect();
    daemon.await_log("cannot accept a client for now");
    let scraper = monitor.connect();
    // The daemon's start-up work may still release a descriptor, until a waiting client takes it.
    until("a file not to open", || {
        device.send("ping");
        String::from_utf8(device.expect("ready;")).unwrap().contains("too many open files")
    });
    systemd.discard_waiting();
    systemd.await_message("WATCHDOG=1");

    drop((clients, scraper));
    assert_eq!(daemon.slave("A")["restarts"], 0);
    assert_eq!(monitor.get("/health").0, 200);
    until("a file to open again", || {
        device.send("ping");
        device.expect("ready;").starts_with(b"TRUE")
    });
}
