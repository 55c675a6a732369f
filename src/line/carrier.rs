//! Tracks whether a call is up, and detects its end.

use std::time::Duration;

use tokio::time::Instant;

use crate::base::time::Deadline;

/// Linux does not report DCD changes on a port in local mode, so DCD is polled.
const DCD_POLL: Duration = Duration::from_millis(100);
/// A `NO CARRIER` line counts only if this much silence follows it, because a caller could type it.
const CONFIRMING_SILENCE: Duration = Duration::from_millis(500);

/// The state of a line's call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Call {
    #[default]
    None,
    Up,
    /// The far end hung up, and the script has not acknowledged that yet.
    Dropped,
}

#[derive(Default)]
pub(super) struct Carrier {
    call: Call,
    next_poll: Deadline,
    /// DCD has been high during this call, so the call ends when it falls.
    trusts_dcd: bool,
    /// DCD is not usable, so the end is detected from the modem's `NO CARRIER`.
    reads_result_codes: bool,
    /// When the silence after a `NO CARRIER` line will be long enough.
    confirmed_at: Deadline,
}

impl Carrier {
    /// A call on a port that reports the end of the call itself.
    pub fn reported() -> Self {
        Self { call: Call::Up, ..Self::default() }
    }

    /// A call through a modem, given the current level of DCD.
    pub fn through_modem(dcd: Option<bool>) -> Self {
        let mut carrier = Self { reads_result_codes: true, ..Self::reported() };
        carrier.is_lost(dcd);
        carrier
    }

    pub fn dropped() -> Self {
        Self { call: Call::Dropped, ..Self::default() }
    }

    pub fn call(&self) -> Call {
        self.call
    }

    pub fn watches_dcd(&self) -> bool {
        self.next_poll != Deadline::Never
    }

    /// Whether the modem may be back in command mode, in which case nothing must be written.
    pub fn may_have_dropped(&self) -> bool {
        self.confirmed_at != Deadline::Never
    }

    /// Returns the time at which [`Self::is_lost`] should be called next.
    pub fn alarm(&self) -> Deadline {
        self.next_poll.min(self.confirmed_at)
    }

    /// Checks the latest input for `NO CARRIER`.
    pub fn observe_input(&mut self, recent: &[u8]) {
        self.confirmed_at = match self.reads_result_codes && ends_with_no_carrier(recent) {
            true => Deadline::At(Instant::now() + CONFIRMING_SILENCE),
            false => Deadline::Never,
        };
    }

    /// Records the level of DCD, and returns whether the call has ended.
    pub fn is_lost(&mut self, dcd: Option<bool>) -> bool {
        self.next_poll = dcd.map_or(Deadline::Never, |_| Deadline::At(Instant::now() + DCD_POLL));
        if dcd == Some(true) {
            (self.trusts_dcd, self.reads_result_codes, self.confirmed_at) =
                (true, false, Deadline::Never);
        }
        (self.trusts_dcd && dcd == Some(false)) || self.confirmed_at.has_passed()
    }
}

fn ends_with_no_carrier(recent: &[u8]) -> bool {
    let line = recent.trim_ascii_end();
    matches!(recent.last(), Some(b'\r' | b'\n'))
        && matches!(line.strip_suffix(b"NO CARRIER"), Some([] | [.., b'\r' | b'\n']))
}
