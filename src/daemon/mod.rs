//! Supervision, schedules, reloading and the control server.

mod attach;
mod back_off;
mod clock;
mod connection;
mod file_watch;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod heap;
mod http_listener;
mod journal;
mod loaded;
mod logging;
mod membership;
mod metrics;
mod policy;
mod ports;
mod recent_lines;
mod records;
mod reload;
mod requests;
mod roles;
mod rpc;
mod screen;
mod server;
mod socket;
mod status;
mod supervisor;
mod systemd;
mod watch;
mod web_console;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

pub(crate) use heap::share_one_arena;
pub(crate) use http_listener::HttpListener;
pub(crate) use loaded::{LoadedConfig, Secrets, table_for};
pub(crate) use logging::{
    LogFormat, flush_log, log_as_daemon, log_for_clients_only, log_in_foreground,
};
pub(crate) use membership::FleetMembership;
pub(crate) use policy::Policy;
pub(crate) use records::Query;
pub(crate) use roles::{WebUser, only_reads};
pub(crate) use rpc::{Access, Caller};
use supervisor::Supervisor;
pub(crate) use systemd::Manager;
pub(crate) use web_console::WebConsole;

use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::base::time::Time;
use crate::control::LastRun;
use crate::serve::Servers;
use crate::slave::{Runtime, Setup, Table};
use crate::store::Store;

/// A runtime with a configuration. `wpl run` uses one too, without supervisors.
pub(crate) struct Daemon {
    runtime: Runtime,
    loaded: Mutex<Arc<LoadedConfig>>,
    supervisors: Mutex<BTreeMap<Name, Supervisor>>,
    /// How the configured slaves last ended before this daemon started.
    earlier_runs: Mutex<BTreeMap<Name, LastRun>>,
    port_servers: Servers,
    watchers: watch::Watchers,
    store: Store,
    role: Role,
    started: Timestamp,
    /// Held during a reload, so that two reloads do not interleave.
    reloading: tokio::sync::Mutex<()>,
    /// Cancelled when a client or a signal requests a shutdown.
    pub shutdown: CancellationToken,
    /// Cancelled when the slaves have ended, or the shutdown has timed out.
    pub unwound: CancellationToken,
    server: Mutex<Option<server::Server>>,
    fleet: OnceLock<Box<dyn FleetMembership>>,
    web_console: OnceLock<Arc<dyn WebConsole>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Service,
    /// Runs one script or transfer, in the process's working folder.
    Foreground,
}

impl Daemon {
    /// Creates a daemon without opening a socket or starting a slave.
    pub fn new(loaded: LoadedConfig, table: Table, role: Role) -> Arc<Self> {
        let settings = &loaded.config.daemon;
        let here = std::env::current_dir().unwrap_or_default();
        let (folder, inbound, history_days) = match role {
            Role::Service => (
                loaded.config.folder.clone(),
                settings.state_dir.join("inbound"),
                settings.history_days,
            ),
            Role::Foreground => (here.clone(), here, 0),
        };
        let runtime = Runtime::new(Setup {
            table,
            folder,
            inbound,
            // A daemon receives from strangers, and other accounts may have to read its files.
            applies_modes: matches!(role, Role::Foreground),
            state_dir: std::env::current_dir().unwrap_or_default().join(&settings.state_dir),
        });
        logging::mask_with(runtime.redactor());
        let store = Store::new(&settings.state_dir, history_days);
        runtime.provide(store.clone());
        records::keep_history(&runtime, store.clone());
        runtime.replace_scripts(loaded.scripts.clone());
        runtime.set_secrets(loaded.secrets.clone());

        let daemon = Arc::new(Self {
            runtime,
            loaded: Mutex::new(Arc::new(loaded)),
            supervisors: Mutex::default(),
            earlier_runs: Mutex::default(),
            port_servers: Servers::default(),
            watchers: watch::Watchers::default(),
            store,
            role,
            started: Timestamp::now(),
            reloading: tokio::sync::Mutex::default(),
            shutdown: CancellationToken::new(),
            unwound: CancellationToken::new(),
            server: Mutex::default(),
            fleet: OnceLock::new(),
            web_console: OnceLock::new(),
        });
        daemon.offer_socket();
        if role == Role::Foreground {
            daemon.configure_ports();
        }
        daemon
    }

    /// Locks the socket and the state folder, and starts the configured slaves.
    pub async fn start(self: &Arc<Self>, socket: PathBuf) -> Result<()> {
        let loaded = self.loaded();
        let socket = socket::Socket::public(socket, &loaded.config.daemon.state_dir)?;
        self.recall_earlier_runs().await;
        loaded.config.daemon.metrics.map_or(Ok(()), |address| self.serve_metrics(address))?;
        // The very first request may name a port.
        self.configure_ports();
        self.listen(socket)?;
        self.fleet.get().inspect(|fleet| fleet.join(self.clone()));
        heap::trim_after_events(&self.runtime);
        self.update_supervisors(&loaded);
        Ok(())
    }

    pub fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    pub fn loaded(&self) -> Arc<LoadedConfig> {
        self.loaded.lock().clone()
    }

    fn configure_ports(&self) {
        let mut ports = self.loaded().config.ports.clone();
        // A foreground run does not touch the ports that it does not use.
        ports.iter_mut().for_each(|port| port.keep_open &= self.role == Role::Service);
        self.runtime.ports().configure(ports);
        if self.role == Role::Service {
            self.watchers.configure(&self.runtime, &self.loaded().config);
            self.port_servers.configure(self.runtime.ports(), &self.loaded().config.served);
        }
    }

    /// Waits until a client requests a shutdown.
    pub async fn shutdown_requested(&self) {
        self.shutdown.cancelled().await;
    }

    /// Stops every slave and closes everything. It fails if that exceeds `shutdown_timeout`.
    pub async fn finish(&self) -> Result<()> {
        self.shutdown.cancel();
        self.supervisors.lock().clear();
        self.watchers.stop();
        self.port_servers.close().await;
        let timeout = Time::from(self.loaded().config.daemon.shutdown_timeout);
        let unwound = timeout.deadline().timeout(self.runtime.shutdown()).await;
        self.unwound.cancel();
        timeout.deadline().timeout(self.store.close()).await;
        if let Some(fleet) = self.fleet.get() {
            fleet.leave().await;
        }
        let server = self.server.lock().take();
        if let Some(server) = server {
            server.close().await;
        }
        unwound.ok_or_else(|| {
            let names: Vec<_> =
                self.runtime.slaves().iter().map(|slave| slave.name().to_owned()).collect();
            let who = if names.is_empty() { "the ports".to_owned() } else { names.join(", ") };
            Fault::Timeout.because(format!("gave up on {who} after {timeout} (`shutdown_timeout`)"))
        })
    }
}
