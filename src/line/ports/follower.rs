//! Watching a port and typing on it, alongside the slave that holds it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Entry, Ports, Registration, ReservationId};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::name::{Name, did_you_mean};
use crate::line::open_port::{Control, OpenPort};
use crate::line::{Call, Line, PortConfig};
use crate::transcript::{Cursor, Kind, PortLog, TrafficEvent};

/// A view of a port's traffic, starting with its scrollback. It survives the port closing and
/// reopening.
pub(crate) struct Follower {
    cursor: Cursor,
    _registration: Registration,
}

impl Follower {
    /// Waits for the next event. This is cancellation safe.
    pub async fn next(&mut self) -> TrafficEvent {
        self.cursor.next().await
    }

    /// Moves past the scrollback.
    pub fn skip_to_end(&mut self) {
        self.cursor.skip_to_end();
    }
}

impl Ports {
    pub fn follow(&self, port: &str) -> Result<Follower> {
        let Entry { config, log, .. } = find_port(&self.0.entries.lock(), port)?;
        Ok(Follower { cursor: Cursor::new(log), _registration: self.registration(&config) })
    }

    pub async fn type_in(
        &self,
        port: &str,
        bytes: &[u8],
        reservation: Option<&ReservationId>,
    ) -> Result<()> {
        let (config, open_port) = self.open_for_typing(port, reservation)?;
        open_port.state().before_keys(bytes);
        let typed = open_port.write(Kind::Typed, bytes, config.pace).await;
        typed.map_err(|failure| failure.about(&config.name))
    }

    /// Sends a break wherever typing is allowed, after what has been typed.
    pub async fn type_break(&self, port: &str, reservation: Option<&ReservationId>) -> Result<()> {
        let (config, open_port) = self.open_for_typing(port, reservation)?;
        let sent = async {
            open_port.drain().await?;
            open_port.hold_signal(Control::Break, true, Line::BREAK_TIME).await
        };
        sent.await.map_err(|failure| failure.about(&config.name))
    }

    /// Returns the port with this name or device, among those that are configured or in use.
    pub fn find(&self, port: &str) -> Result<(PortConfig, Arc<PortLog>)> {
        find_port(&self.0.entries.lock(), port).map(|entry| (entry.config, entry.log))
    }

    fn open_for_typing(
        &self,
        port: &str,
        reservation: Option<&ReservationId>,
    ) -> Result<(PortConfig, Arc<OpenPort>)> {
        let Entry { config, problem, .. } = find_port(&self.0.entries.lock(), port)?;
        self.check_not_reserved(&config, reservation)?;
        problem.map_or(Ok(()), Err)?;
        let refuse = |fault: Fault, why| Err(fault.because(why).about(&config.name));
        let mut uses = self.uses().remove(&config.name).unwrap_or_default();
        if uses.len() > 1 {
            uses.retain(|used| used.open_port.state().carrier.call() == Call::Up);
        }
        let open_port = match &uses[..] {
            [only] => &only.open_port,
            [] if config.keep_open => return refuse(Fault::NoPort, "its device is missing"),
            [] => return refuse(Fault::NoPort, "not open (`keep_open = true` keeps a port open)"),
            _ => return refuse(Fault::Failed, "cannot tell which of several calls to type on"),
        };
        if open_port.state().transfer.is_some() {
            return refuse(Fault::Failed, "typing would corrupt the transfer that is running");
        }
        Ok((config, open_port.clone()))
    }
}

/// Finds the port with this name or device.
fn find_port(entries: &BTreeMap<Name, Entry>, port: &str) -> Result<Entry> {
    let by_device = || entries.values().find(|entry| entry.config.device.to_string() == port);
    entries.get(&Name::new(port)).or_else(by_device).cloned().ok_or_else(|| {
        let nearest = did_you_mean(port, entries.keys());
        Fault::NoPort.because(format!("no port is called {}{nearest}", quoted(port)))
    })
}
