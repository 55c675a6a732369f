//! `wpl daemon`: serves in the foreground until it is told to end.

use std::path::PathBuf;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::client::Remote;
use super::foreground::load_site;
use super::signals::{Received, Signals};
use super::terminal;
use crate::base::fault::{Fault, Result};
use crate::control::default_socket;
use crate::daemon::{Daemon, LogFormat, Manager, Role, Secrets, log_as_daemon};
use crate::lang::Report;

/// Enough for the most slaves, each with a port and a transcript. Programs inherit the limit, and
/// some old ones close every descriptor up to it, so it goes no higher.
const DESCRIPTORS: u64 = 65_536;

/// Run the daemon, in the foreground
#[derive(clap::Args)]
pub(super) struct Serve {
    /// The configuration; without one, slaves come only from `wpl load` and `wpl launch`
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where the log goes, and in what form [default: journal under systemd, else text]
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
            tracing::info!("there is no --config, so no slave starts by itself");
        }
        let mut report = Report::default();
        let (site, table) = load_site(self.config.as_deref(), Secrets::Required, &mut report)?;
        if report.has_errors() {
            return Err(terminal::refusal(report));
        }
        report.log_warnings();
        let socket = (remote.socket.or_else(|| site.config.daemon.socket.clone()))
            .or_else(Remote::socket_from_environment)
            .or_else(default_socket)
            .ok_or_else(|| {
                Fault::Failed.because("another user owns the socket's default folder: use --socket")
            })?;
        let daemon = Daemon::new(site, table, Role::Service);
        daemon.start(socket.clone())?;
        tracing::info!("wpl {} is listening on {}", env!("CARGO_PKG_VERSION"), socket.display());
        manager.ready();
        manager.feed_watchdog(daemon.clone());
        loop {
            tokio::select! {
                signal = signals.next() => match signal {
                    Received::HangUp => {
                        manager.reloading();
                        // The log has what came of it.
                        let _ = daemon.reload().await;
                        manager.ready();
                    }
                    Received::End => break,
                },
                () = daemon.shutdown_asked() => break,
            }
        }
        manager.stopping();
        tracing::info!("shutting down");
        if let Err(failure) = signals.unless_ended(daemon.finish()).await {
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
