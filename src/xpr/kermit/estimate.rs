//! Estimates the line's rate, delay and error rate, and sizes packets and timeouts to match.

use std::time::Duration;

/// The bytes that a long packet spends on its header, check and end.
const FRAMING: f64 = 11.0;
/// The target duration of the longest packet, so that a cancellation is never queued for long.
const MAX_PACKET_SECONDS: f64 = 0.5;
/// Extra data is kept in flight for this long, to cover scheduling delays at either end.
const SLACK_SECONDS: f64 = 0.05;
/// Packets must differ by this many bytes for their times to say anything about the rate.
const MIN_DIFFERENCE: usize = 16;
/// The error rate that is assumed at first. It is pessimistic, because a packet cannot be made
/// smaller once it has a sequence number.
const FIRST_LOSSES: f64 = 0.5;
const FIRST_BYTES: f64 = 500.0;
/// When either limit is passed, the loss and byte counts are halved, so that old errors fade.
const REMEMBERED_LOSSES: f64 = 16.0;
const REMEMBERED_BYTES: f64 = 512.0 * 1024.0;

/// What the ACKs have shown about the line. The nominal baud rate says little when there is a modem
/// or a network behind it.
pub(super) struct LineEstimate {
    /// Bytes per second. It tends to be too low.
    rate: f64,
    /// The shortest round trip, in seconds.
    delay: f64,
    /// Whether `rate` and `delay` have been measured yet.
    measured: bool,
    losses: f64,
    bytes: f64,
}

impl LineEstimate {
    pub fn new() -> Self {
        Self { rate: 100.0, delay: 0.4, measured: false, losses: FIRST_LOSSES, bytes: FIRST_BYTES }
    }

    /// Raises the estimate of the rate before the first data, which saves several round trips on a
    /// long line. `exchanges` has the bytes and the time of each packet so far, with its ACK.
    ///
    /// The delay is the same for all of them, so the extra time of a larger one shows the rate.
    pub fn infer_rate(&mut self, exchanges: &[(usize, Duration)], port_rate: f64) {
        for (small, large) in exchanges.iter().flat_map(|a| exchanges.iter().map(move |b| (a, b))) {
            if let Some(extra @ MIN_DIFFERENCE..) = large.0.checked_sub(small.0) {
                let rate = extra as f64 / large.1.saturating_sub(small.1).as_secs_f64();
                self.rate = self.rate.max(rate.min(port_rate));
            }
        }
    }

    pub fn forget_losses(&mut self) {
        (self.losses, self.bytes) = (FIRST_LOSSES, FIRST_BYTES);
    }

    /// Records that a packet and those ahead of it, `bytes` in all, were acknowledged after
    /// `round_trip`.
    pub fn record_round_trip(&mut self, bytes: usize, round_trip: Duration) {
        let seconds = round_trip.as_secs_f64().max(0.001);
        let rate = bytes as f64 / seconds;
        if !std::mem::replace(&mut self.measured, true) {
            (self.rate, self.delay) = (rate, seconds);
        }
        self.rate = rate.max(self.rate + (rate - self.rate) / 8.0);
        self.delay = self.delay.min(seconds);
    }

    pub fn delivered(&mut self, bytes: usize) {
        self.bytes += bytes as f64;
        if self.losses > REMEMBERED_LOSSES || self.bytes > REMEMBERED_BYTES {
            self.losses = (self.losses / 2.0).max(FIRST_LOSSES);
            self.bytes /= 2.0;
        }
    }

    pub fn lost(&mut self, bytes: usize) {
        self.losses += 1.0;
        // On average, half of the packet arrived before the first error.
        self.delivered(bytes / 2);
    }

    /// Returns the most efficient packet length.
    ///
    /// A packet of n bytes wastes `cost / n` of the line on overhead and about `n * p` on
    /// resending, where p is the chance of an error in a byte. The sum is least at the root of
    /// `cost / p`.
    pub fn packet_length(&self, window: usize) -> usize {
        let best = |cost: f64| (cost * self.bytes / self.losses).sqrt();
        let delay_per_packet = self.rate * self.delay / window as f64;
        // A window that spans several round trips keeps the line busy even through a resend.
        let hides_delay = window > 1 && best(FRAMING) >= 3.0 * delay_per_packet;
        let length = best(if hides_delay { FRAMING } else { FRAMING + delay_per_packet });
        length.min(self.rate * (MAX_PACKET_SECONDS + 4.0 * self.delay)) as usize
    }

    /// Returns how many bytes to keep in flight: enough to fill the line, and to discover a higher
    /// rate.
    pub fn flight(&self) -> usize {
        (self.rate * (2.0 * self.delay + SLACK_SECONDS)) as usize
    }

    /// Returns a time within which no reply is expected.
    pub fn too_soon(&self) -> Duration {
        if self.measured {
            Duration::from_secs_f64(self.delay / 2.0)
        } else {
            Duration::from_millis(20)
        }
    }

    /// Returns a generous timeout for a packet of `bytes` with no other packet ahead of it.
    pub fn timeout(&self, bytes: usize) -> Duration {
        Duration::from_secs_f64(1.5 * (self.delay + bytes as f64 / self.rate.max(1.0)))
    }
}
