//! The `[daemon]` section.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::document::{Item, Table};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct DaemonConfig {
    /// The control socket, if it is not at the default path.
    pub socket: Option<PathBuf>,
    pub state_dir: PathBuf,
    /// Neither the file nor systemd has set `state_dir`, so a service may be using another folder.
    pub is_state_dir_guessed: bool,
    /// The address at which metrics are served.
    pub metrics: Option<SocketAddr>,
    /// How long history is kept. With 0, none is recorded.
    pub history_days: u16,
    /// How long slaves have to unwind when the daemon shuts down.
    pub shutdown_timeout: Duration,
}

impl DaemonConfig {
    /// Returns the defaults for a configuration file in `folder`.
    pub(super) fn defaults_in(folder: &Path) -> Self {
        let from_systemd = std::env::var_os("STATE_DIRECTORY")
            .and_then(|folders| std::env::split_paths(&folders).next())
            .filter(|first| first.is_absolute());
        Self {
            socket: None,
            is_state_dir_guessed: from_systemd.is_none(),
            state_dir: from_systemd.unwrap_or_else(|| folder.join("state")),
            metrics: None,
            history_days: 90,
            shutdown_timeout: Duration::from_secs(15),
        }
    }

    pub(super) fn read(&mut self, table: &mut Table) {
        self.socket = table.get("socket").and_then(Item::path);
        if let Some(state_dir) = table.get("state_dir").and_then(Item::path) {
            (self.state_dir, self.is_state_dir_guessed) = (state_dir, false);
        }
        self.metrics = table.get("metrics").and_then(socket_address);
        table.set("history_days", &mut self.history_days, |item| item.integer(0..=36_500));
        table.set("shutdown_timeout", &mut self.shutdown_timeout, Item::duration);
    }
}

pub(super) fn socket_address(item: Item) -> Option<SocketAddr> {
    let address = item.text()?.parse().ok();
    address.or_else(|| item.must_be("an IP address and a port, such as \"127.0.0.1:9184\""))
}
