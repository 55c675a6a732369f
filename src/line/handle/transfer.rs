//! Switches a line to the mode that binary protocols need.

use tokio::time::Instant;

use super::Line;
use crate::base::fault::Result;
use crate::base::settings::Settings;
use crate::line::open_port::TransferCounts;
use crate::transcript::{FAILED_TRANSFER, Kind};

/// While this guard lives, the line is 8-bit clean, unfiltered and unpaced. A full buffer applies
/// backpressure instead of dropping input, and the transcript usually gets a summary instead of the
/// bytes.
pub(crate) struct TransferMode {
    line: Line,
    restored: Settings,
    started: Instant,
    /// A transfer that starts inside another leaves the summary to the outer one.
    is_outermost: bool,
    summary: String,
}

impl Line {
    /// Starts a transfer that a script performs itself. `records` says whether the transcript gets
    /// its bytes; by default, the transcript's configuration does.
    pub async fn transfer_mode(&self, records: Option<bool>) -> Result<TransferMode> {
        let transcript = self.config().transcript.as_ref();
        let is_recorded = match self.open_port()?.port.prerecorded() {
            Some(recording) => !recording.is_transfer_due(),
            None => records.unwrap_or(transcript.is_some_and(|it| it.is_for_replay)),
        };
        self.enter_transfer(Settings::transparent, is_recorded).await
    }

    /// Like [`Self::transfer_mode`], but keeps the serial settings, which the protocol may need as
    /// they are.
    pub async fn lossless_mode(&self) -> Result<TransferMode> {
        self.enter_transfer(|settings| settings, false).await
    }

    /// Like [`Self::transfer_mode`], for a line that is joined to another. It keeps the character
    /// format, which the far end will not change, and turns only XON/XOFF off.
    pub async fn bridge_mode(&self) -> Result<TransferMode> {
        let adapt = |old: Settings| Settings { format: old.format, ..old.transparent() };
        let mode = self.enter_transfer(adapt, false).await?;
        // Whatever is read ahead of a slow caller delays the response to the caller's next key.
        let open_port = self.open_port()?;
        let can_wait = open_port.port.calls().is_some();
        if let Some(counts) = open_port.state().transfer.as_mut().filter(|_| mode.is_outermost) {
            counts.limits_read_ahead = can_wait;
        }
        Ok(mode)
    }

    async fn enter_transfer(
        &self,
        adapt: fn(Settings) -> Settings,
        is_recorded: bool,
    ) -> Result<TransferMode> {
        self.connect().await?;
        let open_port = self.open_port()?;
        drop(open_port.lock_writes().await);
        let mut mode = TransferMode {
            line: self.clone(),
            restored: self.settings(),
            started: Instant::now(),
            is_outermost: false,
            summary: "transfer".to_owned(),
        };
        open_port.configure(adapt(mode.restored)).await.map_err(|failure| self.report(failure))?;
        let state = &mut *open_port.state();
        if state.transfer.is_none() {
            if let Some(recording) = open_port.port.prerecorded().filter(|_| !is_recorded) {
                recording.begin_transfer().map_err(|failure| self.report(failure))?;
                open_port.catch_up(state);
                state.input.take_all();
            }
            let counts = TransferCounts { is_recorded, ..TransferCounts::default() };
            (state.transfer, mode.is_outermost) = (Some(counts), true);
        }
        Ok(mode)
    }

    /// Discards output that has not left the port yet.
    pub fn discard_unsent(&self) {
        if let Ok(open_port) = self.open_port() {
            open_port.discard_output(&mut open_port.state());
        }
    }
}

impl TransferMode {
    /// Sets the transcript's summary of this transfer, such as `zmodem sent a.bin`.
    pub fn summarise(&mut self, summary: &str, succeeded: bool) {
        self.summary = [if succeeded { "" } else { FAILED_TRANSFER }, summary].concat();
    }

    /// Returns the transfer's result if the port decides it without running a protocol, as a replay
    /// does.
    pub fn replayed_outcome(&self) -> Option<Result<()>> {
        let open_port = &self.line.0.open_port;
        let outcome = open_port.port.prerecorded()?.transfer_outcome();
        // A hang-up or the loss of the port during the transfer is the better explanation.
        let cause = |failure| open_port.state().check().err().unwrap_or(failure);
        Some(outcome.map_err(|failure| self.line.report(cause(failure))))
    }
}

impl Drop for TransferMode {
    fn drop(&mut self) {
        let Ok(open_port) = self.line.open_port() else { return };
        let state = &mut *open_port.state();
        let ended = state.transfer.take_if(|_| self.is_outermost);
        if let Some(TransferCounts { sent, received, is_recorded: false, .. }) = ended {
            // Bytes that the protocol left unread are ordinary input again.
            let raw = state.input.raw();
            let left = &raw[raw.len().saturating_sub(received)..];
            let (received, seconds) = (received - left.len(), self.started.elapsed().as_secs_f64());
            let figures = format!("{sent} bytes out, {received} in, {seconds:.1}s");
            state.recorder.note(Kind::Transfer, &format!("{} ({figures})", self.summary));
            state.recorder.traffic(Kind::Received, left);
            open_port.port.prerecorded().inspect(|recording| recording.end_transfer());
        }
        state.wake_reader();
        if state.settings != self.restored && state.failure.is_none() {
            open_port.clone().configure_in_background(self.restored);
        }
    }
}
