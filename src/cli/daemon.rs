//! `wpl daemon`: runs the daemon in the foreground until it is shut down.

use std::path::PathBuf;
use std::sync::Arc;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::client::Remote;
use super::foreground::load_config;
use super::signals::{Received, Signals};
use super::terminal;
use crate::base::fault::{Fault, Result};
use crate::control::default_socket;
use crate::daemon::{Daemon, LoadedConfig, LogFormat, Manager, Role, Secrets, log_as_daemon};
use crate::lang::Report;
use crate::slave::Table;

/// Enough descriptors for the maximum number of slaves, each with a port and a transcript. It is no
/// higher because child programs inherit the limit, and some old ones close every descriptor up to
/// it.
const DESCRIPTORS: u64 = 65_536;

/// Run the daemon in the foreground
#[derive(clap::Args)]
pub(super) struct Serve {
    /// The configuration file. Without one, use `wpl load` and `wpl launch` to start slaves
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The log's format and destination [default: journal under systemd, otherwise text]
    #[arg(long, value_name = "FORMAT")]
    log: Option<LogFormat>,
}

impl Serve {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        log_as_daemon(self.log.unwrap_or_default());
        raise_descriptor_limit();
        let manager = Manager::from_environment();
        let mut signals = Signals::catch()?;
        if self.config.is_none() {
            tracing::info!("there is no --config, so no slave starts automatically");
        }
        let mut report = Report::default();
        let (loaded, table) = load_config(self.config.as_deref(), Secrets::Required, &mut report)?;
        if report.has_errors() {
            return Err(terminal::load_failure(report));
        }
        report.log_warnings();
        let socket = (remote.socket.or_else(|| loaded.config.daemon.socket.clone()))
            .or_else(Remote::socket_from_environment)
            .or_else(default_socket)
            .ok_or_else(|| {
                Fault::Failed.because("another user owns the socket's default folder: use --socket")
            })?;
        let daemon = new_daemon(loaded, table, Role::Service);
        #[cfg(feature = "web")]
        crate::web::start(&daemon).await?;
        daemon.start(socket.clone()).await?;
        tracing::info!("wpl {} is listening on {}", env!("CARGO_PKG_VERSION"), socket.display());
        manager.ready();
        manager.ping_watchdog(daemon.clone());
        loop {
            tokio::select! {
                signal = signals.next() => match signal {
                    Received::HangUp => {
                        manager.reloading();
                        // The outcome has been logged.
                        let _ = daemon.reload().await;
                        manager.ready();
                    }
                    Received::End => break,
                },
                () = daemon.shutdown_requested() => break,
            }
        }
        manager.stopping();
        tracing::info!("shutting down");
        if let Err(failure) = signals.unless_interrupted(daemon.finish()).await {
            tracing::warn!("{failure}");
        }
        Ok(0)
    }
}

fn raise_descriptor_limit() {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let wanted = maximum.map_or(DESCRIPTORS, |maximum| maximum.min(DESCRIPTORS));
    if current.is_some_and(|current| current < wanted)
        && let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), maximum })
    {
        tracing::warn!("cannot raise the limit on descriptors: {error}");
    }
}

/// Creates a daemon, with the optional parts that this build has.
pub(super) fn new_daemon(loaded: LoadedConfig, table: Table, role: Role) -> Arc<Daemon> {
    let daemon = Daemon::new(loaded, table, role);
    #[cfg(feature = "fleet")]
    crate::fleet::member::attach(&daemon);
    daemon
}
