//! Decides when to retry and when to give up.

use std::time::{Duration, Instant};

use super::config::Config;
use crate::base::fault::{Fault, Result};
use crate::base::time::Time;
use crate::xpr::Update;

/// How much later than expected a reply may be, once damage has shown that it may be lost.
pub(super) const FIRST_WAIT: Duration = Duration::from_secs(1);

/// The minimum timeout, whatever `timeout=` says, so that retries cannot flood the line.
const MIN_WAIT: Duration = Duration::from_millis(10);

/// Counts errors and timeouts since the last progress.
/// After damage, timeouts start short, because a lost frame is then more likely than a slow peer,
/// and double up to `timeout=`. The limit applies to their sum, so retrying early does not mean
/// giving up early.
#[derive(Debug)]
pub(super) struct RetryBudget {
    retries: u32,
    timeout: Duration,
    progressed: Instant,
    errors_in_a_row: u32,
    timeouts_in_a_row: u32,
    errors: u32,
    timeouts: u32,
}

impl RetryBudget {
    pub fn new(config: &Config, now: Instant) -> Self {
        Self {
            retries: config.retries,
            timeout: config.timeout.max(MIN_WAIT),
            progressed: now,
            errors_in_a_row: 0,
            timeouts_in_a_row: 0,
            errors: 0,
            timeouts: 0,
        }
    }

    /// Returns the timeout for a reply that should arrive within `expected`.
    pub fn wait(&self, expected: Duration) -> Duration {
        expected.saturating_mul(2_u32.saturating_pow(self.timeouts_in_a_row)).min(self.timeout)
    }

    /// Returns how long a sender waits for a receiver that has given no sign of damage.
    pub fn wait_in_silence(&self, config: &Config) -> Duration {
        if self.timeouts == 0 { config.first_timeout.max(MIN_WAIT) } else { self.timeout }
    }

    pub fn has_errors(&self) -> bool {
        self.errors > 0
    }

    /// Restarts the time limit, for output that the peer does not acknowledge.
    pub fn note_activity(&mut self, now: Instant) {
        self.progressed = now;
    }

    pub fn progress(&mut self, now: Instant) {
        (self.progressed, self.errors_in_a_row, self.timeouts_in_a_row) = (now, 0, 0);
    }

    /// Counts a damaged or refused frame.
    pub fn error(&mut self) -> Result<()> {
        self.errors = self.errors.saturating_add(1);
        self.errors_in_a_row += 1;
        self.timeouts_in_a_row = 0;
        if self.errors_in_a_row > self.retries {
            return Err(Fault::Transfer.because(format!(
                "gave up after {} errors in a row (the line is too noisy, or not 8-bit clean)",
                self.errors_in_a_row
            )));
        }
        Ok(())
    }

    /// Counts a timeout while waiting for `awaited`.
    pub fn timeout(&mut self, now: Instant, awaited: &str) -> Result<()> {
        self.timeouts = self.timeouts.saturating_add(1);
        self.timeouts_in_a_row = self.timeouts_in_a_row.saturating_add(1);
        self.check(now, awaited)
    }

    /// Fails if there has been no progress for too long.
    pub fn check(&self, now: Instant, awaited: &str) -> Result<()> {
        let limit = self.timeout.saturating_mul(self.retries + 1);
        if now.saturating_duration_since(self.progressed) >= limit {
            let limit = Time::from(limit);
            return Err(
                Fault::Transfer.because(format!("timed out after {limit} waiting for {awaited}"))
            );
        }
        Ok(())
    }

    /// Returns the progress report for a file that has reached `position`.
    pub fn update(&self, position: u64) -> Update<'static> {
        Update {
            bytes: Some(position),
            errors: Some(self.errors),
            timeouts: Some(self.timeouts),
            ..Update::default()
        }
    }
}
