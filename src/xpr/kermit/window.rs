//! The sender's packets that await their ACKs: which to send, and which are lost.
//!
//! A line keeps bytes in order. So an ACK shows that an older packet that was sent before its own, and is
//! still unanswered, is lost: no NAK or time-out need say so. It shows nothing of newer packets,
//! whose ACKs C-Kermit holds back until the gap before them is filled.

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
    /// The ACKs that may yet come for further copies of the last packet that was acknowledged.
    spare_acks: u32,
    /// The number of `slots[0]`.
    base: Seq,
    slots: VecDeque<Slot>,
    /// What is under way, in the order of its sending.
    flight: VecDeque<Sending>,
    /// The last progress or time-out.
    waiting_since: Instant,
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
            spare_acks: 0,
            base: Seq::default(),
            slots: VecDeque::new(),
            flight: VecDeque::new(),
            waiting_since: now,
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
        let Some(first) = self.flight.front() else { return self.waiting_since };
        let least = if self.size > 1 { LEAST_WAIT } else { LEAST_LONE_WAIT };
        let needed = self.gauge.patience(first.bytes);
        let wait = needed.max(least) * (1 << self.doublings.min(16));
        first.at.max(self.waiting_since) + wait.min(longest.max(needed))
    }

    /// Takes an ACK, and says whether it was news.
    pub fn acknowledge(&mut self, seq: Seq, now: Instant) -> bool {
        let Some(slot) = self.slot(seq).filter(|slot| slot.state != State::Acknowledged) else {
            return false;
        };
        slot.state = State::Acknowledged;
        let (timed_out, other_copies) = (slot.timed_out, slot.sendings.saturating_sub(1));
        self.spare_acks = other_copies;
        (self.setbacks, self.silences, self.waiting_since) = (0, 0, now);
        if let Some(place) = self.flight.iter().position(|sent| sent.seq == seq)
            && let Some(sent) = self.flight.remove(place)
        {
            self.gauge.delivered(sent.bytes);
            if other_copies == 0 {
                self.gauge.timed(sent.bytes_ahead + sent.bytes, now - sent.at);
                self.doublings = 0;
            }
            if !timed_out {
                let earlier = self.flight.iter().take(place).map(|sent| sent.seq);
                let is_older = |other: &Seq| other.since(self.base) < seq.since(self.base);
                let lost: Vec<_> = earlier.filter(is_older).collect();
                lost.into_iter().for_each(|seq| self.lose(seq));
            }
        }
        while self.slots.pop_front_if(|slot| slot.state == State::Acknowledged).is_some() {
            self.base = self.base.plus(1);
        }
        true
    }

    /// Takes an ACK that was no news. In place of a NAK, G-Kermit repeats its last ACK.
    pub fn acknowledge_again(&mut self, seq: Seq) {
        if self.size == 1 && seq == self.base.previous() {
            match self.spare_acks.checked_sub(1) {
                Some(left) => self.spare_acks = left,
                None => self.lose(self.base),
            }
        }
    }

    /// Takes a NAK. One for a copy that cannot have arrived yet is about an earlier copy.
    pub fn refuse(&mut self, seq: Seq) {
        let is_next_to_arrive = self.flight.front().is_some_and(|first| first.seq == seq);
        let is_only_copy = self.slot(seq).is_some_and(|slot| slot.sendings == 1);
        if is_next_to_arrive || is_only_copy {
            self.lose(seq);
        } else if seq == self.next_seq() {
            // A receiver that asks for what is yet to be sent has had its ACK go astray, or cannot
            // tell which packet was damaged.
            self.lose(self.base);
        }
    }

    /// The oldest packet goes again too, since a receiver may answer nothing until it has that.
    pub fn time_out(&mut self, now: Instant) {
        let (setbacks, first) = (self.setbacks, self.flight.front().map(|first| first.seq));
        for seq in first.into_iter().chain([self.base]) {
            self.slot(seq).into_iter().for_each(|slot| slot.timed_out = true);
            self.lose(seq);
        }
        (self.setbacks, self.waiting_since) = (setbacks + 1, now);
        self.silences += 1;
        self.doublings += 1;
    }

    fn slot(&mut self, seq: Seq) -> Option<&mut Slot> {
        self.slots.get_mut(seq.since(self.base))
    }

    /// Makes a packet due again, if it is under way.
    fn lose(&mut self, seq: Seq) {
        let place = self.flight.iter().position(|sent| sent.seq == seq);
        let Some(sent) = place.and_then(|place| self.flight.remove(place)) else { return };
        self.slot(seq).into_iter().for_each(|slot| slot.state = State::Due);
        self.gauge.lost(sent.bytes);
        self.losses += 1;
        self.setbacks += u32::from(seq == self.base);
    }
}
