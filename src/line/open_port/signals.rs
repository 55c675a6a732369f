//! Sets the signals that this end drives, and records each change.

use super::OpenPort;
use crate::base::fault::Result;
use crate::line::Levels;
use crate::transcript::Kind;
use crate::transport::OutputSignal;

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
}

fn level_name(on: bool) -> &'static str {
    if on { "on" } else { "off" }
}
