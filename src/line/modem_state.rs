//! What is known about the current or incoming call, kept from one command to the next.

use std::time::Duration;

use crate::base::time::{Deadline, Time};

/// No country leaves this long between two rings of one call.
const RING_TIMEOUT: Time = Time::For(Duration::from_secs(10));
const MAX_CALLER_BYTES: usize = 64;

#[derive(Default)]
pub(crate) struct ModemState {
    rings: u32,
    caller: String,
    /// When the caller is assumed to have given up, if there is no further ring.
    stale_at: Deadline,
    /// The rate of the current call.
    pub baud: Option<u32>,
    /// Whether the current call is an incoming one.
    pub is_answered: bool,
}

impl ModemState {
    /// The state for a network caller, who rings once and then waits.
    pub fn connected_from(address: String) -> Self {
        Self { rings: 1, caller: address, ..Self::default() }
    }

    pub fn ring(&mut self) {
        self.refresh();
        self.rings = self.rings.saturating_add(1);
    }

    /// Records the caller ID. The caller can choose it, so only printable characters are kept.
    pub fn identify(&mut self, number: &[u8]) {
        self.refresh();
        let plain = number.iter().filter(|byte| byte.is_ascii_graphic()).take(MAX_CALLER_BYTES);
        self.caller = plain.copied().map(char::from).collect();
    }

    /// Returns how often the incoming call has rung.
    pub fn rings(&mut self) -> u32 {
        self.expire();
        self.rings
    }

    /// Returns the number of the incoming call, or an empty string.
    pub fn caller(&self) -> String {
        self.caller.clone()
    }

    pub fn stale_at(&self) -> Deadline {
        self.stale_at
    }

    fn refresh(&mut self) {
        self.expire();
        self.stale_at = RING_TIMEOUT.deadline();
    }

    fn expire(&mut self) {
        if self.stale_at.has_passed() {
            *self = Self::default();
        }
    }
}
