//! Adapts the block size and the amount of data in flight to the line, as measured by the ACKs.
//!
//! An error costs the damaged block and all that was sent after it. So the sender keeps no more in
//! flight than fills the line, however much the buffers on the way would take, and shortens its
//! blocks as errors grow frequent.

use std::time::Duration;

use super::retry_budget::FIRST_WAIT;

const MIN_BLOCK: f64 = 32.0;

/// The bytes that end a subpacket.
const BLOCK_OVERHEAD: f64 = 6.0;

/// The blocks that an error wastes on average, beside the data in flight.
const BLOCKS_LOST: f64 = 1.5;

/// The longest time that a block may take, in seconds, so that ACKs stay frequent on a slow line.
const BLOCK_TIME: f64 = 1.0;

/// A slow line without errors never gets blocks smaller than this.
const SLOW_BLOCK: f64 = 128.0;

/// On a clean line, this many seconds of data are queued beyond two round trips, to cover short
/// stalls.
const SPARE_TIME: f64 = 0.1;

/// On a noisy line, this share of the mean distance between errors is queued.
const SPARE_SHARE: f64 = 0.02;

/// The weight that earlier errors keep at each new one.
const DECAY: f64 = 0.9;

/// Shorter round trips are rounded up to this, because they cannot be measured reliably.
const MIN_TRIP: Duration = Duration::from_micros(100);

const MAX_WINDOW: f64 = (8 << 20) as f64;
const MAX_ACK_SPACING: u64 = 128 << 10;

/// What is known of the line.
#[derive(Debug)]
pub(super) struct Pacing {
    largest_block: usize,
    /// The shortest round trip seen.
    round_trip: Option<Duration>,
    /// Bytes per second.
    rate: f64,
    /// The bytes delivered and the errors among them. Both decay with each new error.
    crossed: f64,
    errors: f64,
}

impl Pacing {
    pub fn new(largest_block: usize) -> Self {
        Self { largest_block, round_trip: None, rate: 1.0, crossed: 0.0, errors: 0.0 }
    }

    /// Records an ACK that arrived `elapsed` after a write that left `in_flight` bytes
    /// unacknowledged.
    pub fn answered(&mut self, in_flight: u64, elapsed: Duration) {
        let filled_window = in_flight >= self.window();
        let elapsed = elapsed.max(MIN_TRIP);
        self.round_trip = Some(self.round_trip.map_or(elapsed, |shortest| shortest.min(elapsed)));
        // This is Little's law. It underestimates the rate unless the line was kept busy.
        let rate = in_flight as f64 / elapsed.as_secs_f64();
        if rate > self.rate {
            self.rate = rate;
        } else if filled_window && self.error_gap().is_some() {
            self.rate += (rate - self.rate) / 8.0;
        }
    }

    pub fn delivered(&mut self, bytes: u64) {
        self.crossed += bytes as f64;
    }

    pub fn damaged(&mut self) {
        self.crossed = self.crossed * DECAY + self.block() as f64 / 2.0;
        self.errors = self.errors * DECAY + 1.0;
    }

    pub fn round_trip(&self) -> Duration {
        self.round_trip.unwrap_or_default()
    }

    /// Returns the block size that minimises the sum of the overhead and the expected cost of
    /// errors.
    pub fn block(&self) -> usize {
        let best =
            self.error_gap().map_or(f64::MAX, |gap| (gap * BLOCK_OVERHEAD / BLOCKS_LOST).sqrt());
        let timely = (self.rate * BLOCK_TIME).max(SLOW_BLOCK);
        (best.min(timely).max(MIN_BLOCK) as usize).min(self.largest_block)
    }

    /// A new block may start while fewer bytes than this are unacknowledged.
    pub fn window(&self) -> u64 {
        let filling = self.rate * self.round_trip().as_secs_f64();
        (filling + self.spare()).min(MAX_WINDOW) as u64 + self.block() as u64
    }

    /// The bytes between requests for an acknowledgement, if that is more than a block.
    pub fn ack_spacing(&self) -> u64 {
        (self.spare() as u64 / 4).min(MAX_ACK_SPACING)
    }

    /// Returns how long to wait, with `in_flight` bytes unacknowledged, before assuming a loss.
    pub fn answer_time(&self, in_flight: u64) -> Duration {
        let sending = Duration::try_from_secs_f64(in_flight as f64 / self.rate);
        let expected = sending.unwrap_or(Duration::MAX).saturating_add(self.round_trip() * 2);
        // On a clean line, silence more likely means a busy disk.
        let margin = if self.error_gap().is_some() { FIRST_WAIT / 20 } else { FIRST_WAIT };
        expected.saturating_add(margin)
    }

    /// The mean bytes between errors, once there has been one.
    fn error_gap(&self) -> Option<f64> {
        (self.errors > 0.0).then(|| self.crossed / self.errors)
    }

    /// The bytes in flight beyond those that fill the line. They also let the window grow.
    fn spare(&self) -> f64 {
        let clean = self.rate * (self.round_trip().as_secs_f64() + SPARE_TIME);
        self.error_gap().map_or(clean, |gap| clean.min(gap * SPARE_SHARE))
    }
}
