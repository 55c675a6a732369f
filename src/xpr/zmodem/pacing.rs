//! Adapts the block size and the pace of the output to the line, as measured by the ACKs.
//!
//! An error costs the damaged block and all that was sent after it. So the sender writes only as
//! fast as the line carries the bytes away, however much the buffers on the way would take, and
//! shortens its blocks as errors become frequent. It keeps an estimate of when the line will be
//! free: each write postpones that, and each ACK corrects it.
//!
//! Amounts here are bytes on the line, with their escapes and framing, and times are in seconds.

use std::time::{Duration, Instant};

const MIN_BLOCK: f64 = 32.0;
/// Blocks start at this size, and grow while no error shows.
const FIRST_BLOCK: f64 = 512.0;
/// The bytes that end a subpacket.
const BLOCK_OVERHEAD: f64 = 6.0;
/// The longest time that a block may take, so that ACKs stay frequent on a slow line.
const BLOCK_TIME: f64 = 5.0;
/// A slow line without errors never gets blocks smaller than this.
const SLOW_BLOCK: f64 = 128.0;
/// The rate of the slowest line, 300 baud.
const SLOWEST_RATE: f64 = 30.0;
/// A quick answer to an offer proves no more than this rate, because a burst may pass a rate limit.
const TRUSTED_RATE: f64 = 1000.0;
/// Roughly the bytes of an offer and its answer.
const OFFER_BYTES: f64 = 50.0;
/// The bytes of a receiver's header. A shorter time for them may be just a USB adapter's latency.
const HEADER_BYTES: f64 = 17.0;
const SLOW_HEADER: Duration = Duration::from_millis(30);

/// The output is always this far ahead of the line.
const MIN_LEAD: f64 = 16.0;
/// On a network without errors, a round trip and this long are queued, to cover short stalls.
const SPARE_TIME: f64 = 0.1;
/// A line that is this much faster than the port's rate is a network or a virtual port.
const FASTER_THAN_SERIAL: f64 = 1.2;
/// The rate is measured over at least this long, except that a steep rise counts at once.
const SAMPLE_TIME: f64 = 0.25;
/// A sample below this share of the rate shows a slower line, and not just a late ACK.
const CLEARLY_SLOWER: f64 = 0.75;
/// The weight that earlier errors keep at each new one.
const DECAY: f64 = 0.95;
/// Shorter round trips are rounded up to this, because they cannot be measured reliably.
const MIN_TRIP: f64 = 100e-6;
const MAX_WINDOW: f64 = (8 << 20) as f64;
const MAX_ACK_SPACING: u64 = 128 << 10;

/// A place in the output, and a time that belongs to it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mark {
    pub offset: u64,
    pub at: Instant,
}

/// What is known of the line.
#[derive(Debug)]
pub(super) struct Pacing {
    largest_block: usize,
    /// The port's own rate in bytes per second, which is the first guess at the line's.
    port_rate: f64,
    rate: f64,
    is_measured: bool,
    /// The line is at least this fast, or an offer could not have been answered when it was.
    lowest_rate: f64,
    /// The shortest round trip seen, the latest one, and how much they vary from one to the next.
    round_trip: Option<f64>,
    last_trip: Option<f64>,
    jitter: f64,
    /// The number of bytes that have been written.
    pub written: u64,
    /// When they will all have left this end.
    free_at: Instant,
    /// The ACK at which the current measurement of the rate began.
    sample_start: Option<Mark>,
    /// The shortest round trip during that measurement. Its excess was spent waiting for the line.
    sample_trip: f64,
    /// More lead, which doubles for as long as the output does not have to wait for the line.
    extra_lead: f64,
    /// The bytes delivered and the errors among them. Both decay with each new error.
    crossed: f64,
    errors: f64,
}

fn seconds(count: f64) -> Duration {
    Duration::try_from_secs_f64(count.min(86_400.0)).unwrap_or_default()
}

impl Pacing {
    pub fn new(largest_block: usize, baud: u32, now: Instant) -> Self {
        let port_rate = f64::from(baud.max(10)) / 10.0;
        Self {
            largest_block,
            port_rate,
            rate: port_rate,
            is_measured: false,
            lowest_rate: SLOWEST_RATE,
            round_trip: None,
            last_trip: None,
            jitter: 0.0,
            written: 0,
            free_at: now,
            sample_start: None,
            sample_trip: f64::MAX,
            extra_lead: 0.0,
            crossed: 0.0,
            errors: 0.0,
        }
    }

    /// Records that an offer was answered after `elapsed`, which means that the line is idle.
    pub fn start_file(&mut self, offer_bytes: usize, elapsed: Duration, now: Instant) {
        // The offer's own bytes took part of that time.
        let seconds = elapsed.as_secs_f64();
        self.note_round_trip((seconds - offer_bytes as f64 / self.port_rate).max(seconds * 0.75));
        self.lowest_rate =
            (OFFER_BYTES / elapsed.as_secs_f64().max(MIN_TRIP)).clamp(SLOWEST_RATE, TRUSTED_RATE);
        self.free_at = now;
        self.sample_start = Some(Mark { offset: self.written, at: now + self.round_trip() });
    }

    pub fn wrote(&mut self, count: usize, now: Instant) {
        self.written += count as u64;
        self.free_at = self.free_at.max(now) + seconds(count as f64 / self.rate);
    }

    /// Records the ACK for the output up to `written`.
    pub fn answered(&mut self, written: Mark, now: Instant) {
        let trip = (now - written.at).as_secs_f64();
        self.note_round_trip(trip);
        if let Some(last) = self.last_trip.replace(trip) {
            self.jitter += ((trip - last).abs().min(SPARE_TIME) - self.jitter) / 16.0;
        }
        self.sample_trip = self.sample_trip.min(trip);
        self.measure_rate(Mark { offset: written.offset, at: now });
        let behind = (self.written - written.offset) as f64 / self.rate;
        self.free_at = now + seconds(behind - self.trip());
    }

    fn note_round_trip(&mut self, trip: f64) {
        self.round_trip = Some(self.round_trip.unwrap_or(trip).min(trip).max(MIN_TRIP));
    }

    fn measure_rate(&mut self, end: Mark) {
        // After a slow answer to the offer, the first ACK comes before the expected start.
        let Some(start) = self.sample_start.filter(|start| start.at < end.at) else {
            self.sample_start = Some(end);
            return;
        };
        let time = (end.at - start.at).as_secs_f64();
        let sample = (end.offset.saturating_sub(start.offset) as f64 / time)
            .max(self.lowest_rate.min(self.rate));
        let is_much_faster = sample > self.rate * FASTER_THAN_SERIAL;
        // A low sample shows a slow line only if the output had to wait. Otherwise this end was
        // idle.
        let waited = self.sample_trip - self.trip();
        let is_slower = sample < self.rate * CLEARLY_SLOWER
            && (!self.is_measured || self.last_trip > Some(self.trip() / CLEARLY_SLOWER));
        let is_long_enough = match (is_much_faster, is_slower && !self.is_measured) {
            (true, _) => time >= self.trip(),
            (_, true) => time >= SAMPLE_TIME,
            _ => time >= self.trip().max(SAMPLE_TIME),
        };
        if !is_long_enough {
            return;
        }
        if is_much_faster || is_slower && !self.is_measured {
            self.rate = sample;
        } else if is_slower || sample > self.rate {
            self.rate += (sample - self.rate) / 2.0;
        }
        let is_saturated = waited * self.rate > self.lead() / 4.0;
        self.extra_lead = if is_saturated {
            0.0
        } else {
            (2.0 * self.extra_lead + MIN_LEAD).min(self.generous_lead())
        };
        (self.is_measured, self.sample_start, self.sample_trip) = (true, Some(end), f64::MAX);
    }

    pub fn delivered(&mut self, bytes: u64) {
        self.crossed += bytes as f64;
    }

    /// Records a request to go back. `first_unanswered` is the earliest block that it can be about.
    pub fn damaged(&mut self, first_unanswered: Option<Mark>, now: Instant) {
        // Without this, a slow line whose first block fails would be flooded again and again.
        if let Some(written) =
            first_unanswered.filter(|_| !self.is_measured && self.rate >= self.port_rate)
        {
            self.answered(written, now);
        }
        self.crossed = self.crossed * DECAY + self.block() as f64 / 2.0;
        self.errors = self.errors * DECAY + 1.0;
    }

    pub fn has_errors(&self) -> bool {
        self.errors > 0.0
    }

    pub fn round_trip(&self) -> Duration {
        seconds(self.trip())
    }

    fn trip(&self) -> f64 {
        self.round_trip.unwrap_or_default()
    }

    /// Returns when the next write will start to leave this end.
    pub fn free_at(&self, now: Instant) -> Instant {
        self.free_at.max(now)
    }

    /// Lowers the first guess at the rate, if a header has taken as long as `spread` to arrive.
    pub fn note_header_time(&mut self, spread: Duration) {
        if !self.is_measured && spread >= SLOW_HEADER {
            self.rate = self.rate.min(HEADER_BYTES / spread.as_secs_f64()).max(SLOWEST_RATE / 3.0);
        }
    }

    /// Returns the block size that minimises the sum of the overhead and the expected cost of
    /// errors.
    pub fn block(&self) -> usize {
        let best = match self.error_gap() {
            Some(gap) => (gap * BLOCK_OVERHEAD).sqrt(),
            None => FIRST_BLOCK.max(self.crossed / 48.0),
        };
        let timely = (self.rate * BLOCK_TIME).max(SLOW_BLOCK);
        (best.min(timely).max(MIN_BLOCK) as usize).min(self.largest_block)
    }

    /// Returns how many bytes may be written now, or else when to ask again.
    pub fn allowance(&self, now: Instant) -> Result<usize, Instant> {
        let lead = self.lead();
        let queued = self.free_at.saturating_duration_since(now).as_secs_f64() * self.rate;
        // Waiting for half of the lead avoids many small writes.
        match queued <= lead / 2.0 + 1.0 {
            true => Ok((lead - queued) as usize),
            false => Err(now + seconds((queued - lead / 2.0) / self.rate)),
        }
    }

    /// A new block may start while fewer bytes than this are unacknowledged. It limits the output
    /// when ACKs stop coming.
    pub fn window(&self) -> u64 {
        let filling = self.rate * self.trip() + self.lead();
        filling.min(MAX_WINDOW) as u64 + 2 * self.ack_spacing().max(self.block() as u64)
    }

    /// The bytes between requests for an acknowledgement, if that is more than a block.
    pub fn ack_spacing(&self) -> u64 {
        (self.lead() as u64 / 8).min(MAX_ACK_SPACING)
    }

    /// Returns the longest that it should take for `bytes` to cross and be answered.
    pub fn answer_time(&self, bytes: u64) -> Duration {
        let rate = if self.is_measured { self.rate } else { self.lowest_rate.min(self.rate) };
        seconds(bytes as f64 / rate + 2.0 * self.trip())
    }

    /// The mean bytes between errors, once there has been one.
    fn error_gap(&self) -> Option<f64> {
        self.has_errors().then(|| self.crossed / self.errors)
    }

    fn generous_lead(&self) -> f64 {
        self.rate * (self.trip() + SPARE_TIME)
    }

    /// The most bytes that wait in buffers on the way. They keep the line busy through small
    /// delays, and show whether it could go faster, but an error wastes them.
    fn lead(&self) -> f64 {
        let generous = self.generous_lead();
        let needed =
            MIN_LEAD + self.extra_lead + self.rate * (2.0 * self.jitter + self.trip() / 32.0);
        let lead = match self.error_gap() {
            Some(gap) => needed + generous.min(gap / 1000.0),
            None if self.rate > self.port_rate * FASTER_THAN_SERIAL => 2.0 * generous,
            None if !self.is_measured => 2.0 * FIRST_BLOCK + self.rate * self.trip() / 2.0,
            None => needed + generous.min(self.crossed / 100.0),
        };
        lead.clamp(MIN_LEAD, MAX_WINDOW)
    }
}
