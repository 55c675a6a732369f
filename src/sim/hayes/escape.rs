//! Detects the escape sequence: silence, `+++`, silence.

use std::time::Duration;

use tokio::time::Instant;

/// Watches what a terminal sends during a call.
pub(super) struct Escape {
    seen: u8,
    last_byte: Instant,
}

impl Escape {
    pub fn new() -> Self {
        Self { seen: 0, last_byte: Instant::now() }
    }

    /// Records one byte, and returns whether only the closing silence is still missing.
    pub fn note(&mut self, is_escape_character: bool, guard: Duration) -> bool {
        let now = Instant::now();
        let after_silence = now - std::mem::replace(&mut self.last_byte, now) >= guard;
        self.seen = match self.seen {
            _ if !is_escape_character => 0,
            1 | 2 if !after_silence || guard.is_zero() => self.seen + 1,
            _ => after_silence.into(),
        };
        self.seen == 3
    }
}
