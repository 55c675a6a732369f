//! Tells systemd how the daemon is, and feeds its watchdog.

use std::ffi::OsStr;
use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::Arc;

use sd_notify::NotifyState;

use super::Daemon;

/// The watchdog is fed this many times within its limit, so that a late meal is not fatal.
const MEALS: u32 = 3;

/// The service manager, if one listens.
///
/// Its socket stays open, since opening one for each message would starve the watchdog whenever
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
        self.tell([NotifyState::Ready]);
    }

    pub fn reloading(&self) {
        self.tell([NotifyState::Reloading].into_iter().chain(NotifyState::monotonic_usec_now()));
    }

    pub fn stopping(&self) {
        self.tell([NotifyState::Stopping]);
    }

    /// Feeds the watchdog for as long as tasks get their turn and [`Daemon::probe`] returns.
    pub fn feed_watchdog(&self, daemon: Arc<Daemon>) {
        let (Some(limit), manager) = (sd_notify::watchdog_enabled(), self.clone()) else { return };
        tokio::spawn(async move {
            loop {
                daemon.probe();
                manager.tell([NotifyState::Watchdog]);
                tokio::time::sleep(limit / MEALS).await;
            }
        });
    }

    fn tell<'a>(&self, states: impl IntoIterator<Item = NotifyState<'a>>) {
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
    /// Returns only if none of the locks that all slaves share is stuck, since a status takes them.
    pub(super) fn probe(&self) {
        self.status();
    }
}
