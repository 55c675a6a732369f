//! A token bucket, in which the tokens are time.

use std::time::Duration;

use tokio::time::Instant;

/// An amount of time that can be spent at once, and that is earned back as time passes.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    burst: Duration,
    /// When everything that has been spent will have been earned back.
    full_at: Instant,
}

impl Allowance {
    pub fn new(burst: Duration) -> Self {
        Self { burst, full_at: Instant::now() }
    }

    /// Returns how long it takes until something is left, which is zero if something is.
    pub fn wait(&self) -> Duration {
        self.full_at.saturating_duration_since(Instant::now() + self.burst)
    }

    pub fn is_full(&self) -> bool {
        self.full_at <= Instant::now()
    }

    pub fn spend(&mut self, cost: Duration) {
        self.full_at = self.full_at.max(Instant::now()) + cost;
    }

    pub fn refund(&mut self, cost: Duration) {
        self.full_at = self.full_at.checked_sub(cost).unwrap_or(self.full_at);
    }
}
