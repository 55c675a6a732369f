//! The sender's sliding window, which decides which packets to send and which are lost.
//!
//! A line keeps bytes in order. An ACK therefore shows that any unacknowledged packet with a lower
//! number that was sent earlier is lost, without a NAK or a timeout. It shows nothing about higher
//! numbers, because C-Kermit holds their ACKs back until the gap before them is filled.
//!
//! E-Kermit offers a window, but drops every packet that follows a gap. Once behind, it would need
//! each packet twice for the rest of the transfer, so the window then shrinks to one packet.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::estimate::LineEstimate;
use super::packet::Seq;

/// The shortest timeout with a sliding window, where later ACKs can reveal a loss sooner.
const MIN_TIMEOUT: Duration = Duration::from_millis(300);
/// The shortest timeout for a peer without windows, which may be slow and may not read while it
/// works.
const MIN_STOP_AND_WAIT_TIMEOUT: Duration = Duration::from_secs(1);

/// The window shrinks after this many packets in a row were lost behind a gap. A receiver that has
/// been seen to keep such packets gets the higher limit, which no burst of noise reaches.
const DROPS_TO_SHRINK: u32 = 4;
const DROPS_TO_SHRINK_IF_TRUSTED: u32 = 40;
/// A packet that has been sent this often is not going to be acknowledged.
const STUCK_TRANSMISSIONS: u32 = 4;

#[derive(Clone, Copy)]
pub(super) struct Timeouts {
    /// The first wait on a line that has shown no damage, where silence more likely means a slow
    /// peer than a loss.
    pub first: Duration,
    pub longest: Duration,
}

pub(super) struct Window {
    pub size: usize,
    negotiated_size: usize,
    limits: Timeouts,
    /// Whether the line has damaged a packet, so that timeouts should be short.
    is_lossy: bool,
    /// Whether the receiver has acknowledged a packet that followed a gap.
    keeps_early_packets: bool,
    /// How many packets in a row have had to be resent after they followed a gap.
    drops: u32,
    pub estimate: LineEstimate,
    /// Resends of the oldest packet, and timeouts, since the last progress.
    pub failed_tries: u32,
    /// Timeouts since the last progress.
    pub timeouts: u32,
    /// The total number of lost packets.
    pub losses: u32,
    /// How often the timeout has doubled. Only a measured round trip resets this.
    doublings: u32,
    /// How many more ACKs may arrive for other copies of the last acknowledged packet.
    spare_acks: u32,
    /// The number of `slots[0]`.
    base: Seq,
    slots: VecDeque<Slot>,
    /// The packets in flight, in the order in which they were sent.
    flight: VecDeque<Transmission>,
    /// The time of the last progress or timeout.
    waiting_since: Instant,
}

struct Slot {
    frame: Vec<u8>,
    state: State,
    /// Whether an earlier copy may still be answered.
    timed_out: bool,
    transmissions: u32,
    /// Whether a copy was sent after a packet that turned out to be lost.
    followed_gap: bool,
    /// Whether it was lost while it was the oldest packet, so that the receiver surely lacked it.
    was_missed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Due,
    InFlight,
    Acknowledged,
}

struct Transmission {
    seq: Seq,
    at: Instant,
    bytes: usize,
    bytes_ahead: usize,
}

impl Window {
    pub fn new(now: Instant, limits: Timeouts) -> Self {
        Self {
            size: 1,
            negotiated_size: 1,
            limits,
            is_lossy: false,
            keeps_early_packets: false,
            drops: 0,
            estimate: LineEstimate::new(),
            failed_tries: 0,
            timeouts: 0,
            losses: 0,
            doublings: 0,
            spare_acks: 0,
            base: Seq::default(),
            slots: VecDeque::new(),
            flight: VecDeque::new(),
            waiting_since: now,
        }
    }

    /// Applies the negotiated parameters. Losses while the receiver was starting are no sign of
    /// noise.
    pub fn open(&mut self, size: usize, limits: Timeouts) {
        (self.size, self.negotiated_size, self.limits, self.is_lossy) = (size, size, limits, false);
        self.estimate.forget_losses();
    }

    /// Makes timeouts as short as the line allows.
    pub fn expect_loss(&mut self) {
        self.is_lossy = true;
    }

    pub fn is_stop_and_wait(&self) -> bool {
        self.size == 1 && self.slots.len() == 1
    }

    pub fn is_stuck(&self) -> bool {
        self.slots.front().is_some_and(|slot| slot.transmissions >= STUCK_TRANSMISSIONS)
    }

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    /// Returns whether a new packet can be sent without just queueing behind the others.
    pub fn has_room(&self) -> bool {
        let behind_the_first: usize = self.flight.iter().skip(1).map(|sent| sent.bytes).sum();
        self.slots.len() < self.size && behind_the_first <= self.estimate.flight()
    }

    /// The number of the packet that [`Self::push`] takes next.
    pub fn next_seq(&self) -> Seq {
        self.base.plus(self.slots.len())
    }

    pub fn push(&mut self, frame: Vec<u8>) {
        self.slots.push_back(Slot {
            frame,
            state: State::Due,
            timed_out: false,
            transmissions: 0,
            followed_gap: false,
            was_missed: false,
        });
    }

    /// Returns the oldest packet that is new or lost, and marks it as sent at `now`.
    pub fn take_due(&mut self, now: Instant) -> Option<&[u8]> {
        let (index, slot) = self
            .slots
            .iter_mut()
            .take(self.size)
            .enumerate()
            .find(|(_, slot)| slot.state == State::Due)?;
        slot.state = State::InFlight;
        slot.transmissions += 1;
        self.flight.push_back(Transmission {
            seq: self.base.plus(index),
            at: now,
            bytes: slot.frame.len(),
            bytes_ahead: self.flight.iter().map(|sent| sent.bytes).sum(),
        });
        Some(&slot.frame)
    }

    /// Returns when the first packet in flight times out. Each timeout doubles the wait, up to the
    /// longest.
    pub fn deadline(&self) -> Instant {
        let Some(first) = self.flight.front() else { return self.waiting_since };
        let floor = if self.size > 1 { MIN_TIMEOUT } else { MIN_STOP_AND_WAIT_TIMEOUT };
        let needed = self.estimate.timeout(first.bytes);
        let wait = match (self.is_lossy, self.timeouts) {
            (true, _) => {
                (needed.max(floor) * (1 << self.doublings.min(16))).min(self.limits.longest)
            }
            (false, 0) => self.limits.first,
            (false, _) => self.limits.longest,
        };
        first.at.max(self.waiting_since) + wait.max(needed)
    }

    /// Handles an ACK. Returns false if it was a duplicate or outside the window.
    pub fn acknowledge(&mut self, seq: Seq, now: Instant) -> bool {
        let Some(slot) = self.slot(seq).filter(|slot| slot.state != State::Acknowledged) else {
            return false;
        };
        slot.state = State::Acknowledged;
        let (timed_out, other_copies) = (slot.timed_out, slot.transmissions.saturating_sub(1));
        let (was_kept, was_dropped) =
            (slot.followed_gap && other_copies == 0, slot.followed_gap && slot.was_missed);
        self.note_delivery(was_kept || seq != self.base, was_dropped);
        self.spare_acks = other_copies;
        (self.failed_tries, self.timeouts, self.waiting_since) = (0, 0, now);
        if let Some(place) = self.flight.iter().position(|sent| sent.seq == seq)
            && let Some(sent) = self.flight.remove(place)
        {
            self.estimate.delivered(sent.bytes);
            if other_copies == 0 {
                self.estimate.record_round_trip(sent.bytes_ahead + sent.bytes, now - sent.at);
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

    /// Treats every packet as acknowledged.
    pub fn acknowledge_all(&mut self, now: Instant) {
        while !self.is_empty() {
            self.acknowledge(self.base, now);
        }
    }

    /// Finds out from an acknowledged packet whether the receiver really has a window.
    fn note_delivery(&mut self, was_kept: bool, was_dropped: bool) {
        if was_kept {
            (self.keeps_early_packets, self.size) = (true, self.negotiated_size);
        }
        self.drops = if was_dropped { self.drops + 1 } else { 0 };
        let limit =
            if self.keeps_early_packets { DROPS_TO_SHRINK_IF_TRUSTED } else { DROPS_TO_SHRINK };
        if self.drops >= limit && self.size > 1 {
            self.size = 1;
            self.estimate.forget_losses();
            self.flight.clear();
            let unacknowledged = self.slots.iter_mut().filter(|slot| slot.state == State::InFlight);
            unacknowledged.for_each(|slot| slot.state = State::Due);
        }
    }

    /// Handles a duplicate ACK. G-Kermit repeats its last ACK in place of sending a NAK.
    pub fn acknowledge_again(&mut self, seq: Seq) {
        if self.size == 1 && seq == self.base.previous() {
            match self.spare_acks.checked_sub(1) {
                Some(left) => self.spare_acks = left,
                None => self.lose(self.base),
            }
        }
    }

    /// Handles a NAK. If the latest copy of the packet cannot have arrived yet, the NAK is about an
    /// earlier copy and is ignored.
    pub fn refuse(&mut self, seq: Seq, now: Instant) {
        // Old NAKs come in a burst after a stall, and a copy for each would bring as many new ones.
        let is_resent = self.slots.front().is_some_and(|slot| slot.transmissions > 1);
        let is_just_sent =
            |sent: &Transmission| sent.seq == self.base && now - sent.at < self.estimate.too_soon();
        if is_resent
            && [self.base, self.next_seq()].contains(&seq)
            && self.flight.iter().any(is_just_sent)
        {
            return;
        }
        let is_next_to_arrive = self.flight.front().is_some_and(|first| first.seq == seq);
        let is_only_copy = self.slot(seq).is_some_and(|slot| slot.transmissions == 1);
        if is_next_to_arrive || is_only_copy {
            self.lose(seq);
        } else if seq == self.next_seq() {
            // A receiver asks for a packet that has not been sent if its ACK was lost, or if it
            // cannot tell which packet was damaged.
            self.lose(self.base);
        }
    }

    /// Handles a timeout. The oldest packet is resent too, because a receiver may not reply until
    /// it has that one.
    pub fn time_out(&mut self, now: Instant) {
        let was_lossy = self.is_lossy;
        let (failed_tries, first) = (self.failed_tries, self.flight.front().map(|first| first.seq));
        for seq in first.into_iter().chain([self.base]) {
            self.slot(seq).into_iter().for_each(|slot| slot.timed_out = true);
            self.lose(seq);
        }
        (self.failed_tries, self.waiting_since) = (failed_tries + 1, now);
        self.is_lossy = was_lossy;
        self.timeouts += 1;
        self.doublings += 1;
    }

    fn slot(&mut self, seq: Seq) -> Option<&mut Slot> {
        self.slots.get_mut(seq.since(self.base))
    }

    /// Marks a packet in flight as lost, so that it is sent again.
    fn lose(&mut self, seq: Seq) {
        let place = self.flight.iter().position(|sent| sent.seq == seq);
        let Some(sent) = place.and_then(|place| self.flight.remove(place)) else { return };
        let is_oldest = seq == self.base;
        if let Some(slot) = self.slot(seq) {
            (slot.state, slot.was_missed) = (State::Due, is_oldest);
        }
        self.slots
            .iter_mut()
            .skip(seq.since(self.base) + 1)
            .for_each(|later| later.followed_gap |= later.transmissions > 0);
        self.is_lossy = true;
        self.estimate.lost(sent.bytes);
        self.losses += 1;
        self.failed_tries += u32::from(is_oldest);
    }
}
