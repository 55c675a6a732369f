//! Whether a call is up, and how its end is noticed.

use std::time::Duration;

use tokio::time::Instant;

use crate::base::time::Deadline;

/// Linux reports no change of DCD on a port in local mode, so it is polled.
const DCD_POLL: Duration = Duration::from_millis(100);
/// The silence that shows a `NO CARRIER` line to be the modem's and not the caller's.
const CONFIRMING_SILENCE: Duration = Duration::from_millis(500);

/// The state of a line's call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Call {
    #[default]
    None,
    Up,
    /// The far end hung up, and the script has yet to acknowledge that.
    Dropped,
}

#[derive(Default)]
pub(super) struct Carrier {
    call: Call,
    next_poll: Deadline,
    /// DCD has been high in this call, so its fall means the end.
    trusts_dcd: bool,
    /// There is nothing better to go by than the modem's words.
    reads_words: bool,
    /// When a `NO CARRIER` line will have been followed by enough silence.
    confirmed_at: Deadline,
}

impl Carrier {
    /// A call on a port that reports the end by itself.
    pub fn reported() -> Self {
        Self { call: Call::Up, ..Self::default() }
    }

    /// A call through a modem, whose DCD reads like this.
    pub fn through_modem(dcd: Option<bool>) -> Self {
        let mut carrier = Self { reads_words: true, ..Self::reported() };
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

    /// Whether the modem may be back in command mode, where nothing must be written.
    pub fn is_in_doubt(&self) -> bool {
        self.confirmed_at != Deadline::Never
    }

    /// When to ask [`Self::is_lost`] next.
    pub fn alarm(&self) -> Deadline {
        self.next_poll.min(self.confirmed_at)
    }

    /// Takes note of the latest input.
    pub fn hear(&mut self, recent: &[u8]) {
        self.confirmed_at = match self.reads_words && ends_with_no_carrier(recent) {
            true => Deadline::At(Instant::now() + CONFIRMING_SILENCE),
            false => Deadline::Never,
        };
    }

    /// Takes note of DCD, and says whether the call has ended.
    pub fn is_lost(&mut self, dcd: Option<bool>) -> bool {
        self.next_poll = dcd.map_or(Deadline::Never, |_| Deadline::At(Instant::now() + DCD_POLL));
        if dcd == Some(true) {
            (self.trusts_dcd, self.reads_words, self.confirmed_at) = (true, false, Deadline::Never);
        }
        (self.trusts_dcd && dcd == Some(false)) || self.confirmed_at.has_passed()
    }
}

fn ends_with_no_carrier(recent: &[u8]) -> bool {
    let line = recent.trim_ascii_end();
    matches!(recent.last(), Some(b'\r' | b'\n'))
        && matches!(line.strip_suffix(b"NO CARRIER"), Some([] | [.., b'\r' | b'\n']))
}
