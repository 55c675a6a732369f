//! Modem control signals and breaks.

use std::sync::Arc;

use super::Line;
use crate::base::blocking;
use crate::base::fault::Result;
use crate::base::time::Time;
use crate::line::open_port::OpenPort;
use crate::transcript::Kind;
use crate::transport::{InputSignal, OutputSignal, no_modem_lines};

/// A signal that this end drives.
#[derive(Clone, Copy)]
enum Control {
    Modem(OutputSignal),
    Break,
}

impl Control {
    async fn set(self, open_port: &OpenPort, on: bool) -> Result<()> {
        let (kind, name) = match self {
            Self::Modem(signal) => {
                open_port.port.set_signal(signal, on).await?;
                open_port.state().lowered[signal as usize] = !on;
                (Kind::Signal, if signal == OutputSignal::Dtr { "dtr" } else { "rts" })
            }
            Self::Break => {
                open_port.port.set_break(on).await?;
                (Kind::Note, "break")
            }
        };
        open_port.note(kind, &format!("{name} {}", if on { "on" } else { "off" }));
        Ok(())
    }
}

impl Line {
    pub fn signal(&self, signal: InputSignal) -> Result<bool> {
        let state = self.open_port()?.port.signal(signal);
        state.and_then(|on| on.ok_or_else(no_modem_lines)).map_err(|failure| self.report(failure))
    }

    pub async fn set_signal(&self, signal: OutputSignal, on: bool) -> Result<()> {
        Control::Modem(signal)
            .set(self.open_port()?, on)
            .await
            .map_err(|failure| self.report(failure))
    }

    /// Inverts a control signal for `time`, after pending output has been sent.
    pub async fn pulse(&self, signal: OutputSignal, time: Time) -> Result<()> {
        let is_low = self.open_port()?.state().lowered[signal as usize];
        self.hold_signal(Control::Modem(signal), is_low, time).await
    }

    /// Sends a break that lasts for `time`, after pending output has been sent.
    pub async fn send_break(&self, time: Time) -> Result<()> {
        self.hold_signal(Control::Break, true, time).await
    }

    /// Sets a signal for `time`. The signal is restored even if this future is dropped, so that a
    /// board never stays in reset.
    async fn hold_signal(&self, control: Control, on: bool, time: Time) -> Result<()> {
        self.connect().await?;
        self.drain().await?;
        let open_port = Arc::clone(self.open_port()?);
        // Holding the write lock makes later writes, and the port's release, wait.
        let write_lock = open_port.lock_writes().await;
        let (_waiting, abandoned) = tokio::sync::oneshot::channel::<()>();
        let held = blocking::uncancellable(async move {
            let _write_lock = write_lock;
            control.set(&open_port, on).await?;
            time.deadline().timeout(abandoned).await;
            control.set(&open_port, !on).await
        });
        held.await.map_err(|failure| self.report(failure))
    }
}
