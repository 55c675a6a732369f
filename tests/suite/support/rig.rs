//! A daemon with one port, whose device the test plays.

use std::net::TcpStream;

use serde_json::Value as Json;

use super::{Daemon, Device, Folder, until, until_some};

/// A daemon with one port, `board`, whose device is reached through the link `./board`.
pub struct Rig {
    pub daemon: Daemon,
    pub device: Device,
}

impl Rig {
    /// `keys` are the port's further keys, and may be followed by other sections.
    pub fn new(keys: &str) -> Self {
        Self::in_folder(&Folder::new(), keys)
    }

    pub fn in_folder(folder: &Folder, keys: &str) -> Self {
        let device = plug_in(folder);
        let daemon = Daemon::start(folder, &format!("[ports.board]\ndevice = './board'\n{keys}"));
        Self { daemon, device }
    }

    pub fn serving(scheme: &str) -> Self {
        Self::new(&format!("serve = ['{scheme}://127.0.0.1:0']"))
    }

    pub fn port(&self) -> Json {
        self.daemon.status()["ports"][0].clone()
    }

    #[track_caller]
    pub fn await_port(&self, what: &str, holds: impl Fn(&Json) -> bool) {
        until(&format!("the port {what}"), || holds(&self.port()));
    }

    /// Waits until the port is open, and its clients are in these states.
    #[track_caller]
    pub fn await_clients(&self, states: &[&str]) {
        self.await_port(&format!("to have clients that are {states:?}"), |port| {
            let clients = port["clients"].as_array().unwrap().iter();
            clients.map(|client| client["state"].as_str().unwrap()).eq(states.iter().copied())
                && (states.is_empty() || port["state"] == "open")
        });
    }

    /// Returns the first address at which the port is served.
    pub fn url(&self) -> String {
        self.port()["serving"][0].as_str().unwrap().to_owned()
    }

    pub fn connect(&self) -> Device {
        Device::on(TcpStream::connect(self.url().split_once("://").unwrap().1).unwrap())
    }

    #[track_caller]
    pub fn await_transcript(&self, text: &str) -> String {
        until_some(&format!("{text:?} in the transcript"), || {
            Some(self.daemon.text("state/transcripts/board.log")).filter(|log| log.contains(text))
        })
    }
}

/// Makes a new device, and points the link `./board` at it.
pub fn plug_in(folder: &Folder) -> Device {
    let device = Device::new();
    std::fs::remove_file(folder.path("board")).ok();
    std::os::unix::fs::symlink(&device.path, folder.path("board")).unwrap();
    device
}

/// Removes the link first, so that it never leads to another test's terminal.
pub fn unplug(folder: &Folder, device: Device) {
    std::fs::remove_file(folder.path("board")).unwrap();
    drop(device);
}
