//! `wpl top` on a terminal.

use rustix::process::{Pid, Signal, kill_process};
use rustix::termios::{LocalModes, tcgetattr};

use crate::support::terminal::{Session, cooked_terminal};
use crate::support::{Daemon, Device, Folder, Tmux, until_some};

const LEAVE_SCREEN: &str = "\x1b[?1049l";
const SHOW_CURSOR: &str = "\x1b[?25h";

/// A daemon with one slave, whose state is shown in colour.
fn daemon() -> Daemon {
    let daemon = Daemon::with_script("Sleep 1h");
    daemon.await_state("A", "waiting");
    daemon
}

fn start(folder: &Folder, no_color: &str) -> (Device, Session) {
    let (terminal, mut command) =
        (cooked_terminal(), folder.command(&["top", "--interval", "50ms"]));
    command.env("NO_COLOR", no_color);
    let session = Session::start(command, &terminal);
    (terminal, session)
}

fn is_cooked(terminal: &Device) -> bool {
    tcgetattr(&terminal.master).unwrap().local_modes.contains(LocalModes::ICANON | LocalModes::ECHO)
}

fn status_of(session: &mut Session) -> Option<i32> {
    until_some("wpl top to end", || session.0.try_wait().unwrap()).code()
}

#[test]
fn the_terminal_is_given_back_however_the_screen_ends() {
    let daemon = daemon();
    let signals = [Signal::TERM, Signal::INT, Signal::HUP, Signal::QUIT];
    for ending in ["q", "\x03"].map(Ok).into_iter().chain(signals.map(Err)) {
        let (mut terminal, mut session) = start(&daemon, "");
        terminal.expect("waiting");
        assert!(!is_cooked(&terminal));
        match ending {
            Ok(key) => terminal.send(key),
            Err(signal) => kill_process(Pid::from_child(&session.0), signal).unwrap(),
        }
        terminal.expect(SHOW_CURSOR);
        terminal.expect(LEAVE_SCREEN);
        assert_eq!(status_of(&mut session), Some(0), "{ending:?}");
        assert!(is_cooked(&terminal), "{ending:?}");
    }
}

#[test]
fn a_terminal_that_goes_away_ends_the_screen_without_a_panic() {
    let daemon = daemon();
    let (mut terminal, mut session) = start(&daemon, "");
    terminal.expect("waiting");
    drop(terminal);
    assert!(matches!(status_of(&mut session), Some(0 | 1)));
}

#[test]
fn no_color_takes_the_colours_and_leaves_the_highlight() {
    let daemon = daemon();
    for (no_color, is_coloured) in [("", true), ("1", false)] {
        let (mut terminal, _session) = start(&daemon, no_color);
        let drawn = String::from_utf8(terminal.expect("Sleep")).unwrap();
        assert_eq!(drawn.contains("\x1b[38;"), is_coloured, "{drawn:?}");
        assert!(drawn.contains("\x1b[7m"), "{drawn:?}");
    }
}

#[test]
fn a_stuck_daemon_is_reported_and_does_not_hold_up_the_keys() {
    let daemon = daemon();
    let (mut terminal, mut session) = start(&daemon, "");
    terminal.expect("waiting");
    daemon.process.freeze();
    terminal.expect("Cannot reach the daemon");
    terminal.send("q");
    terminal.expect(LEAVE_SCREEN);
    assert_eq!(status_of(&mut session), Some(0));
}

#[test]
fn without_a_terminal_or_a_daemon_it_says_so() {
    let folder = Folder::new();
    folder.wpl(&["top"]).fails(2, "needs a terminal");
    folder.wpl(&["top", "--interval", "0"]).fails(2, "50ms or more");
    let (mut terminal, mut session) = start(&folder, "1");
    assert!(!terminal.expect("no daemon is listening").contains(&0x1b));
    assert_eq!(status_of(&mut session), Some(1));
}

#[test]
#[ignore = "needs tmux"]
fn the_screen_follows_traffic_its_own_size_and_a_restart_of_the_daemon() {
    let (mut device, folder) = (Device::new(), Folder::new());
    folder.write("a.wpl", "BeginTransfer\nUpdate file=rom.bin size=4000 bytes=1000\nSleep 1h");
    let config = format!(
        "[ports.board]\ndevice = '{}'\n[slaves.FLASH]\nstart = 'a!'\nport = 'board'",
        device.path
    );
    let daemon = Daemon::start(&folder, &config);
    let tmux = Tmux(folder.clone());
    tmux.run(&["new-session", "-d", "-x", "150", "-y", "40", "wpl top"]);
    tmux.await_screen(&["FLASH", "rom.bin", "25%", "DEVICE", "board in, peak 0 B/s"], &[]);
    device.send([b'x'; 2000]);
    tmux.await_screen(&["2.0 kB", "board in, peak"], &["board in, peak 0 B/s"]);
    tmux.run(&["resize-window", "-x", "40", "-y", "10"]);
    tmux.await_screen(&["FLASH", "board", "25%"], &["DEVICE", "peak"]);
    drop(daemon);
    tmux.await_screen(&["Cannot reach the daemon"], &[]);
    let _daemon = Daemon::start(&folder, &config.replace("FLASH", "AGAIN"));
    tmux.await_screen(&["AGAIN"], &["Cannot reach the daemon", "FLASH"]);
}
