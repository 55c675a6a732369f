//! Tracks whether a call is up, and detects its end.

use std::time::Duration;

use tokio::time::Instant;
use tokio_util::sync::DropGuard;

use crate::base::time::Deadline;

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
    /// This is `None` on a port that reports the end of a call itself.
    modem: Option<ModemCall>,
}

/// What is known about a call through a modem.
struct ModemCall {
    baud: Option<u32>,
    /// DCD was low before the call. Otherwise it may be wired high, and proves nothing by staying
    /// so.
    was_idle_low: bool,
    /// When DCD was last known to be high.
    dcd_high_at: Option<Instant>,
    /// When a `NO CARRIER` line arrived, if nothing has followed it.
    no_carrier_at: Option<Instant>,
    /// Ends the call's task.
    _task: DropGuard,
}

impl Carrier {
    /// A call on a port that reports the end of the call itself.
    pub fn reported() -> Self {
        Self { call: Call::Up, modem: None }
    }

    /// A call through a modem that has connected at `baud`.
    pub fn through_modem(baud: Option<u32>, was_idle_low: bool, task: DropGuard) -> Self {
        let modem =
            ModemCall { baud, was_idle_low, dcd_high_at: None, no_carrier_at: None, _task: task };
        Self { call: Call::Up, modem: Some(modem) }
    }

    pub fn dropped() -> Self {
        Self { call: Call::Dropped, modem: None }
    }

    pub fn call(&self) -> Call {
        self.call
    }

    /// Stops watching the call, because the port has closed.
    pub fn stop_task(&mut self) {
        self.modem = None;
    }

    /// Returns the rate at which the modems connected.
    pub fn baud(&self) -> Option<u32> {
        self.modem.as_ref()?.baud
    }

    /// Whether DCD has been high during this call, so that the call ends when it falls.
    pub fn ends_with_dcd(&self) -> bool {
        self.modem.as_ref().is_some_and(|modem| modem.dcd_high_at.is_some())
    }

    /// Whether the modem may be back in command mode, in which case nothing must be written.
    pub fn may_have_dropped(&self) -> bool {
        self.alarm() != Deadline::Never
    }

    /// Returns the time at which [`Self::confirm_no_carrier`] is due.
    pub fn alarm(&self) -> Deadline {
        let arrived_at = self.modem.as_ref().and_then(|modem| modem.no_carrier_at);
        arrived_at.map_or(Deadline::Never, |at| Deadline::At(at + CONFIRMING_SILENCE))
    }

    /// Checks the latest input for `NO CARRIER`.
    pub fn observe_input(&mut self, recent: &[u8]) {
        if let Some(modem) = &mut self.modem {
            modem.no_carrier_at = ends_with_no_carrier(recent).then(Instant::now);
        }
    }

    /// Records that a read which began at `read_at` found DCD high.
    pub fn observe_dcd_high(&mut self, read_at: Instant) {
        if let Some(modem) = &mut self.modem {
            modem.dcd_high_at = Some(read_at);
        }
    }

    /// Returns whether a `NO CARRIER` line ended the call. It did, unless a working DCD has stayed
    /// high well after it.
    pub fn confirm_no_carrier(&mut self) -> bool {
        let Some(modem) = &mut self.modem else { return false };
        modem.no_carrier_at.take().is_some_and(|arrived_at| {
            let has_stayed_high = modem.dcd_high_at > Some(arrived_at + CONFIRMING_SILENCE / 4);
            !(modem.was_idle_low && has_stayed_high)
        })
    }
}

/// Whether the input ends with a `NO CARRIER` line, and perhaps with a modem's reports after it.
pub(crate) fn ends_with_no_carrier(recent: &[u8]) -> bool {
    let is_report = |line: &&[u8]| {
        *line == b"RING"
            || matches!(
                line,
                [] | [b'+' | b'^' | b'#' | b'$' | b'%' | b'*']
                    | [b'+' | b'^' | b'#' | b'$' | b'%' | b'*', b'A'..=b'Z', ..]
            )
    };
    let mut lines =
        recent.rsplit(|byte| matches!(byte, b'\r' | b'\n')).map(<[u8]>::trim_ascii_end).peekable();
    // The result code itself must have its line end.
    lines.next_if(is_report).is_some() && lines.find(|line| !is_report(line)) == Some(b"NO CARRIER")
}
