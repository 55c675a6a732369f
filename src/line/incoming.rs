//! The call that is ringing: how often it has rung, and who is calling.

use std::time::Duration;

use tokio::time::Instant;

use crate::base::time::Deadline;

/// No country leaves this long between two rings of one call.
const RING_TIMEOUT: Duration = Duration::from_secs(10);
/// Caller ID that arrives within this time of a ring belongs to that ring's call.
const CALLER_ID_LAG: Duration = Duration::from_secs(3);
const MAX_CALLER_BYTES: usize = 64;

/// What one line of caller ID says.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct CallerId {
    pub number: Option<Vec<u8>>,
    pub name: Option<Vec<u8>>,
    /// The number came after a name on its line, so the caller may have made it part of the name.
    pub is_doubtful: bool,
    /// The modem repeats this line with every ring.
    pub repeats: bool,
}

#[derive(Default)]
pub(crate) struct IncomingCall {
    rings: u32,
    number: String,
    name: String,
    /// The count of rings when a number arrived that can be trusted.
    identified_at_ring: Option<u32>,
    last_ring_at: Option<Instant>,
    /// When the caller is assumed to have given up, if there is no further ring.
    stale_at: Deadline,
    /// The count of rings for which a wait has already returned this call.
    pub announced_at_ring: u32,
}

impl IncomingCall {
    /// A network caller, who rings once and then waits.
    pub fn connected_from(address: String) -> Self {
        Self { rings: 1, number: address, ..Self::default() }
    }

    pub fn ring(&mut self) {
        self.refresh();
        self.rings = self.rings.saturating_add(1);
        self.last_ring_at = Some(Instant::now());
    }

    /// Records caller ID. The caller can choose it, so only printable characters are kept.
    pub fn identify(&mut self, CallerId { number, name, is_doubtful, repeats }: CallerId) {
        self.refresh();
        if let Some(number) = number.map(|number| printable(&number).replace(' ', "")) {
            // A letter instead of digits says why there is no number.
            let is_trusted = !is_doubtful && number.contains(|c: char| c.is_ascii_digit());
            let has_rung_since = self.identified_at_ring.is_some_and(|ring| ring < self.rings);
            let is_other = if repeats { number != self.number } else { !is_doubtful };
            if has_rung_since && is_other {
                self.begin_next_call();
            }
            if self.identified_at_ring.is_none() && (is_trusted || self.number.is_empty()) {
                self.number = number;
                self.identified_at_ring = is_trusted.then_some(self.rings);
            }
        }
        if let Some(name) = name {
            self.name = printable(&name);
        }
    }

    /// Starts afresh, because another call has followed this one too closely for a timeout.
    fn begin_next_call(&mut self) {
        let last_ring_at = self.last_ring_at.filter(|at| at.elapsed() < CALLER_ID_LAG);
        let rings = last_ring_at.is_some().into();
        *self = Self { rings, last_ring_at, stale_at: self.stale_at, ..Self::default() };
    }

    /// Forgets the rings so far, so that the call is announced again only if it goes on ringing.
    pub fn restart_count(&mut self) {
        (self.rings, self.announced_at_ring) = (0, 0);
    }

    pub fn rings(&mut self) -> u32 {
        self.expire();
        self.rings
    }

    /// Returns the caller's number or address, or an empty string.
    pub fn number(&self) -> &str {
        &self.number
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Returns the time that is this long after the last ring.
    pub fn after_last_ring(&self, time: Duration) -> Deadline {
        Deadline::At(self.last_ring_at.map_or_else(Instant::now, |at| at + time))
    }

    pub fn stale_at(&self) -> Deadline {
        self.stale_at
    }

    fn refresh(&mut self) {
        self.expire();
        self.stale_at = Deadline::At(Instant::now() + RING_TIMEOUT);
    }

    fn expire(&mut self) {
        if self.stale_at.has_passed() {
            *self = Self::default();
        }
    }
}

fn printable(bytes: &[u8]) -> String {
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_CALLER_BYTES)]);
    text.replace(crate::base::escape::is_terminal_control, "").trim().to_owned()
}
