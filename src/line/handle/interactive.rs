//! A line that a person or another tool uses directly, with no script in between.

use super::Line;
use crate::base::fault::Result;
use crate::transcript::{Kind, TYPING_BEGINS, TYPING_ENDS};

/// The most input that is passed on at once.
const PIECE_BYTES: usize = 64 * 1024;

/// While this guard lives, the transcript says that a person is typing.
pub(crate) struct TypingGuard(Line);

impl Drop for TypingGuard {
    fn drop(&mut self) {
        if self.0.0.open_port.failure().is_none() {
            self.0.with_input(|state| state.recorder.note(Kind::Note, TYPING_ENDS));
        }
    }
}

impl Line {
    pub fn begin_typing(&self) -> TypingGuard {
        self.with_input(|state| state.recorder.note(Kind::Note, TYPING_BEGINS));
        TypingGuard(self.clone())
    }

    /// Like [`Self::send`], but keeps the answer to a password prompt out of the transcript.
    pub async fn send_keys(&self, keys: &[u8]) -> Result<()> {
        self.with_input(|state| state.before_keys(keys));
        self.send_to_modem(keys).await
    }

    /// Waits for any input, and returns it unfiltered. Giving up on this wait is not a timeout, so
    /// unlike the other reads it leaves no mark in the transcript.
    pub async fn next_input(&self) -> Result<Vec<u8>> {
        self.connect().await?;
        loop {
            let open_port = self.open_port()?;
            let changed = open_port.changed.notified();
            {
                let state = &mut *open_port.state();
                let raw = state.input.raw();
                let piece = raw[..raw.len().min(PIECE_BYTES)].to_vec();
                if !piece.is_empty() {
                    state.input.consume_raw(piece.len());
                    state.resume_reader();
                    state.report_dropped_input_if_due();
                    return Ok(piece);
                }
                state.check_input().map_err(|failure| self.report(failure))?;
            }
            changed.await;
        }
    }

    /// Removes and returns the unread input. `meanwhile` runs at a moment when the port's record
    /// has all of that input and nothing later, so that a reader can switch between the two
    /// sources.
    pub fn take_recorded_input(&self, meanwhile: impl FnOnce()) -> Vec<u8> {
        let state = &mut *self.0.open_port.state();
        state.recorder.release_held();
        meanwhile();
        let unread = state.input.take_all();
        state.resume_reader();
        unread
    }

    /// Keeps this holder from delaying the port's watchers for long if it stops reading.
    pub fn hold_back_only_briefly(&self) {
        self.with_input(|state| state.limit_hold(true));
    }
}
