//! A real daemon in a test's folder.

use std::ops::Deref;

use serde_json::Value as Json;

use super::{Folder, Process, until, until_some};

/// A running daemon, which is killed when dropped. It dereferences to its folder, whose methods run
/// clients.
pub struct Daemon {
    pub process: Process,
    folder: Folder,
}

impl Daemon {
    /// Writes `wpl.toml`, and waits until the daemon listens.
    #[track_caller]
    pub fn start(folder: &Folder, config: &str) -> Self {
        folder.write("wpl.toml", config);
        Self::adopt(folder, folder.spawn(&["daemon", "--config", "wpl.toml"]))
    }

    /// A daemon whose one slave, `A`, runs this script.
    #[track_caller]
    pub fn with_script(script: &str) -> Self {
        let folder = Folder::new();
        folder.write("a.wpl", script);
        let daemon = Self::start(&folder, "[slaves.A]\nstart = 'a!'\nrestart = 'never'");
        daemon.await_slave("A", "to start", |slave| slave["state"] != "stopped");
        daemon
    }

    /// Waits until a daemon that was started in another way listens.
    #[track_caller]
    pub fn adopt(folder: &Folder, mut process: Process) -> Self {
        process.await_text("is listening on");
        Self { process, folder: folder.clone() }
    }

    /// Returns the log so far. A separate thread writes it, so the latest lines may be missing.
    pub fn log(&self) -> String {
        self.process.stderr()
    }

    #[track_caller]
    pub fn await_times_logged(&self, text: &str, times: usize) {
        until(&format!("{text:?} in the log"), || self.log().matches(text).count() >= times);
        assert_eq!(self.log().matches(text).count(), times, "{text}");
    }

    #[track_caller]
    pub fn await_log(&mut self, text: &str) {
        self.process.await_text(text);
    }

    #[track_caller]
    pub fn status(&self) -> Json {
        self.wpl(&["status", "--json"]).json()
    }

    /// A slave's status, or `null` if it is not listed.
    #[track_caller]
    pub fn slave(&self, name: &str) -> Json {
        let status = self.status();
        status["slaves"]
            .as_array()
            .unwrap()
            .iter()
            .find(|slave| slave["name"] == name)
            .cloned()
            .unwrap_or_default()
    }

    #[track_caller]
    pub fn await_slave(&self, name: &str, what: &str, holds: impl Fn(&Json) -> bool) -> Json {
        until_some(&format!("{name} {what}"), || Some(self.slave(name)).filter(&holds))
    }

    #[track_caller]
    pub fn await_state(&self, name: &str, state: &str) -> Json {
        self.await_slave(name, &format!("to be {state}"), |slave| slave["state"] == state)
    }

    /// Waits until a slave is waiting in this command.
    #[track_caller]
    pub fn await_command(&self, name: &str, command: &str) -> Json {
        self.await_slave(name, &format!("in {command}"), |slave| {
            slave["command"] == command && slave["state"] != "blocked"
        })
    }

    /// Runs a line of script with `wpl tell`, checks that it succeeds, and returns its output.
    #[track_caller]
    pub fn tell(&self, name: &str, line: &str) -> String {
        self.wpl(&["tell", name, "-c", line]).ok()
    }
}

impl Deref for Daemon {
    type Target = Folder;

    fn deref(&self) -> &Folder {
        &self.folder
    }
}
