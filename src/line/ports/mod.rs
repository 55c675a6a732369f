//! Every port of the process: which are configured, who holds each, and who is next.

mod claim;
mod keeper;
mod open;
mod queue;
mod status;
#[cfg(test)]
mod tests;
mod turn;
mod watcher;

use std::collections::{BTreeMap, HashSet};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;

pub(crate) use claim::Claim;
use keeper::Keeper;
use open::Backends;
use queue::Slots;
pub(crate) use status::{PortState, PortStatus};
pub(super) use turn::Turn;

use super::PortConfig;
use super::record::Record;
use crate::base::fault::{Failure, Result};
use crate::base::name::Name;
use crate::base::redact::Redactor;

/// How often a missing device is looked for.
pub(super) const RETRY: Duration = Duration::from_secs(1);

/// The ports. Clones share them.
#[derive(Clone)]
pub(crate) struct Ports(Arc<Shared>);

struct Shared {
    redactor: Redactor,
    backends: Backends,
    entries: Mutex<BTreeMap<Name, Entry>>,
    slots: Mutex<Slots>,
    keepers: Mutex<Vec<Keeper>>,
}

/// A port that is configured, or claimed by its device.
#[derive(Clone)]
struct Entry {
    config: PortConfig,
    is_configured: bool,
    record: Arc<Record>,
    /// Why it could not be opened at the last try.
    problem: Option<Failure>,
    /// How many hold it, wait for it or watch it.
    users: usize,
}

impl Entry {
    fn new(config: &PortConfig) -> Self {
        let record = Arc::new(Record::new(config.name.clone()));
        Self { config: config.clone(), is_configured: false, record, problem: None, users: 0 }
    }
}

/// Keeps a port's entry in being.
struct Interest {
    ports: Ports,
    port: Name,
}

impl Drop for Interest {
    fn drop(&mut self) {
        let mut entries = self.ports.0.entries.lock();
        let Some(entry) = entries.get_mut(&self.port) else { return };
        entry.users -= 1;
        if entry.users == 0 {
            entry.problem = None;
            if !entry.is_configured {
                entries.remove(&self.port);
            }
        }
    }
}

impl Ports {
    pub fn new(redactor: Redactor) -> Self {
        let (backends, entries, slots, keepers) = Default::default();
        Self(Arc::new(Shared { redactor, backends, entries, slots, keepers }))
    }

    /// Makes these the configured ports. One that is in use keeps its settings until released.
    pub fn configure(&self, configs: Vec<PortConfig>) {
        let mut entries = self.0.entries.lock();
        entries.values_mut().for_each(|entry| entry.is_configured = false);
        for config in &configs {
            let entry = entries.entry(config.name.clone()).or_insert_with(|| Entry::new(config));
            (entry.config, entry.is_configured) = (config.clone(), true);
        }
        entries.retain(|_, entry| entry.is_configured || entry.users > 0);
        let devices: HashSet<_> = entries.values().map(|entry| &entry.config.device).collect();
        self.0.backends.retain(|device| devices.contains(device));
        drop(entries);
        self.employ_keepers(&configs);
    }

    /// The configured port with this name or device, or else the bare device.
    pub fn resolve(&self, text: &str, folder: &Path) -> Result<PortConfig> {
        let entries = self.0.entries.lock();
        let configured = entries.values().filter(|entry| entry.is_configured);
        PortConfig::resolve(text, configured.map(|entry| &entry.config), folder)
    }

    /// Closes every port, after its output has left, and completes the transcripts.
    pub async fn close_all(&self) {
        self.0.keepers.lock().clear();
        self.0.backends.retain(|_| false);
        let links: Vec<_> = self.0.slots.lock().values().filter_map(|s| s.link.clone()).collect();
        let closing = links.into_iter().map(|link| async move {
            // Their holders have been told of any failure, or have gone.
            let _ = link.drain().await;
            let _ = link.close().await;
        });
        join_all(closing).await;
    }

    pub(super) fn redactor(&self) -> &Redactor {
        &self.0.redactor
    }

    fn interest(&self, config: &PortConfig) -> Interest {
        self.with_entry(config, |entry| entry.users += 1);
        Interest { ports: self.clone(), port: config.name.clone() }
    }

    fn with_entry<T>(&self, config: &PortConfig, work: impl FnOnce(&mut Entry) -> T) -> T {
        work(self.0.entries.lock().entry(config.name.clone()).or_insert_with(|| Entry::new(config)))
    }

    /// Sets what the status gives as the reason why `port` is not open.
    pub(super) fn set_problem(&self, port: &Name, problem: Option<Failure>) {
        if let Some(entry) = self.0.entries.lock().get_mut(port) {
            entry.problem = problem;
        }
    }
}
