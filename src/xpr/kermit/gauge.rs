//! Measures the line's rate, delay and noise, and sizes packets and waits to fit them.

use std::time::Duration;

/// The bytes that a long packet spends on its header, check and end.
const FRAMING: f64 = 11.0;
/// A packet takes little longer than this, so that a cancellation never queues for long.
const LONGEST_PACKET_SECONDS: f64 = 0.5;
/// How long the line stays busy while either end is kept from its work.
const SLACK_SECONDS: f64 = 0.05;
/// The noise that is assumed at first. It is much, as a packet that has its number cannot shrink.
const FIRST_LOSSES: f64 = 0.5;
const FIRST_BYTES: f64 = 500.0;
/// Past either of these, the older half of the evidence about noise is forgotten.
const REMEMBERED_LOSSES: f64 = 16.0;
const REMEMBERED_BYTES: f64 = 512.0 * 1024.0;

/// What ACKs have shown of the line. Its nominal rate says little of a modem or a network behind it.
pub(super) struct Gauge {
    /// Bytes a second. It errs low.
    rate: f64,
    /// The shortest round trip, in seconds.
    delay: f64,
    /// Whether those two are more than guesses.
    measured: bool,
    losses: f64,
    bytes: f64,
}

impl Gauge {
    pub fn new() -> Self {
        Self { rate: 100.0, delay: 0.4, measured: false, losses: FIRST_LOSSES, bytes: FIRST_BYTES }
    }

    pub fn forget_losses(&mut self) {
        (self.losses, self.bytes) = (FIRST_LOSSES, FIRST_BYTES);
    }

    /// Notes that `bytes`, a packet and those ahead of it, were answered in `round_trip`.
    pub fn timed(&mut self, bytes: usize, round_trip: Duration) {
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
        // On average, half of it came before the first error.
        self.delivered(bytes / 2);
    }

    /// The packet length that wastes least.
    ///
    /// A packet of n bytes wastes `cost / n` of the line on overhead and about `n * p` on resending,
    /// where p is the chance of an error in a byte. The sum is least at the root of `cost / p`.
    pub fn packet_length(&self, window: usize) -> usize {
        let best = |cost: f64| (cost * self.bytes / self.losses).sqrt();
        let delay_per_packet = self.rate * self.delay / window as f64;
        // A window that spans several round trips keeps the line busy even through a resend.
        let hides_delay = window > 1 && best(FRAMING) >= 3.0 * delay_per_packet;
        let length = best(if hides_delay { FRAMING } else { FRAMING + delay_per_packet });
        length.min(self.rate * (LONGEST_PACKET_SECONDS + 4.0 * self.delay)) as usize
    }

    /// The bytes under way that keep the line busy, with room to find out that it is faster.
    pub fn flight(&self) -> usize {
        (self.rate * (2.0 * self.delay + SLACK_SECONDS)) as usize
    }

    /// A generous time for a packet of `bytes`, with none ahead of it, to be answered.
    pub fn patience(&self, bytes: usize) -> Duration {
        Duration::from_secs_f64(1.5 * (self.delay + bytes as f64 / self.rate.max(1.0)))
    }
}
