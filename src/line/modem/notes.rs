//! What a modem has said in passing, kept from one command to the next.

use std::time::Duration;

use crate::base::time::{Deadline, Time};

/// No country leaves this long between two rings of one call.
const RINGING_OVER: Time = Time::For(Duration::from_secs(10));
const LONGEST_CALLER: usize = 64;

#[derive(Default)]
pub(in crate::line) struct Notes {
    rings: u32,
    caller: String,
    /// When the caller must have given up, if nothing more is heard.
    stale_at: Deadline,
    /// The rate of the call that is up.
    pub(super) baud: Option<u32>,
    /// The call that is up came in.
    pub is_answered: bool,
}

impl Notes {
    /// A caller from the network, who rings once and then waits.
    pub(super) fn connected_from(address: String) -> Self {
        Self { rings: 1, caller: address, ..Self::default() }
    }

    pub(super) fn ring(&mut self) {
        self.refresh();
        self.rings = self.rings.saturating_add(1);
    }

    /// Anybody can choose their caller ID, so only plain characters are kept.
    pub(super) fn identify(&mut self, number: &[u8]) {
        self.refresh();
        let plain = number.iter().filter(|byte| byte.is_ascii_graphic()).take(LONGEST_CALLER);
        self.caller = plain.copied().map(char::from).collect();
    }

    /// The rings of the call that is coming in.
    pub(super) fn rings(&mut self) -> u32 {
        self.expire();
        self.rings
    }

    /// The number of the call that is coming in, or nothing.
    pub(super) fn caller(&self) -> String {
        self.caller.clone()
    }

    pub(super) fn stale_at(&self) -> Deadline {
        self.stale_at
    }

    fn refresh(&mut self) {
        self.expire();
        self.stale_at = RINGING_OVER.deadline();
    }

    fn expire(&mut self) {
        if self.stale_at.has_passed() {
            *self = Self::default();
        }
    }
}
