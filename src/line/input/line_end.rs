//! Decides whether an LF belongs to the CR before it, when the two do not arrive together.

use std::time::Duration;

use tokio::time::Instant;

/// How late the LF of a CRLF may be, from a device that is known to send one.
pub(super) const LINE_FEED_LAG: Duration = Duration::from_millis(500);
/// The same from a device that has not ended a line yet.
const FIRST_LINE_FEED_LAG: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct LineEnds {
    /// The last byte that was consumed is a CR that ended a line.
    pub is_after_cr: bool,
    /// An LF that arrives next, and before this time, belongs to that CR.
    pub line_feed_due: Option<Instant>,
    /// Whether the device sent an LF after its last CR, if that is known.
    pub sends_line_feed: Option<bool>,
    /// The last CR was a person's Enter, which some terminals send as CR NUL.
    pub is_after_enter: bool,
    /// The last Enter was followed by an LF or a NUL.
    pub is_enter_padded: bool,
}

impl LineEnds {
    /// Returns how long it is worth waiting for an LF from this device.
    pub fn expected_lag(&self) -> Duration {
        match self.sends_line_feed {
            Some(true) => LINE_FEED_LAG,
            Some(false) => Duration::ZERO,
            None => FIRST_LINE_FEED_LAG,
        }
    }

    /// Returns new input without the LF that completes the last line.
    pub fn strip<'a>(&mut self, bytes: &'a [u8], now: Instant) -> &'a [u8] {
        let is_after_enter = std::mem::take(&mut self.is_after_enter);
        match (self.line_feed_due.take(), bytes) {
            (Some(due), [b'\n', rest @ ..]) if now < due => {
                self.note_line_feed();
                self.is_enter_padded |= is_after_enter;
                rest
            }
            (Some(due), [0, rest @ ..]) if now < due && is_after_enter => {
                self.is_enter_padded = true;
                rest
            }
            _ => bytes,
        }
    }

    pub fn note_line_feed(&mut self) {
        (self.is_after_cr, self.sends_line_feed) = (false, Some(true));
    }
}
