//! Reports the daemon's state to systemd, and pings its watchdog.

use std::ffi::OsStr;
use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::Arc;

use rustix::time::{ClockId, clock_gettime};
use sd_notify::NotifyState;

use super::Daemon;

/// The watchdog is pinged this many times per interval, so that one late ping is not fatal.
const PINGS_PER_INTERVAL: u32 = 3;

/// The connection to the service manager, if there is one.
///
/// The socket stays open, because opening one for each message would miss the watchdog whenever
/// descriptors run out.
#[derive(Clone)]
pub(crate) struct Manager(Option<Arc<(UnixDatagram, SocketAddr)>>);

impl Manager {
    pub fn from_environment() -> Self {
        let opened = std::env::var_os("NOTIFY_SOCKET").and_then(|name| {
            open(&name).inspect_err(|error| tracing::warn!("NOTIFY_SOCKET: {error}")).ok()
        });
        Self(opened.map(Arc::new))
    }

    pub fn ready(&self) {
        self.notify([NotifyState::Ready]);
    }

    pub fn reloading(&self) {
        // The crate's own `monotonic_usec_now` overflows on a 32-bit machine, 36 minutes after boot.
        let now = clock_gettime(ClockId::Monotonic);
        let microseconds = i128::from(now.tv_sec) * 1_000_000 + i128::from(now.tv_nsec) / 1000;
        self.notify([NotifyState::Reloading, NotifyState::MonotonicUsec(microseconds)]);
    }

    pub fn stopping(&self) {
        self.notify([NotifyState::Stopping]);
    }

    /// Pings the watchdog for as long as tasks are scheduled and [`Daemon::probe`] returns.
    pub fn ping_watchdog(&self, daemon: Arc<Daemon>) {
        let (Some(limit), manager) = (sd_notify::watchdog_enabled(), self.clone()) else { return };
        tokio::spawn(async move {
            loop {
                daemon.probe();
                manager.notify([NotifyState::Watchdog]);
                tokio::time::sleep(limit / PINGS_PER_INTERVAL).await;
            }
        });
    }

    fn notify<'a>(&self, states: impl IntoIterator<Item = NotifyState<'a>>) {
        let Some((socket, address)) = self.0.as_deref() else { return };
        let message: String = states.into_iter().map(|state| format!("{state}\n")).collect();
        if let Err(error) = socket.send_to_addr(message.as_bytes(), address) {
            tracing::debug!("cannot notify systemd: {error}");
        }
    }
}

fn open(name: &OsStr) -> io::Result<(UnixDatagram, SocketAddr)> {
    let address = match name.as_encoded_bytes().strip_prefix(b"@") {
        Some(abstract_name) => SocketAddr::from_abstract_name(abstract_name)?,
        None => SocketAddr::from_pathname(name)?,
    };
    let socket = UnixDatagram::unbound()?;
    socket.set_nonblocking(true)?;
    Ok((socket, address))
}

impl Daemon {
    /// Checks for a deadlock by building a status, which takes every lock that slaves share.
    pub(super) fn probe(&self) {
        self.status();
    }
}
