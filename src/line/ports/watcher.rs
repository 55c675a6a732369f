//! Watching a port, and typing on it, beside whoever holds it.

use super::{Interest, Ports};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::name::{Name, did_you_mean};
use crate::line::record::Bookmark;
use crate::line::{Call, Kind, Seen};

/// A view of a port, from its recent past on, across its openings and closings.
pub(crate) struct Watcher {
    bookmark: Bookmark,
    interest: Interest,
}

/// Types on a port.
#[derive(Clone)]
pub(crate) struct Typist {
    ports: Ports,
    port: Name,
}

impl Ports {
    pub fn watch(&self, name: &str) -> Result<Watcher> {
        let mut entries = self.0.entries.lock();
        let port = Name::new(name);
        let Some(entry) = entries.get_mut(&port) else {
            let nearest = did_you_mean(name, entries.keys());
            return Err(
                Fault::NoPort.because(format!("no port is called {}{nearest}", quoted(name)))
            );
        };
        entry.users += 1;
        let bookmark = Bookmark::new(entry.record.clone());
        Ok(Watcher { bookmark, interest: Interest { ports: self.clone(), port } })
    }
}

impl Watcher {
    /// Waits for the next thing to see. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Seen {
        self.bookmark.next().await
    }

    pub fn typist(&self) -> Typist {
        Typist { ports: self.interest.ports.clone(), port: self.interest.port.clone() }
    }
}

impl Typist {
    pub async fn type_in(&self, bytes: &[u8]) -> Result<()> {
        let refuse = |fault: Fault, why| Err(fault.because(why).about(&self.port));
        let mut uses = self.ports.uses().remove(&self.port).unwrap_or_default();
        if uses.len() > 1 {
            uses.retain(|used| used.link.state().carrier.call() == Call::Up);
        }
        let link = match &uses[..] {
            [only] => &only.link,
            [] => return refuse(Fault::NoPort, "not open (`keep_open = true` keeps a port open)"),
            _ => return refuse(Fault::Failed, "cannot tell which of several calls to type on"),
        };
        if link.state().transfer.is_some() {
            return refuse(Fault::Failed, "typing would spoil the transfer that is running");
        }
        let pace = self.ports.0.entries.lock().get(&self.port).map(|entry| entry.config.pace);
        let typed = link.write(Kind::Typed, bytes, pace.unwrap_or_default()).await;
        typed.map_err(|failure| failure.about(&self.port))
    }
}
