//! Turns matches of line ends into whole lines.

use std::sync::LazyLock;

use super::reading::Step;
use super::{Line, Match};
use crate::base::fault::{Fault, Result};
use crate::base::limits::{INPUT_BYTES, MIB};
use crate::base::time::Deadline;
use crate::line::input::Preceding;
use crate::pattern::Pattern;

pub(crate) static LINE_ENDS: LazyLock<[Pattern; 2]> =
    LazyLock::new(|| ["\r", "\n"].map(Pattern::literal));

impl Line {
    /// Returns the line that a match of [`LINE_ENDS`] terminates, without its CR, LF or CRLF.
    ///
    /// Returns `None` for the late half of a CRLF, and for a line whose start was lost to overflow.
    pub fn line_before(
        &self,
        Match { mut before, text, preceded_by, .. }: Match,
    ) -> Result<Option<Vec<u8>>> {
        if text == b"\r" {
            self.skip_line_feed();
        }
        match preceded_by {
            Preceding::DroppedText if before.len() > INPUT_BYTES / 2 => {
                let message = format!("a line is longer than {} MiB", INPUT_BYTES / MIB);
                return Err(self.report(Fault::Failed.because(message)));
            }
            Preceding::DroppedText => {
                self.with_input(|state| state.count_dropped_input(before.len() + text.len()));
                return Ok(None);
            }
            Preceding::CarriageReturn => {
                // Terminal servers pad a CR with a NUL.
                if before.first() == Some(&0) {
                    before.remove(0);
                }
                if before.is_empty() && text == b"\n" {
                    self.with_input(|state| state.input.note_late_line_feed());
                    return Ok(None);
                }
            }
            Preceding::Other => {}
        }
        Ok(Some(before))
    }

    /// Consumes the LF of a CRLF whose CR has just been read, now or if it arrives soon.
    pub fn skip_line_feed(&self) {
        self.0.open_port.state().input.skip_line_feed();
    }

    /// Consumes the LF or NUL of an Enter whose CR has just been read, now or if it arrives soon.
    pub fn skip_rest_of_enter(&self) {
        self.0.open_port.state().input.skip_rest_of_enter();
    }

    /// Whether the far end sent its last Enter as CR LF or CR NUL.
    pub fn is_enter_padded(&self) -> bool {
        self.0.open_port.state().input.is_enter_padded()
    }

    /// Whether [`Self::await_line_feed`] has anything to wait for.
    pub fn expects_line_feed(&self) -> bool {
        self.0.open_port.state().input.line_feed_expected_until().is_some()
    }

    /// Waits briefly for the LF of the line that has just been read, if its CR came alone.
    ///
    /// Once the script has sent something, an LF could as well be the first byte of a binary reply.
    pub async fn await_line_feed(&self) {
        let expected_until = self.0.open_port.state().input.line_feed_expected_until();
        let Some(until) = expected_until else { return };
        let settled = self.wait(Deadline::At(until), |state, status| {
            let is_known = state.input.line_feed_expected_until().is_none()
                || status.ended
                || status.is_complete_until(until);
            Ok(if is_known { Step::Done(()) } else { Step::Wait(Deadline::Never) })
        });
        // The line is complete, whatever has happened to the port since.
        settled.await.ok();
        self.with_input(|state| state.input.stop_expecting_line_feed());
    }
}
