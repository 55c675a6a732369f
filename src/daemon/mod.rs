//! Supervision, schedules, reloading and the control server.

mod attach;
mod back_off;
mod clock;
mod connection;
mod fleet;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod journal;
mod keeper;
mod logging;
mod metrics;
mod records;
mod reload;
mod requests;
mod server;
mod site;
mod socket;
mod status;
mod systemd;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use keeper::Keeper;
pub(crate) use logging::{LogFormat, flush_log, log_as_daemon, log_in_foreground};
pub(crate) use records::Query;
pub(crate) use site::{Secrets, Site, table_for};
pub(crate) use systemd::Manager;

use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::base::time::Time;
use crate::slave::{Runtime, Setup, Table};
use crate::store::Store;

/// A runtime with a configuration. `wpl run` has one too, which supervises nothing.
pub(crate) struct Daemon {
    runtime: Runtime,
    site: Mutex<Arc<Site>>,
    keepers: Mutex<BTreeMap<Name, Keeper>>,
    store: Store,
    role: Role,
    started: Timestamp,
    /// Held through a reload, so that two do not mix.
    reloading: tokio::sync::Mutex<()>,
    /// Asked for by a client or a signal.
    shutdown: CancellationToken,
    /// The slaves have ended, or been given up on.
    unwound: CancellationToken,
    server: Mutex<Option<server::Server>>,
    fleet: Option<Arc<fleet::Link>>,
    membership: Mutex<Option<fleet::Membership>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Service,
    /// For one script or transfer, which works in the process's own folder.
    Foreground,
}

impl Daemon {
    /// Opens no socket and starts no slave.
    pub fn new(site: Site, table: Table, role: Role) -> Arc<Self> {
        let settings = &site.config.daemon;
        let here = std::env::current_dir().unwrap_or_default();
        let (folder, inbound, history_days) = match role {
            Role::Service => (
                site.config.folder.clone(),
                settings.state_dir.join("inbound"),
                settings.history_days,
            ),
            Role::Foreground => (here.clone(), here, 0),
        };
        let runtime =
            Runtime::new(Setup { table, protocols: crate::xpr::built_in(), folder, inbound });
        logging::mask_with(runtime.redactor());
        let store = Store::new(&settings.state_dir, history_days);
        runtime.provide(store.clone());
        records::keep_history(&runtime, store.clone());
        runtime.replace_scripts(site.scripts.clone());
        runtime.set_secrets(site.secrets.clone());
        let fleet = site.config.fleet.clone().map(|config| fleet::Link::provide(config, &runtime));
        let daemon = Arc::new(Self {
            runtime,
            site: Mutex::new(Arc::new(site)),
            keepers: Mutex::default(),
            store,
            role,
            started: Timestamp::now(),
            reloading: tokio::sync::Mutex::default(),
            shutdown: CancellationToken::new(),
            unwound: CancellationToken::new(),
            server: Mutex::default(),
            fleet,
            membership: Mutex::default(),
        });
        daemon.offer_socket();
        if role == Role::Foreground {
            daemon.configure_ports();
        }
        daemon
    }

    /// Takes the socket and the state folder, and starts the configured slaves.
    pub fn start(self: &Arc<Self>, socket: PathBuf) -> Result<()> {
        let site = self.site();
        self.listen(socket::Socket::public(socket, &site.config.daemon.state_dir)?)?;
        site.config.daemon.metrics.map_or(Ok(()), |address| self.serve_metrics(address))?;
        self.configure_ports();
        self.join_fleet();
        self.employ_keepers(&site);
        Ok(())
    }

    pub fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    pub fn site(&self) -> Arc<Site> {
        self.site.lock().clone()
    }

    fn configure_ports(&self) {
        let mut ports = self.site().config.ports.clone();
        // A foreground run leaves alone the ports that it does not use.
        ports.iter_mut().for_each(|port| port.keep_open &= self.role == Role::Service);
        self.runtime.ports().configure(ports);
    }

    /// Waits until a client asks for a shutdown.
    pub async fn shutdown_asked(&self) {
        self.shutdown.cancelled().await;
    }

    /// Unwinds every slave and closes everything. It fails if that takes too long.
    pub async fn finish(&self) -> Result<()> {
        self.shutdown.cancel();
        self.keepers.lock().clear();
        let patience = Time::from(self.site().config.daemon.shutdown_timeout);
        let unwound = patience.deadline().bound(self.runtime.shutdown()).await;
        self.unwound.cancel();
        patience.deadline().bound(self.store.flush()).await;
        self.leave_fleet().await;
        let server = self.server.lock().take();
        if let Some(server) = server {
            server.close().await;
        }
        unwound.ok_or_else(|| {
            let names: Vec<_> =
                self.runtime.slaves().iter().map(|slave| slave.name().to_owned()).collect();
            let who = if names.is_empty() { "the ports".to_owned() } else { names.join(", ") };
            Fault::Timeout
                .because(format!("gave up on {who} after {patience} (`shutdown_timeout`)"))
        })
    }
}
