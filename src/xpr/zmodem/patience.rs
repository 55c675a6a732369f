//! When to ask again, and when to give up.

use std::time::{Duration, Instant};

use super::config::Config;
use crate::base::fault::{Fault, Result};
use crate::base::time::Time;
use crate::xpr::Update;

/// The first wait for an answer, where nothing is known of the line.
pub(super) const FIRST_WAIT: Duration = Duration::from_secs(1);

/// No wait is shorter, whatever `timeout=` says, so that asking again cannot flood the line.
const SHORTEST_WAIT: Duration = Duration::from_millis(10);

/// Counts the trouble since the last progress.
///
/// Waits start short, since a lost frame is likelier than a slow peer, and double up to `timeout=`.
/// They are limited by their sum, so that asking early does not mean giving up early.
#[derive(Debug)]
pub(super) struct Patience {
    retries: u32,
    timeout: Duration,
    progressed: Instant,
    errors_in_a_row: u32,
    timeouts_in_a_row: u32,
    errors: u32,
    timeouts: u32,
}

impl Patience {
    pub fn new(config: &Config, now: Instant) -> Self {
        Self {
            retries: config.retries,
            timeout: config.timeout.max(SHORTEST_WAIT),
            progressed: now,
            errors_in_a_row: 0,
            timeouts_in_a_row: 0,
            errors: 0,
            timeouts: 0,
        }
    }

    /// How long to wait for what should come within `expected`.
    pub fn wait(&self, expected: Duration) -> Duration {
        expected.saturating_mul(2_u32.saturating_pow(self.timeouts_in_a_row)).min(self.timeout)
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

    /// Counts a wait for `awaited` that ran out.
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
            return Err(Fault::Transfer.because(format!("waited {limit} in vain for {awaited}")));
        }
        Ok(())
    }

    /// News of a file that has reached `position`.
    pub fn update(&self, position: u64) -> Update<'static> {
        Update {
            bytes: Some(position),
            errors: Some(self.errors),
            timeouts: Some(self.timeouts),
            ..Update::default()
        }
    }
}
