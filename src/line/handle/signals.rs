//! Modem lines and breaks.

use std::sync::Arc;

use super::Line;
use crate::base::fault::Result;
use crate::base::time::Time;
use crate::line::blocking;
use crate::line::link::Link;
use crate::line::port::{InputSignal, OutputSignal, no_modem_lines};
use crate::line::record::Kind;

/// A wire that this end drives.
#[derive(Clone, Copy)]
enum Wire {
    Modem(OutputSignal),
    Break,
}

impl Wire {
    async fn set(self, link: &Link, on: bool) -> Result<()> {
        let (kind, name) = match self {
            Self::Modem(signal) => {
                link.port.set_signal(signal, on).await?;
                link.state().lowered[signal as usize] = !on;
                (Kind::Signal, if signal == OutputSignal::Dtr { "dtr" } else { "rts" })
            }
            Self::Break => {
                link.port.set_break(on).await?;
                (Kind::Note, "break")
            }
        };
        link.note(kind, &format!("{name} {}", if on { "on" } else { "off" }));
        Ok(())
    }
}

impl Line {
    pub fn signal(&self, signal: InputSignal) -> Result<bool> {
        let state = self.link()?.port.signal(signal);
        state.and_then(|on| on.ok_or_else(no_modem_lines)).map_err(|failure| self.report(failure))
    }

    pub async fn set_signal(&self, signal: OutputSignal, on: bool) -> Result<()> {
        Wire::Modem(signal).set(self.link()?, on).await.map_err(|failure| self.report(failure))
    }

    /// Turns a modem line over for `time`, after pending output has left.
    pub async fn pulse(&self, signal: OutputSignal, time: Time) -> Result<()> {
        let is_low = self.link()?.state().lowered[signal as usize];
        self.hold_wire(Wire::Modem(signal), is_low, time).await
    }

    /// Sends a break that lasts for `time`, after pending output has left.
    pub async fn send_break(&self, time: Time) -> Result<()> {
        self.hold_wire(Wire::Break, true, time).await
    }

    /// The wire goes back even if this is dropped part way: a board must not stay in reset.
    async fn hold_wire(&self, wire: Wire, on: bool, time: Time) -> Result<()> {
        self.connect().await?;
        self.drain().await?;
        let link = Arc::clone(self.link()?);
        // Later writes, and the port's release, wait for the turn.
        let turn = link.turn_to_write().await;
        let (_waiting, abandoned) = tokio::sync::oneshot::channel::<()>();
        let held = blocking::to_the_end(async move {
            let _turn = turn;
            wire.set(&link, on).await?;
            time.deadline().bound(abandoned).await;
            wire.set(&link, !on).await
        });
        held.await.map_err(|failure| self.report(failure))
    }
}
