//! The sender's packets that await their ACKs: which to send, and which are lost.
//!
//! A line keeps bytes in order. So an ACK shows that whatever was sent before its packet, and is still
//! unanswered, is lost: no NAK or time-out need say so.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::gauge::Gauge;
use super::packet::Seq;

/// The least wait for an answer, when later packets can show a loss sooner.
const LEAST_WAIT: Duration = Duration::from_millis(300);
/// The same for a peer without windows, which may be slow, and deaf while it works.
const LEAST_LONE_WAIT: Duration = Duration::from_secs(1);

pub(super) struct Window {
    pub size: usize,
    pub gauge: Gauge,
    /// Resends since the last progress: of the oldest packet, or after a time-out.
    pub setbacks: u32,
    /// Time-outs since the last progress.
    pub silences: u32,
    /// Every loss so far.
    pub losses: u32,
    /// How often the wait has doubled. Only a round trip that could be timed undoes that.
    doublings: u32,
    /// The number of `slots[0]`.
    base: Seq,
    slots: VecDeque<Slot>,
    /// What is under way, in the order of its sending.
    flight: VecDeque<Sending>,
    last_progress: Instant,
}

struct Slot {
    frame: Vec<u8>,
    state: State,
    /// Whether an earlier copy may still be answered.
    timed_out: bool,
    sendings: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Due,
    UnderWay,
    Acknowledged,
}

struct Sending {
    seq: Seq,
    at: Instant,
    bytes: usize,
    bytes_ahead: usize,
}

impl Window {
    pub fn new(now: Instant) -> Self {
        Self {
            size: 1,
            gauge: Gauge::new(),
            setbacks: 0,
            silences: 0,
            losses: 0,
            doublings: 0,
            base: Seq::default(),
            slots: VecDeque::new(),
            flight: VecDeque::new(),
            last_progress: now,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    /// Whether a new packet may go, and would not just queue behind the others.
    pub fn has_room(&self) -> bool {
        let behind_the_first: usize = self.flight.iter().skip(1).map(|sent| sent.bytes).sum();
        self.slots.len() < self.size && behind_the_first <= self.gauge.flight()
    }

    /// The number of the packet that [`Self::push`] takes next.
    pub fn next_seq(&self) -> Seq {
        self.base.plus(self.slots.len())
    }

    pub fn push(&mut self, frame: Vec<u8>) {
        self.slots.push_back(Slot { frame, state: State::Due, timed_out: false, sendings: 0 });
    }

    /// The oldest packet that is new or lost. It counts as sent from `now`.
    pub fn take_due(&mut self, now: Instant) -> Option<&[u8]> {
        let (index, slot) =
            self.slots.iter_mut().enumerate().find(|(_, slot)| slot.state == State::Due)?;
        slot.state = State::UnderWay;
        slot.sendings += 1;
        self.flight.push_back(Sending {
            seq: self.base.plus(index),
            at: now,
            bytes: slot.frame.len(),
            bytes_ahead: self.flight.iter().map(|sent| sent.bytes).sum(),
        });
        Some(&slot.frame)
    }

    /// When the first packet under way is overdue. Silence doubles the wait, up to `longest`.
    pub fn deadline(&self, longest: Duration) -> Instant {
        let Some(first) = self.flight.front() else { return self.last_progress };
        let least = if self.size > 1 { LEAST_WAIT } else { LEAST_LONE_WAIT };
        let needed = self.gauge.patience(first.bytes);
        let wait = needed.max(least) * (1 << self.doublings.min(16));
        first.at.max(self.last_progress) + wait.min(longest.max(needed))
    }

    /// Takes an ACK, and says whether it was news.
    pub fn acknowledge(&mut self, seq: Seq, now: Instant) -> bool {
        let slot = self.slots.get_mut(seq.since(self.base));
        let Some(slot) = slot.filter(|slot| slot.state != State::Acknowledged) else {
            return false;
        };
        slot.state = State::Acknowledged;
        let (timed_out, only_copy) = (slot.timed_out, slot.sendings == 1);
        (self.setbacks, self.silences, self.last_progress) = (0, 0, now);
        if let Some(place) = self.flight.iter().position(|sent| sent.seq == seq)
            && let Some(sent) = self.flight.remove(place)
        {
            self.gauge.delivered(sent.bytes);
            if only_copy {
                self.gauge.timed(sent.bytes_ahead + sent.bytes, now - sent.at);
                self.doublings = 0;
            }
            if !timed_out {
                (0..place).for_each(|_| self.lose_first());
            }
        }
        while self.slots.pop_front_if(|slot| slot.state == State::Acknowledged).is_some() {
            self.base = self.base.plus(1);
        }
        true
    }

    /// Takes a NAK. One for a packet that cannot have arrived yet is about an earlier copy.
    pub fn refuse(&mut self, seq: Seq) {
        let awaited = self.flight.front().is_some_and(|first| first.seq == seq);
        // A receiver that asks for what is yet to be sent has had its ACK go astray.
        if awaited || seq == self.next_seq() {
            self.lose_first();
        }
    }

    pub fn time_out(&mut self) {
        self.silences += 1;
        self.doublings += 1;
        if let Some(first) = self.flight.front()
            && let Some(slot) = self.slots.get_mut(first.seq.since(self.base))
        {
            slot.timed_out = true;
            self.setbacks += u32::from(first.seq != self.base);
        }
        self.lose_first();
    }

    fn lose_first(&mut self) {
        let Some(sent) = self.flight.pop_front() else { return };
        if let Some(slot) = self.slots.get_mut(sent.seq.since(self.base)) {
            slot.state = State::Due;
        }
        self.gauge.lost(sent.bytes);
        self.losses += 1;
        self.setbacks += u32::from(sent.seq == self.base);
    }
}
