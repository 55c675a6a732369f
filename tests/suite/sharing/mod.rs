//! A port that is shared with people and other tools: the terminal, learning, serving and lending.

mod learning;
mod lending;
mod peers;
mod ports;
mod serving;
mod terminal;

use std::net::TcpStream;

use rustix::termios::tcgetattr;
use serde_json::Value as Json;

use crate::support::terminal::{Session, cooked_terminal};
use crate::support::{Daemon, Device, Folder, until, until_some};

const CTRL_T: &str = "\x14";

/// A daemon with one port, `board`, whose device is reached through the link `./board`.
struct Rig {
    daemon: Daemon,
    device: Device,
}

impl Rig {
    /// `keys` are the port's further keys, and may be followed by other sections.
    fn new(keys: &str) -> Self {
        Self::in_folder(&Folder::new(), keys)
    }

    fn in_folder(folder: &Folder, keys: &str) -> Self {
        let device = plug_in(folder);
        let daemon = Daemon::start(folder, &format!("[ports.board]\ndevice = './board'\n{keys}"));
        Self { daemon, device }
    }

    fn serving(scheme: &str) -> Self {
        Self::new(&format!("serve = ['{scheme}://127.0.0.1:0']"))
    }

    fn port(&self) -> Json {
        self.daemon.status()["ports"][0].clone()
    }

    #[track_caller]
    fn await_port(&self, what: &str, holds: impl Fn(&Json) -> bool) {
        until(&format!("the port {what}"), || holds(&self.port()));
    }

    /// Waits until the port is open, and its clients are in these states.
    #[track_caller]
    fn await_clients(&self, states: &[&str]) {
        self.await_port(&format!("to have clients that are {states:?}"), |port| {
            let clients = port["clients"].as_array().unwrap().iter();
            clients.map(|client| client["state"].as_str().unwrap()).eq(states.iter().copied())
                && (states.is_empty() || port["state"] == "open")
        });
    }

    /// Returns the first address at which the port is served.
    fn url(&self) -> String {
        self.port()["serving"][0].as_str().unwrap().to_owned()
    }

    fn connect(&self) -> Device {
        Device::on(TcpStream::connect(self.url().split_once("://").unwrap().1).unwrap())
    }

    #[track_caller]
    fn await_transcript(&self, text: &str) -> String {
        until_some(&format!("{text:?} in the transcript"), || {
            Some(self.daemon.text("state/transcripts/board.log")).filter(|log| log.contains(text))
        })
    }
}

/// Makes a new device, and points the link `./board` at it.
fn plug_in(folder: &Folder) -> Device {
    let device = Device::new();
    std::fs::remove_file(folder.path("board")).ok();
    std::os::unix::fs::symlink(&device.path, folder.path("board")).unwrap();
    device
}

/// Removes the link first, so that it never leads to another test's terminal.
fn unplug(folder: &Folder, device: Device) {
    std::fs::remove_file(folder.path("board")).unwrap();
    drop(device);
}

fn rate(device: &Device) -> u32 {
    tcgetattr(&device.master).unwrap().output_speed()
}

/// A person at a terminal, who has started `wpl`.
struct User {
    terminal: Device,
    session: Session,
}

impl User {
    fn start(folder: &Folder, args: &[&str]) -> Self {
        let terminal = cooked_terminal();
        Self { session: Session::start(folder.command(args), &terminal), terminal }
    }

    fn connected(folder: &Folder, args: &[&str]) -> Self {
        let mut user = Self::start(folder, args);
        user.sees("connected to");
        user
    }

    #[track_caller]
    fn sees(&mut self, text: &str) -> String {
        String::from_utf8_lossy(&self.terminal.expect(text)).into_owned()
    }

    fn types(&mut self, keys: &str) {
        self.terminal.send(keys);
    }

    /// Presses Ctrl-T, and then `keys`.
    fn commands(&mut self, keys: &str) {
        self.types(&format!("{CTRL_T}{keys}"));
    }

    #[track_caller]
    fn status(&mut self) -> Option<i32> {
        until_some("wpl to end", || self.session.0.try_wait().unwrap()).code()
    }

    #[track_caller]
    fn quits(&mut self) {
        self.commands("q");
        assert_eq!(self.status(), Some(0));
    }
}
