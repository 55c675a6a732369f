//! The registry of ports: which are configured, who holds each one, and who is waiting.

mod claim;
mod client;
mod deadlock;
mod follower;
mod keep_open;
mod lease;
mod open;
mod power;
mod reservation;
mod status;
#[cfg(test)]
mod tests;
mod wait_list;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::sync::Notify;

pub(crate) use claim::{Claim, Holding};
use client::Clients;
pub(crate) use client::{ClientState, ClientStatus, PortClient};
pub(crate) use follower::Follower;
use keep_open::KeepOpenTask;

pub(super) use lease::PortLease;
use reservation::Reserved;
pub(crate) use reservation::{Reservation, ReservationId, ReservationStatus};
pub(crate) use status::{PortState, PortStatus};
use wait_list::{Key, Slots};

use super::PortConfig;
use crate::base::fault::{Failure, Result};
use crate::base::name::Name;
use crate::base::redact::Redactor;
use crate::transcript::{PortLog, Tap};
use crate::transport::Backends;

/// How often a missing device is retried.
pub(super) const RETRY: Duration = Duration::from_secs(1);

/// All ports of the process. Clones share them.
#[derive(Clone)]
pub(crate) struct Ports(Arc<Shared>);

struct Shared {
    redactor: Redactor,
    backends: Backends,
    entries: Mutex<BTreeMap<Name, Entry>>,
    /// The devices that each slave with lines in use is waiting for. It is locked before `slots`.
    waiting: Mutex<HashMap<Name, Vec<Key>>>,
    slots: Mutex<Slots>,
    /// This is locked after `slots`.
    reservations: Mutex<Vec<Reserved>>,
    /// Notified when a holder releases or offers its port, and when a reservation ends.
    released: Notify,
    /// Whether a serial port stays open after its holder has released it.
    lingers: AtomicBool,
    keep_open_tasks: Mutex<Vec<KeepOpenTask>>,
    tap: Mutex<Option<Tap>>,
}

/// A port that is configured, or that was claimed by its device name.
#[derive(Clone)]
struct Entry {
    config: PortConfig,
    is_configured: bool,
    log: Arc<PortLog>,
    /// This is `None` until the port has had a client or a borrower.
    clients: Option<Arc<Clients>>,
    reservation_queue: Arc<tokio::sync::Mutex<()>>,
    /// The error from the last attempt to open it.
    problem: Option<Failure>,
    /// The number of tasks that hold it, wait for it or watch it.
    users: usize,
}

impl Entry {
    fn new(config: &PortConfig) -> Self {
        let log = Arc::new(PortLog::new(config.name.clone()));
        Self {
            config: config.clone(),
            is_configured: false,
            log,
            clients: None,
            reservation_queue: Arc::default(),
            problem: None,
            users: 0,
        }
    }
}

/// Keeps the port registered while this guard lives.
struct Registration {
    ports: Ports,
    port: Name,
}

impl Drop for Registration {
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
        let backends = Backends::new(redactor.clone());
        let (entries, slots, keep_open_tasks, tap) = Default::default();
        let (waiting, reservations, released, lingers) = Default::default();
        Self(Arc::new(Shared {
            redactor,
            backends,
            entries,
            waiting,
            slots,
            reservations,
            released,
            lingers,
            keep_open_tasks,
            tap,
        }))
    }

    /// Replaces the configured ports. A port that is in use keeps its settings until it is
    /// released.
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
        self.spawn_keep_open_tasks(&configs);
    }

    /// Finds the configured port with this name or device, or else treats `text` as a device.
    pub fn resolve(&self, text: &str, folder: &Path) -> Result<PortConfig> {
        let entries = self.0.entries.lock();
        let configured = entries.values().filter(|entry| entry.is_configured);
        PortConfig::resolve(text, configured.map(|entry| &entry.config), folder)
    }

    /// Closes every port after its output has been sent, and flushes the transcripts.
    pub async fn close_all(&self) {
        self.0.keep_open_tasks.lock().clear();
        self.0
            .entries
            .lock()
            .values()
            .flat_map(|entry| &entry.clients)
            .for_each(|clients| clients.stop_keeping_open());
        self.0.backends.retain(|_| false);
        let open_ports: Vec<_> =
            self.0.slots.lock().values().filter_map(|s| s.open_port.clone()).collect();
        let closing = open_ports.into_iter().map(|open_port| async move {
            if let Err(failure) = open_port.drain_or_discard().await {
                tracing::warn!("{}: {failure}", open_port.log().port);
            }
            // The holders have already been told of any error, or have ended.
            let _ = open_port.close().await;
        });
        join_all(closing).await;
    }

    pub fn redactor(&self) -> &Redactor {
        &self.0.redactor
    }

    fn registration(&self, config: &PortConfig) -> Registration {
        self.with_entry(config, |entry| entry.users += 1);
        Registration { ports: self.clone(), port: config.name.clone() }
    }

    fn with_entry<T>(&self, config: &PortConfig, work: impl FnOnce(&mut Entry) -> T) -> T {
        work(self.0.entries.lock().entry(config.name.clone()).or_insert_with(|| Entry::new(config)))
    }

    /// Sets the reason that `wpl status` gives for why `port` is not open.
    pub(super) fn set_problem(&self, port: &Name, problem: Option<Failure>) {
        if let Some(entry) = self.0.entries.lock().get_mut(port) {
            entry.problem = problem;
        }
    }
}
