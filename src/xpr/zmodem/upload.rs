//! Sends one file's data: streams it at the line's pace, and rewinds after each error.

use std::time::{Duration, Instant};

use super::channel::Received;
use super::frame::{Ending, Header, Kind};
use super::output::Output;
use super::pacing::Mark;
use super::retry_budget::{FIRST_WAIT, RetryBudget};
use super::sender::{Acks, Sender};
use super::source::Source;
use crate::base::fault::{Fault, Result};
use crate::xpr::{Outcome, Update};

/// Roughly how much is written before checking for replies.
const WRITE_BYTES: usize = 32 * 1024;
/// A segment, for a receiver that cannot stream, is at most this many windows long.
const WINDOWS_PER_SEGMENT: u64 = 4;
/// How much later than expected an answer may be on a line that has had errors.
const NOISY_MARGIN: Duration = Duration::from_millis(50);
/// The most data that is assumed to be in buffers on the way, when no ACKs show how much is.
const BUFFERED_BYTES: u64 = 16 * 1024;

pub(super) struct Upload<'u, 's, 'h> {
    sender: &'u mut Sender<'s, 'h>,
    source: Source,
    retry_budget: RetryBudget,
    output: Output,
    state: State,
    /// The receiver has acknowledged everything before this offset.
    acked: u64,
    /// The next block starts here.
    sent: u64,
    /// Until this time, a ZRPOS cannot be about the data that was sent after the last one.
    repeats_until: Instant,
    sent_eof: bool,
    /// How many more answers may come because the offer was repeated. The line keeps its order, so
    /// they all precede the first ACK.
    spare_answers: u32,
    /// A ZSKIP has been taken for such an answer, and no ACK has confirmed that yet.
    has_ignored_skip: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    /// The next block needs a header.
    BetweenFrames,
    InFrame,
    /// Nothing more is sent until all is acknowledged.
    AwaitingAck,
    AwaitingClose,
}

impl<'u, 's, 'h> Upload<'u, 's, 'h> {
    pub fn new(sender: &'u mut Sender<'s, 'h>, source: Source, spare_answers: u32) -> Self {
        let now = sender.channel.now();
        Self {
            retry_budget: RetryBudget::new(sender.config, now),
            sender,
            source,
            output: Output::default(),
            state: State::BetweenFrames,
            acked: 0,
            sent: 0,
            repeats_until: now,
            sent_eof: false,
            spare_answers,
            has_ignored_skip: false,
        }
    }

    /// Sends from `start` until the receiver confirms or declines the file.
    pub async fn run(mut self, start: u64) -> Result<Outcome> {
        self.go_to(start)?;
        let update = Update { resumed_at: Some(start), ..self.retry_budget.update(start) };
        self.sender.channel.io.host.update(update);
        let mut deadline = self.now();
        loop {
            if self.sender.channel.io.take_skip() {
                // The receiver would take the next ZFILE for a repeat of this file's.
                return Err(Fault::Aborted.because("ZMODEM cannot skip a file that it is sending"));
            }
            let received = match self.sender.channel.buffered_header()? {
                Received::Nothing if self.may_start_block() || !self.output.bytes.is_empty() => {
                    self.send_when_due().await?;
                    deadline = self.deadline();
                    continue;
                }
                Received::Nothing => {
                    let quiet = self.sender.quiet();
                    self.sender.channel.header_unless_garbled(deadline, quiet).await?
                }
                received => received,
            };
            match received {
                Received::Valid(header) => {
                    let before = self.acked;
                    if let Some(outcome) = self.answer(header).await? {
                        return Ok(outcome);
                    }
                    if self.acked > before {
                        deadline = self.deadline();
                    }
                }
                Received::Damaged => {}
                Received::Nothing if self.awaits_first_ack() => self.sender.acks = Acks::Absent,
                Received::Nothing => {
                    self.retry_budget.timeout(self.now(), "the receiver's answer")?;
                    self.queue_probe();
                }
            }
        }
    }

    fn now(&self) -> Instant {
        self.sender.channel.now()
    }

    fn in_flight(&self) -> u64 {
        self.sent - self.acked
    }

    fn awaits_first_ack(&self) -> bool {
        self.sender.acks == Acks::Untried && self.state == State::InFrame
    }

    /// Without ACKs in the middle of a frame, there is nothing to measure the line by.
    fn is_paced(&self) -> bool {
        self.sender.segment.is_none() && self.sender.acks != Acks::Absent
    }

    fn may_start_block(&self) -> bool {
        match self.state {
            State::AwaitingClose => false,
            State::AwaitingAck => self.in_flight() == 0,
            _ if !self.is_paced() || self.output.awaited().is_none() => true,
            _ => self.in_flight() < self.sender.pacing.window().min(self.sender.config.window),
        }
    }

    /// Writes what the line can take now, or else waits until it can or until input arrives.
    async fn send_when_due(&mut self) -> Result<()> {
        let allowance = match self.sender.pacing.allowance(self.now()) {
            _ if !self.is_paced() => WRITE_BYTES,
            Ok(bytes) => bytes.clamp(1, WRITE_BYTES),
            Err(due) => return self.sender.channel.io.fill(due).await.map(drop),
        };
        while self.may_start_block() && self.output.bytes.len() < allowance {
            self.queue_block().await?;
        }
        self.write(allowance.min(self.output.bytes.len())).await?;
        self.sender.channel.io.poll().await.map(drop)
    }

    async fn write(&mut self, count: usize) -> Result<()> {
        let at = self.now();
        self.sender.channel.write(&self.output.bytes[..count]).await?;
        self.sender.pacing.wrote(count, at);
        self.output.remove_written(count, Mark { offset: self.sender.pacing.written, at });
        Ok(())
    }

    async fn queue_block(&mut self) -> Result<()> {
        let Sender { channel, encoder, pacing, segment, acks, config } = self.sender;
        if self.state != State::InFrame {
            encoder.header(Kind::DATA.at(self.sent), &mut self.output.bytes);
        }
        let segment = segment.map(|bytes| bytes.min(WINDOWS_PER_SEGMENT * pacing.window()));
        let room = segment.map(|bytes| bytes.saturating_sub(self.sent - self.acked));
        let max = room.unwrap_or(u64::MAX).min(pacing.block() as u64);
        let block = self.source.block(channel.io.host, self.sent, max as usize).await?;
        self.sent += block.data.len() as u64;

        let asked = self.output.awaited().map_or(self.acked, |(_, last)| last);
        let spacing = pacing.ack_spacing().min(config.window / 4);
        let ending = match room {
            // Only an ACK can show that a ZSKIP was the answer to a repeated offer.
            _ if block.is_last && self.spare_answers > 0 => Ending::ASK,
            _ if block.is_last => Ending::CLOSE,
            Some(room) if room == max => Ending::WAIT,
            None if *acks != Acks::Absent && self.sent - asked >= spacing => Ending::ASK,
            _ => Ending::CONTINUE,
        };
        encoder.subpacket(block.data, ending, &mut self.output.bytes);
        if ending.wants_ack {
            self.output.request_ack(self.sent, pacing.written);
        }
        if *acks == Acks::Absent && self.sent > self.acked && !self.sent_eof {
            self.retry_budget.note_activity(channel.now());
        }
        self.state = if ending.continues { State::InFrame } else { State::AwaitingAck };
        if block.is_last {
            self.queue_end();
        }
        Ok(())
    }

    fn queue_end(&mut self) {
        self.close_frame();
        self.sender.encoder.header(Kind::EOF.at(self.sent), &mut self.output.bytes);
        (self.state, self.sent_eof) = (State::AwaitingClose, true);
    }

    /// Queues an empty frame as a probe. A receiver that has all the data acknowledges it, and one
    /// that does not sends its position. Either way, no data is resent unnecessarily.
    fn queue_probe(&mut self) {
        let at_end = self.state == State::AwaitingClose;
        self.close_frame();
        self.sender.encoder.header(Kind::DATA.at(self.sent), &mut self.output.bytes);
        let ending = if at_end { Ending::CLOSE } else { Ending::WAIT };
        self.sender.encoder.subpacket(&[], ending, &mut self.output.bytes);
        self.state = State::AwaitingAck;
        if at_end {
            self.queue_end();
        }
    }

    fn close_frame(&mut self) {
        if self.state == State::InFrame {
            self.sender.encoder.subpacket(&[], Ending::CLOSE, &mut self.output.bytes);
        }
        self.state = State::BetweenFrames;
    }

    /// Returns when the next answer is overdue. On a line without errors, silence more likely means
    /// a busy receiver than a loss, and some receivers fail on a frame that they do not expect.
    fn deadline(&self) -> Instant {
        let Sender { pacing, config, channel, .. } = &*self.sender;
        let next_answer = self.output.awaited().map_or(self.sent, |(next, _)| next);
        let ahead = next_answer.saturating_sub(self.acked);
        let margin = match pacing.has_errors() {
            _ if self.awaits_first_ack() => 2 * FIRST_WAIT,
            true => self.retry_budget.wait(NOISY_MARGIN),
            false => self.retry_budget.wait_in_silence(config),
        };
        let crossing = if self.is_paced() { ahead } else { ahead.min(BUFFERED_BYTES) };
        channel.io.deadline(pacing.answer_time(crossing) + margin)
    }

    /// Handles a header, and returns the file's outcome if the header ends the file.
    async fn answer(&mut self, header: Header) -> Result<Option<Outcome>> {
        let mut outcome = None;
        match header.kind {
            Kind::ACK => {
                (self.spare_answers, self.has_ignored_skip) = (0, false);
                if let Some(written) = self.output.acknowledge(header.position().min(self.sent)) {
                    self.sender.pacing.answered(written, self.sender.channel.now());
                    self.sender.acks = Acks::Seen;
                }
                self.advance_to(header.position());
            }
            Kind::RPOS => self.rewind(header.position())?,
            Kind::RINIT if self.sent_eof && self.has_ignored_skip => {
                let message = "the receiver asked for the file and also skipped it";
                return Err(Fault::Transfer.because(message));
            }
            Kind::RINIT if self.sent_eof => {
                self.advance_to(self.sent);
                outcome = Some(Outcome::Complete);
            }
            // Tera Term refuses a repeated offer, and goes on receiving the file.
            Kind::SKIP if self.spare_answers > 0 => {
                (self.spare_answers, self.has_ignored_skip) = (self.spare_answers - 1, true);
            }
            Kind::SKIP => {
                self.close_frame();
                self.write(self.output.bytes.len()).await?;
                let wait = FIRST_WAIT / 2 + self.sender.pacing.round_trip() * 2;
                self.sender.discard_late_replies(wait).await?;
                outcome = Some(Outcome::Skipped);
            }
            Kind::FIN => return Err(Fault::Transfer.because("the receiver ended the session")),
            _ => {}
        }
        let block_size = Some(self.sender.pacing.block());
        let update = Update { block_size, ..self.retry_budget.update(self.acked) };
        self.sender.channel.io.host.update(update);
        Ok(outcome)
    }

    fn advance_to(&mut self, position: u64) {
        if position > self.acked && position <= self.sent {
            self.sender.pacing.delivered(position - self.acked);
            self.retry_budget.progress(self.now());
            self.acked = position;
        }
    }

    fn rewind(&mut self, position: u64) -> Result<()> {
        if position == self.acked && self.now() < self.repeats_until {
            return Ok(());
        }
        self.output.acknowledge(position);
        self.advance_to(position);
        self.retry_budget.error()?;
        self.sender.pacing.damaged(self.output.forget_requests(), self.sender.channel.now());
        // A receiver that asks to go back is discarding its input, so the rest of a block is of no
        // use to it. One that only answers a repeated offer is still reading the block.
        if self.spare_answers == 0 && !self.output.bytes.is_empty() {
            self.output.bytes.clear();
            // If the ZRPOS was an old one, the cut block brings another. The frame is left open so
            // that the receiver is really discarding its input when we act on that one.
            self.state = State::BetweenFrames;
        }
        self.go_to(position)
    }

    fn go_to(&mut self, position: u64) -> Result<()> {
        if position > self.source.length {
            return Err(Fault::Transfer.because(format!(
                "the receiver asked for byte {position} of a file of {}",
                self.source.length
            )));
        }
        self.close_frame();
        (self.acked, self.sent) = (position, position);
        // If a person took long over the offer, the round trip is not known yet.
        let round_trip = self.sender.pacing.round_trip().min(self.sender.config.timeout / 2);
        self.repeats_until = self.sender.pacing.free_at(self.now()) + round_trip * 3 / 4;
        Ok(())
    }
}
