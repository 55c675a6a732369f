//! A line's mode for binary protocols.

use tokio::time::Instant;

use super::Line;
use crate::base::fault::Result;
use crate::base::settings::Settings;
use crate::line::link::Tally;
use crate::line::record::{FAILED_TRANSFER, Kind};

/// While this lives the line is 8-bit clean, unfiltered and unpaced, a full buffer holds the sender
/// back, and the record gets a summary in place of the bytes.
pub(crate) struct TransferMode {
    line: Line,
    restored: Settings,
    started: Instant,
    /// A transfer may start within another, and then leaves the summary to that.
    is_outermost: bool,
    summary: String,
}

impl Line {
    pub async fn transfer_mode(&self) -> Result<TransferMode> {
        self.enter_transfer(Settings::transparent).await
    }

    /// The same but for the settings, which are left to a protocol that may need them as they are.
    pub async fn lossless_mode(&self) -> Result<TransferMode> {
        self.enter_transfer(|settings| settings).await
    }

    async fn enter_transfer(&self, adapt: fn(Settings) -> Settings) -> Result<TransferMode> {
        self.connect().await?;
        let link = self.link()?;
        drop(link.turn_to_write().await);
        let mut mode = TransferMode {
            line: self.clone(),
            restored: self.settings(),
            started: Instant::now(),
            is_outermost: false,
            summary: "transfer".to_owned(),
        };
        link.configure(adapt(mode.restored)).await.map_err(|failure| self.report(failure))?;
        let state = &mut *link.state();
        if state.transfer.is_none() {
            if let Some(replay) = &link.replay {
                replay.begin_transfer().map_err(|failure| self.report(failure))?;
                link.catch_up(state);
                state.input.take_all();
            }
            (state.transfer, mode.is_outermost) = (Some(Tally::default()), true);
        }
        Ok(mode)
    }

    /// Drops the sent bytes that have yet to leave the port.
    pub fn discard_unsent(&self) {
        if let Ok(link) = self.link() {
            link.port.discard_unsent();
        }
    }
}

impl TransferMode {
    /// Says what the record is to call this transfer, such as `zmodem sent a.bin`.
    pub fn summarise(&mut self, summary: &str, succeeded: bool) {
        self.summary = [if succeeded { "" } else { FAILED_TRANSFER }, summary].concat();
    }

    /// How it came out, if a transcript plays the device. That has no bytes for a protocol.
    pub fn replayed_outcome(&self) -> Option<Result<()>> {
        let link = &self.line.0.link;
        let outcome = link.replay.as_ref()?.transfer_outcome();
        // A hang-up or a loss during the transfer is the better reason.
        let cause = |failure| link.state().check().err().unwrap_or(failure);
        Some(outcome.map_err(|failure| self.line.report(cause(failure))))
    }
}

impl Drop for TransferMode {
    fn drop(&mut self) {
        let Ok(link) = self.line.link() else { return };
        let state = &mut *link.state();
        if let Some(Tally { sent, received }) = state.transfer.take_if(|_| self.is_outermost) {
            // What the protocol left unread is dialogue again.
            let raw = state.input.raw();
            let left = &raw[raw.len().saturating_sub(received)..];
            let (received, seconds) = (received - left.len(), self.started.elapsed().as_secs_f64());
            let figures = format!("{sent} bytes out, {received} in, {seconds:.1}s");
            state.recorder.note(Kind::Transfer, &format!("{} ({figures})", self.summary));
            state.recorder.traffic(Kind::Received, left);
            link.replay.iter().for_each(|replay| replay.end_transfer());
            state.wake_pump();
        }
        if state.settings != self.restored && state.failure.is_none() {
            link.clone().configure_soon(self.restored);
        }
    }
}
