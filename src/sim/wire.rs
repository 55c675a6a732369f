//! A simulated two-way wire on tokio's clock, with a rate, a delay, noise, and faults at chosen
//! bytes.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Sleep};

/// A start bit, eight data bits and a stop bit.
const BITS_PER_BYTE: u32 = 10;

/// The properties of a wire. The default is instant and error-free.
#[derive(Clone, Debug)]
pub(crate) struct Wire {
    /// Bits per second, or `None` for no limit.
    pub baud: Option<u32>,
    /// The time that a byte takes from end to end.
    pub delay: Duration,
    /// The bytes that each direction buffers, in addition to those in flight, before a writer
    /// waits.
    pub buffer: usize,
    /// The probability that any one data bit is flipped.
    pub bit_errors: f64,
    /// The seed for choosing those bits.
    pub seed: u64,
    /// The faults in what the first end writes.
    pub forward: Vec<Damage>,
    /// The faults in what the second end writes.
    pub backward: Vec<Damage>,
}

/// A fault at one byte offset, counted from 0 in everything that an end writes.
#[derive(Clone, Debug)]
pub(crate) struct Damage {
    pub at: u64,
    pub fault: InjectedFault,
}

/// What happens to a byte.
#[derive(Clone, Debug)]
#[cfg_attr(not(test), expect(dead_code, reason = "only tests place damage"))]
pub(crate) enum InjectedFault {
    /// These bits are flipped.
    Flip(u8),
    /// This many bytes are lost, starting with this one.
    Drop(u64),
    /// These bytes arrive before this one.
    Insert(Vec<u8>),
    /// This byte and all that follow are held up for this long.
    Pause(Duration),
    /// From this byte on, nothing crosses in either direction, and neither end is told.
    Cut,
    /// Like `Cut`, but reads then end and writes fail.
    HangUp,
}

impl Default for Wire {
    fn default() -> Self {
        Self {
            baud: None,
            delay: Duration::ZERO,
            buffer: 4096,
            bit_errors: 0.0,
            seed: 0,
            forward: Vec::new(),
            backward: Vec::new(),
        }
    }
}

impl Wire {
    /// Creates the two ends. Dropping an end, or shutting it down, hangs up after what it wrote.
    pub fn ends(&self) -> (End, End) {
        let lanes = [Lane::new(self, &self.forward, 0), Lane::new(self, &self.backward, 1)];
        let shared = Arc::new(Mutex::new(Shared { lanes, state: State::Intact }));
        let end = |writes| End {
            shared: Arc::clone(&shared),
            writes,
            arrival: Box::pin(tokio::time::sleep(Duration::ZERO)),
        };
        (end(0), end(1))
    }
}

/// One end of a [`Wire`].
pub(crate) struct End {
    shared: Arc<Mutex<Shared>>,
    /// The index of the lane that this end writes. It reads the other one.
    writes: usize,
    arrival: Pin<Box<Sleep>>,
}

struct Shared {
    lanes: [Lane; 2],
    state: State,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Intact,
    Cut,
    HungUp,
}

impl Shared {
    fn sever(&mut self, state: State) {
        self.state = state;
        for lane in &mut self.lanes {
            [lane.reader.take(), lane.writer.take()].into_iter().flatten().for_each(Waker::wake);
        }
    }
}

/// One direction of the wire.
struct Lane {
    byte_time: Duration,
    delay: Duration,
    capacity: usize,
    noise: Noise,
    /// Sorted by offset.
    damage: VecDeque<Damage>,
    dropping: u64,
    written: u64,
    idle_from: Instant,
    bursts: VecDeque<Burst>,
    held: usize,
    reader: Option<Waker>,
    writer: Option<Waker>,
}

/// Bytes that follow each other without a gap.
struct Burst {
    first_arrives: Instant,
    bytes: VecDeque<u8>,
}

impl Lane {
    fn new(wire: &Wire, damage: &[Damage], number: u64) -> Self {
        let byte_time =
            wire.baud.and_then(|baud| Duration::from_secs(BITS_PER_BYTE.into()).checked_div(baud));
        let byte_time = byte_time.unwrap_or_default();
        let in_flight = wire.delay.as_nanos().checked_div(byte_time.as_nanos()).unwrap_or(0);
        let mut damage = damage.to_vec();
        damage.sort_by_key(|damage| damage.at);
        Self {
            byte_time,
            delay: wire.delay,
            capacity: wire.buffer.max(1).saturating_add(in_flight as usize),
            noise: Noise::new(wire.bit_errors, wire.seed.wrapping_mul(2) | number),
            damage: damage.into(),
            dropping: 0,
            written: 0,
            idle_from: Instant::now(),
            bursts: VecDeque::new(),
            held: 0,
            reader: None,
            writer: None,
        }
    }

    /// Puts `bytes` in flight, and returns the state in which they leave the wire.
    fn carry(&mut self, bytes: &[u8]) -> State {
        let mut crossing = VecDeque::with_capacity(bytes.len());
        let state = self.inject_faults(bytes, &mut crossing);
        self.transmit(crossing);
        state
    }

    fn transmit(&mut self, crossing: VecDeque<u8>) {
        if !crossing.is_empty() {
            let start = self.idle_from.max(Instant::now());
            self.idle_from = start + self.byte_time * crossing.len() as u32;
            self.held += crossing.len();
            let first_arrives = start + self.byte_time + self.delay;
            self.bursts.push_back(Burst { first_arrives, bytes: crossing });
            self.reader.take().into_iter().for_each(Waker::wake);
        }
    }

    fn inject_faults(&mut self, bytes: &[u8], crossing: &mut VecDeque<u8>) -> State {
        for byte in bytes {
            let mut byte = byte ^ self.noise.next_mask();
            while let Some(damage) = self.damage.pop_front_if(|next| next.at == self.written) {
                match damage.fault {
                    InjectedFault::Flip(mask) => byte ^= mask,
                    InjectedFault::Drop(count) => self.dropping = count,
                    InjectedFault::Insert(extra) => crossing.extend(extra),
                    InjectedFault::Pause(time) => {
                        self.transmit(std::mem::take(crossing));
                        self.idle_from = self.idle_from.max(Instant::now()) + time;
                    }
                    InjectedFault::Cut => return State::Cut,
                    InjectedFault::HangUp => return State::HungUp,
                }
            }
            self.written += 1;
            match self.dropping.checked_sub(1) {
                Some(left) => self.dropping = left,
                None => crossing.push_back(byte),
            }
        }
        State::Intact
    }

    /// Moves the bytes that have arrived into `buffer`.
    fn deliver(&mut self, buffer: &mut ReadBuf<'_>) {
        let now = Instant::now();
        while buffer.remaining() > 0
            && let Some(burst) = self.bursts.front_mut()
            && let Some(since) = now.checked_duration_since(burst.first_arrives)
        {
            let later = since.as_nanos().checked_div(self.byte_time.as_nanos());
            let arrived = later.map_or(usize::MAX, |later| later as usize + 1);
            let count = arrived.min(burst.bytes.len()).min(buffer.remaining());
            buffer.put_slice(&burst.bytes.make_contiguous()[..count]);
            burst.bytes.drain(..count);
            burst.first_arrives += self.byte_time * count as u32;
            self.held -= count;
            self.bursts.pop_front_if(|burst| burst.bytes.is_empty());
        }
        // Waking a writer for every byte of room would cost more than it gains.
        if self.held <= self.capacity - self.capacity / 16 {
            self.writer.take().into_iter().for_each(Waker::wake);
        }
    }
}

/// Seeded bit errors, generated by drawing the gaps between them.
struct Noise {
    chance: f64,
    random: fastrand::Rng,
    clean_bits: u64,
}

impl Noise {
    fn new(chance: f64, seed: u64) -> Self {
        let mut noise = Self { chance, random: fastrand::Rng::with_seed(seed), clean_bits: 0 };
        noise.clean_bits = noise.gap();
        noise
    }

    fn gap(&mut self) -> u64 {
        if self.chance <= 0.0 {
            return u64::MAX;
        }
        ((1.0 - self.random.f64()).ln() / (-self.chance).ln_1p()) as u64
    }

    /// Returns the bits to flip in the next byte.
    fn next_mask(&mut self) -> u8 {
        let mut mask = 0;
        while self.clean_bits < 8 {
            mask |= 1 << self.clean_bits;
            self.clean_bits = (self.clean_bits + 1).saturating_add(self.gap());
        }
        self.clean_bits -= 8;
        mask
    }
}

impl AsyncRead for End {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let end = self.get_mut();
        let room = buffer.remaining();
        loop {
            let mut shared = end.shared.lock();
            let hung_up = shared.state == State::HungUp;
            let lane = &mut shared.lanes[1 - end.writes];
            lane.deliver(buffer);
            match lane.bursts.front() {
                _ if buffer.remaining() < room || room == 0 => return Poll::Ready(Ok(())),
                Some(burst) => end.arrival.as_mut().reset(burst.first_arrives),
                None if hung_up => return Poll::Ready(Ok(())),
                None => {
                    lane.reader = Some(cx.waker().clone());
                    return Poll::Pending;
                }
            }
            drop(shared);
            ready!(end.arrival.as_mut().poll(cx));
        }
    }
}

impl AsyncWrite for End {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let mut shared = self.shared.lock();
        match shared.state {
            State::Intact => {}
            State::Cut => return Poll::Ready(Ok(bytes.len())),
            State::HungUp => return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into())),
        }
        let lane = &mut shared.lanes[self.writes];
        let count = lane.capacity.saturating_sub(lane.held).min(bytes.len());
        if count == 0 && !bytes.is_empty() {
            lane.writer = Some(cx.waker().clone());
            return Poll::Pending;
        }
        match lane.carry(&bytes[..count]) {
            State::Intact => {}
            severed => shared.sever(severed),
        }
        Poll::Ready(Ok(count))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.shared.lock().sever(State::HungUp);
        Poll::Ready(Ok(()))
    }
}

impl Drop for End {
    fn drop(&mut self) {
        self.shared.lock().sever(State::HungUp);
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    async fn across(wire: Wire, bytes: &[u8]) -> Vec<u8> {
        let (mut near, mut far) = wire.ends();
        let mut arrived = Vec::new();
        let write = async move { near.write_all(bytes).await.unwrap() };
        tokio::join!(write, far.read_to_end(&mut arrived)).1.unwrap();
        arrived
    }

    #[tokio::test(start_paused = true)]
    async fn bytes_take_the_time_of_the_rate_and_the_delay() {
        let wire = Wire { baud: Some(10_000), delay: Duration::from_millis(25), ..Wire::default() };
        let start = Instant::now();
        assert_eq!(across(wire, &[7; 10_000]).await, [7; 10_000]);
        assert_eq!(start.elapsed(), Duration::from_millis(10_025));
    }

    #[tokio::test(start_paused = true)]
    async fn damage_falls_on_the_chosen_bytes() {
        let harms = [
            (1, InjectedFault::Flip(0x20)),
            (2, InjectedFault::Drop(2)),
            (5, InjectedFault::Insert(b"--".to_vec())),
            (7, InjectedFault::Cut),
        ];
        let forward = harms.map(|(at, fault)| Damage { at, fault }).to_vec();
        assert_eq!(across(Wire { forward, ..Wire::default() }, b"abcdefghi").await, b"aBe--fg");
    }

    #[tokio::test(start_paused = true)]
    async fn a_hang_up_reaches_both_ends() {
        let forward = vec![Damage { at: 1, fault: InjectedFault::HangUp }];
        let (mut near, mut far) = Wire { forward, ..Wire::default() }.ends();
        near.write_all(b"ab").await.unwrap();
        assert_eq!(far.read_to_end(&mut Vec::new()).await.unwrap(), 1);
        assert_eq!(near.read(&mut [0]).await.unwrap(), 0);
        assert!(far.write_all(b"c").await.is_err());
    }

    #[tokio::test(start_paused = true)]
    async fn noise_has_its_rate_and_follows_its_seed() {
        let wire = Wire { bit_errors: 1e-3, seed: 5, ..Wire::default() };
        let arrived = across(wire.clone(), &[0; 50_000]).await;
        let flipped: u32 = arrived.iter().map(|byte| byte.count_ones()).sum();
        assert!((340..460).contains(&flipped), "{flipped}");
        assert_eq!(arrived, across(wire, &[0; 50_000]).await);
    }

    #[tokio::test(start_paused = true)]
    async fn a_writer_waits_for_room() {
        let (mut near, _far) = Wire { buffer: 4, ..Wire::default() }.ends();
        assert_eq!(near.write(b"abcdef").await.unwrap(), 4);
        assert!(tokio::time::timeout(Duration::from_secs(1), near.write(b"ef")).await.is_err());
    }
}
