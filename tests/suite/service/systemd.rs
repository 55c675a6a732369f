//! The units, and what the daemon tells systemd and the journal.

use std::os::unix::net::UnixDatagram;
use std::process::Command;

use rustix::process::Signal;
use rustix::time::{ClockId, clock_gettime};

use crate::support::{Daemon, Folder, Process, ROOT, TIMEOUT};

/// Acts as systemd's end of a datagram socket.
pub struct Inbox(UnixDatagram);

impl Inbox {
    /// Passes the socket's path to `command` in the environment `variable`.
    pub fn attach(folder: &Folder, command: &mut Command, variable: &str) -> Self {
        let socket = UnixDatagram::bind(folder.path(variable)).unwrap();
        socket.set_read_timeout(Some(TIMEOUT)).unwrap();
        command.env(variable, folder.path(variable));
        Self(socket)
    }

    pub fn discard_waiting(&self) {
        while rustix::net::recv(&self.0, &mut [0; 1], rustix::net::RecvFlags::DONTWAIT).is_ok() {}
    }

    /// Returns the next message that contains `text`.
    #[track_caller]
    pub fn await_message(&self, text: &str) -> String {
        let mut buffer = [0; 4096];
        let messages = std::iter::repeat_with(|| {
            let length = self.0.recv(&mut buffer).unwrap();
            String::from_utf8_lossy(&buffer[..length]).into_owned()
        });
        messages.take(2000).find(|message| message.contains(text)).expect(text)
    }
}

#[test]
fn systemd_is_notified_of_readiness_reloads_and_the_end_and_the_watchdog_is_fed() {
    let folder = Folder::new();
    folder.write("wpl.toml", "");
    let mut command = folder.command(&["daemon", "--config", "wpl.toml"]);
    let systemd = Inbox::attach(&folder, command.env("WATCHDOG_USEC", "300000"), "NOTIFY_SOCKET");
    let mut daemon = Process::start(command);
    assert_eq!(systemd.await_message(""), "READY=1\n");
    (0..3).for_each(|_| drop(systemd.await_message("WATCHDOG=1\n")));
    let uptime = || clock_gettime(ClockId::Monotonic).tv_sec;
    let before = uptime();
    daemon.signal(Signal::HUP);
    let message = systemd.await_message("RELOADING=1\n");
    let sent: i64 = message.split_once("MONOTONIC_USEC=").unwrap().1.trim().parse().unwrap();
    assert!((before..=uptime()).contains(&(sent / 1_000_000)), "{message}");
    systemd.await_message("READY=1\n");
    daemon.signal(Signal::TERM);
    systemd.await_message("STOPPING=1\n");
    daemon.finish().ok();
}

#[test]
fn a_bad_configuration_exits_with_the_status_that_prevents_a_restart() {
    let folder = Folder::new();
    folder.write("wpl.toml", "[slaves.A]\nstart = 'absent!'");
    let status = folder.wpl(&["daemon", "--config", "wpl.toml"]).status;
    for unit in ["wpl.service", "user/wpl.service"] {
        assert!(shipped(unit).contains(&format!("\nRestartPreventExitStatus={status}\n")));
    }
}

/// Starts a daemon whose `JOURNAL_STREAM` names this file, as systemd names its connection.
fn with_journal_stream(folder: &Folder, file: &str) -> (Process, Inbox) {
    folder.write("a.wpl", "Log warn \"one\\ntwo $(secret('key'))\"\nSleep 1h");
    folder.write("key", "hunter2");
    folder.write("wpl.toml", "[secrets]\nkey = { file = 'key' }\n[slaves.A]\nstart = 'a!'");
    let line =
        format!("exec 3>&2; JOURNAL_STREAM=$(stat -Lc %d:%i {file}) exec wpl daemon -c wpl.toml");
    let mut command = folder.program("sh");
    let journal = Inbox::attach(folder, command.args(["-c", &line]), "WPL_JOURNAL_SOCKET");
    (Process::start(command), journal)
}

#[test]
fn the_log_goes_to_the_journal_with_fields_if_standard_error_does() {
    let folder = Folder::new();
    let (daemon, journal) = with_journal_stream(&folder, "/dev/fd/3");
    let entry = journal.await_message("two");
    let fields = "SYSLOG_IDENTIFIER=wpl\nPRIORITY=4\nWPL_SLAVE=A\nMESSAGE=A: one\\ntwo ";
    assert!(entry.starts_with(fields) && !entry.contains("hunter2"), "{entry}");
    assert_eq!(daemon.stderr(), "");

    let folder = Folder::new();
    let (daemon, _journal) = with_journal_stream(&folder, "wpl.toml");
    Daemon::adopt(&folder, daemon).await_log("WARN  A: one");
}

fn shipped(name: &str) -> String {
    std::fs::read_to_string(format!("{ROOT}/systemd/{name}")).unwrap()
}

/// Runs `systemd-analyze` on a copy of a unit that names the binary under test.
fn analyze(unit: &str, args: &[&str]) -> String {
    let folder = Folder::new();
    let copy = folder
        .write("wpl.service", shipped(unit).replace("/usr/bin/wpl", env!("CARGO_BIN_EXE_wpl")));
    let mut command = folder.program("systemd-analyze");
    command.args(args).arg(copy).env("XDG_RUNTIME_DIR", folder.root());
    let finished = Process::start(command).finish();
    // An unknown setting is only a warning.
    assert!(!finished.stderr.contains("wpl.service"), "{}", finished.stderr);
    finished.ok()
}

#[test]
#[ignore = "needs systemd"]
fn systemd_finds_no_fault_in_the_units() {
    analyze("wpl.service", &["verify", "--man=no"]);
    analyze("user/wpl.service", &["--user", "verify", "--man=no"]);
}

#[test]
#[ignore = "needs systemd"]
fn the_system_units_exposure_is_under_three() {
    let report = analyze("wpl.service", &["security", "--offline=yes", "--threshold=29"]);
    assert!(report.contains("Overall exposure level"), "{report}");
}
