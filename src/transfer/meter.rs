//! Counts the bytes and errors of the file that is being transferred.

use tokio::time::Instant;

use crate::xpr::Update;

/// The progress of the current file.
#[derive(Clone, Copy)]
pub(crate) struct Meter {
    pub started: Instant,
    /// The number of bytes that the receiver already had.
    pub resumed_at: u64,
    pub bytes: u64,
    pub errors: u32,
    pub timeouts: u32,
}

impl Meter {
    pub fn new() -> Self {
        Self { started: Instant::now(), resumed_at: 0, bytes: 0, errors: 0, timeouts: 0 }
    }

    pub fn update(&mut self, update: &Update<'_>) {
        self.resumed_at = update.resumed_at.unwrap_or(self.resumed_at);
        self.bytes = update.bytes.unwrap_or(self.bytes);
        self.errors = update.errors.unwrap_or(self.errors);
        self.timeouts = update.timeouts.unwrap_or(self.timeouts);
    }

    pub fn transferred(&self) -> u64 {
        self.bytes.saturating_sub(self.resumed_at)
    }

    pub fn error_count(&self) -> u32 {
        self.errors.saturating_add(self.timeouts)
    }
}
