//! Modem control signals and breaks.

use std::time::Duration;

use super::Line;
use crate::base::fault::Result;
use crate::base::time::Time;
use crate::line::open_port::{Control, SIGNAL_TIME};
use crate::line::{Call, Levels};

use crate::transport::{InputSignal, OutputSignal, no_modem_lines};

impl Line {
    /// The usual length of a break.
    pub const BREAK_TIME: Time = Time::For(Duration::from_millis(250));

    /// Asks the device for its control signals, so that [`Self::signal`] is up to date.
    pub async fn refresh_signals(&self) -> Result<()> {
        self.open_port()?.port.refresh_signals().await.map_err(|failure| self.report(failure))
    }

    /// Reads DCD. Returns `None` if the port has none, or if reading it fails or is slow.
    pub async fn dcd(&self) -> Option<bool> {
        SIGNAL_TIME.deadline().timeout(self.refresh_signals()).await?.ok()?;
        self.signal(InputSignal::Cd).ok()
    }

    /// Checks that DCD is low before a call, which shows that it follows the carrier.
    pub async fn check_idle_dcd(&self) {
        if self.call() == Call::None {
            let is_low = self.dcd().await == Some(false);
            self.0.open_port.state().is_dcd_low_when_idle = is_low;
        }
    }

    /// Whether DCD was low before this call, and so can be believed when it is high.
    pub fn has_working_dcd(&self) -> bool {
        self.0.open_port.state().is_dcd_low_when_idle
    }

    pub fn signal(&self, signal: InputSignal) -> Result<bool> {
        let state = self.open_port()?.port.signal(signal);
        state.and_then(|on| on.ok_or_else(no_modem_lines)).map_err(|failure| self.report(failure))
    }

    pub async fn set_signal(&self, signal: OutputSignal, on: bool) -> Result<()> {
        self.set_levels(Levels::default().with(signal, on)).await
    }

    /// Sets DTR and RTS, at the same moment if both are given.
    pub async fn set_levels(&self, levels: Levels) -> Result<()> {
        self.open_port()?.set_levels(levels).await.map_err(|failure| self.report(failure))
    }

    pub fn levels(&self) -> Levels {
        self.0.open_port.state().levels
    }

    /// Starts or ends a break. The caller must see to it that the break ends.
    pub async fn set_break(&self, on: bool) -> Result<()> {
        self.open_port()?.set_break(on).await.map_err(|failure| self.report(failure))
    }

    /// Inverts a control signal for `time`, after pending output has been sent.
    pub async fn pulse(&self, signal: OutputSignal, time: Time) -> Result<()> {
        self.connect().await?;
        self.drain().await?;
        self.pulse_now(signal, time).await
    }

    /// Like [`Self::pulse`], but does not wait for pending output.
    pub async fn pulse_now(&self, signal: OutputSignal, time: Time) -> Result<()> {
        let is_low = !self.levels().is_on(signal);
        self.hold_signal(Control::Modem(signal), is_low, time).await
    }

    /// Sends a break that lasts for `time`, after pending output has been sent.
    pub async fn send_break(&self, time: Time) -> Result<()> {
        self.connect().await?;
        self.drain().await?;
        self.hold_signal(Control::Break, true, time).await
    }

    async fn hold_signal(&self, control: Control, on: bool, time: Time) -> Result<()> {
        let held = self.open_port()?.hold_signal(control, on, time).await;
        held.map_err(|failure| self.report(failure))
    }
}
