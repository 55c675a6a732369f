//! Watching a port, and typing on it, beside whoever holds it.

use std::collections::BTreeMap;

use super::{Entry, Interest, Ports};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::name::{Name, did_you_mean};
use crate::line::record::Bookmark;
use crate::line::{Call, Kind, Seen};

/// A view of a port, from its recent past on, across its openings and closings.
pub(crate) struct Watcher {
    bookmark: Bookmark,
    _interest: Interest,
}

impl Watcher {
    /// Waits for the next thing to see. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Seen {
        self.bookmark.next().await
    }
}

impl Ports {
    pub fn watch(&self, port: &str) -> Result<Watcher> {
        let Entry { config, record, .. } = known(&self.0.entries.lock(), port)?;
        Ok(Watcher { bookmark: Bookmark::new(record), _interest: self.interest(&config) })
    }

    pub async fn type_in(&self, port: &str, bytes: &[u8]) -> Result<()> {
        let Entry { config, problem, .. } = known(&self.0.entries.lock(), port)?;
        problem.map_or(Ok(()), Err)?;
        let refuse = |fault: Fault, why| Err(fault.because(why).about(&config.name));
        let mut uses = self.uses().remove(&config.name).unwrap_or_default();
        if uses.len() > 1 {
            uses.retain(|used| used.link.state().carrier.call() == Call::Up);
        }
        let link = match &uses[..] {
            [only] => &only.link,
            [] if config.keep_open => return refuse(Fault::NoPort, "its device is not there now"),
            [] => return refuse(Fault::NoPort, "not open (`keep_open = true` keeps a port open)"),
            _ => return refuse(Fault::Failed, "cannot tell which of several calls to type on"),
        };
        if link.state().transfer.is_some() {
            return refuse(Fault::Failed, "typing would spoil the transfer that is running");
        }
        let typed = link.write(Kind::Typed, bytes, config.pace).await;
        typed.map_err(|failure| failure.about(&config.name))
    }
}

/// The port with this name or device.
fn known(entries: &BTreeMap<Name, Entry>, port: &str) -> Result<Entry> {
    let by_device = || entries.values().find(|entry| entry.config.device.to_string() == port);
    entries.get(&Name::new(port)).or_else(by_device).cloned().ok_or_else(|| {
        let nearest = did_you_mean(port, entries.keys());
        Fault::NoPort.because(format!("no port is called {}{nearest}", quoted(port)))
    })
}
