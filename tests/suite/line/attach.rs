//! Watching a daemon's port, and typing on it.

use std::fs::File;
use std::io::Write;
use std::os::unix::net::UnixStream;

use super::{TRANSCRIPT, await_open, daemon_on, is_readable, mode};
use crate::support::{Daemon, Device, Folder, Process, until, until_some};

fn kept_open(script: Option<&str>) -> (Daemon, Device) {
    let (folder, device) = (Folder::new(), Device::new());
    let daemon = daemon_on(&folder, &device.path, "keep_open = true", script);
    await_open(&daemon);
    (daemon, device)
}

/// Runs `wpl attach` on a terminal, does `work` there, and checks that `key` then leaves.
fn on_terminal(daemon: &Daemon, options: &[&str], key: &str, work: impl FnOnce(&mut Device)) {
    let mut terminal = Device::new();
    let mut cooked = mode(&terminal);
    cooked.local_modes |= rustix::termios::LocalModes::ICANON;
    rustix::termios::tcsetattr(&terminal.slave, rustix::termios::OptionalActions::Now, &cooked)
        .unwrap();
    let side = || terminal.slave.try_clone().unwrap();
    let mut command = daemon.command(&[&["attach", "line"], options].concat());
    let mut client = command.stdin(side()).stdout(side()).stderr(side()).spawn().unwrap();
    terminal.expect("Ctrl-] quits");
    work(&mut terminal);
    terminal.send(key);
    assert!(until_some("attach to leave", || client.try_wait().unwrap()).success());
    assert_eq!(mode(&terminal).local_modes, cooked.local_modes);
}

#[test]
fn watching_is_read_only_and_the_line_cannot_query_the_terminal() {
    let (daemon, mut device) = kept_open(None);
    on_terminal(&daemon, &[], "reboot\rq", |terminal| {
        device.send("<\x1b[6n\x1b[1mbold>");
        terminal.expect("<\x1b[1mbold>");
    });
    assert!(!is_readable(&device.master));
}

#[test]
fn typing_reaches_the_device_pauses_no_script_and_is_recorded() {
    let (daemon, mut device) =
        kept_open(Some("Send ready\nExpect forever ping\nSend pong\nSleep forever"));
    device.expect("ready");
    on_terminal(&daemon, &["--write"], "\x1d", |terminal| {
        terminal.send("q\x03\r");
        device.expect("q\x03\r");
        device.send("ping");
        device.expect("pong");
        terminal.expect("ping");
    });
    until("the transcript", || daemon.text(TRANSCRIPT).contains(r#"+ "q\x03\r""#));
}

#[test]
fn piped_input_is_typed_and_a_closed_port_refuses_it() {
    let (daemon, mut device) = kept_open(None);
    let type_on = |daemon: &Daemon| {
        let mut command = daemon.command(&["attach", "line", "--write"]);
        command.stdin(File::open(daemon.write("keys", "version\r")).unwrap());
        Process::start(command).finish()
    };
    type_on(&daemon).ok();
    device.expect("version\r");
    type_on(&daemon_on(&Folder::new(), "./none", "", None)).fails(4, "line: not open");
}

#[test]
fn the_hex_view_shows_both_directions_and_the_sent_view_the_other() {
    let (daemon, mut device) = kept_open(Some("Send AT\nSleep forever"));
    device.expect("AT");
    device.send(b"OK\xff");
    let rows = format!("> {:47}  |AT|\n< {:47}  |OK.|\n", "41 54", "4f 4b ff");
    daemon.spawn(&["attach", "line", "--hex"]).await_text(&rows);
    let mut watcher = daemon.spawn(&["attach", "line", "--sent"]);
    watcher.await_text("AT");
    daemon.wpl(&["shutdown"]).ok();
    assert_eq!(watcher.finish().ok(), "AT");
}

#[test]
fn a_misspelled_port_gets_the_nearest_name() {
    let (daemon, _device) = kept_open(None);
    daemon.wpl(&["attach", "lnie"]).fails(4, "(did you mean `line`?)");
}

#[test]
fn a_watcher_that_never_reads_holds_up_neither_the_script_nor_other_watchers() {
    let (daemon, mut device) = kept_open(Some("Send ready\nExpect forever 'the end'\nSend seen"));
    device.expect("ready");
    let mut dead = UnixStream::connect(daemon.path("wpl.sock")).unwrap();
    writeln!(dead, r#"{{"jsonrpc":"2.0","id":1,"method":"attach","params":{{"port":"line"}}}}"#)
        .unwrap();
    until("the reply", || is_readable(&dead));
    let mut living = daemon.spawn(&["attach", "line"]);
    living.await_text("opened");
    device.send(vec![b'.'; 3 << 20]);
    device.send("the end");
    device.expect("seen");
    living.await_text("the end");
}
