//! Sets the signals that this end drives, and records each change.

use std::sync::Arc;

use super::OpenPort;
use crate::base::blocking;
use crate::base::fault::Result;
use crate::base::time::Time;
use crate::line::Levels;
use crate::transcript::Kind;
use crate::transport::OutputSignal;

/// How long the handling of a call waits to read or to set a signal.
pub(in crate::line) const SIGNAL_TIME: Time = Time::seconds(1);

/// A signal that this end drives.
#[derive(Clone, Copy)]
pub(in crate::line) enum Control {
    Modem(OutputSignal),
    Break,
}

impl Control {
    async fn set(self, open_port: &OpenPort, on: bool) -> Result<()> {
        match self {
            Self::Modem(signal) => open_port.set_levels(Levels::default().with(signal, on)).await,
            Self::Break => open_port.set_break(on).await,
        }
    }
}

impl OpenPort {
    pub async fn set_levels(&self, levels: Levels) -> Result<()> {
        match (levels.dtr, levels.rts) {
            (Some(dtr), Some(rts)) => self.port.set_signals(dtr, rts).await?,
            (Some(on), None) => self.port.set_signal(OutputSignal::Dtr, on).await?,
            (None, Some(on)) => self.port.set_signal(OutputSignal::Rts, on).await?,
            (None, None) => return Ok(()),
        }
        let mut state = self.state();
        state.levels = levels.or(state.levels);
        for (name, on) in [("dtr", levels.dtr), ("rts", levels.rts)] {
            let Some(on) = on else { continue };
            state.recorder.note(Kind::Signal, &format!("{name} {}", level_name(on)));
        }
        Ok(())
    }

    /// Sets the levels of a device that has just been opened. It may turn out to have no signals.
    pub async fn set_initial_levels(&self, levels: Levels) {
        if let Err(failure) = self.set_levels(levels).await {
            tracing::warn!("{}: DTR and RTS are not set: {failure}", self.log().port);
        }
    }

    pub async fn set_break(&self, on: bool) -> Result<()> {
        self.port.set_break(on).await?;
        self.note(Kind::Note, &format!("break {}", level_name(on)));
        Ok(())
    }

    /// Sets a signal for `time`. The signal is restored even if this future is dropped, so that a
    /// board never stays in reset.
    pub(in crate::line) async fn hold_signal(
        self: &Arc<Self>,
        control: Control,
        on: bool,
        time: Time,
    ) -> Result<()> {
        let open_port = self.clone();
        // Holding the write lock makes later writes, and the port's release, wait.
        // A write that flow control is holding must not keep a hang-up from happening.
        let write_lock = SIGNAL_TIME.deadline().timeout(self.lock_writes()).await;
        let (_waiting, abandoned) = tokio::sync::oneshot::channel::<()>();
        let held = blocking::uncancellable(async move {
            let _write_lock = write_lock;
            control.set(&open_port, on).await?;
            time.deadline().timeout(abandoned).await;
            control.set(&open_port, !on).await
        });
        held.await
    }
}

fn level_name(on: bool) -> &'static str {
    if on { "on" } else { "off" }
}
