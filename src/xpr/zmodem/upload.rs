//! Sends one file's data: streams it within the window, and rewinds after each error.

use std::collections::VecDeque;
use std::time::Instant;

use super::channel::Received;
use super::frame::{Ending, Header, Kind};
use super::retry_budget::RetryBudget;
use super::sender::Sender;
use super::source::Source;
use crate::base::fault::{Fault, Result};
use crate::xpr::{Outcome, Update};

/// Roughly how much is written before checking for replies.
const WRITE_BYTES: usize = 32 * 1024;

/// A segment, for a receiver that cannot stream, is at most this many windows long.
const WINDOWS_PER_SEGMENT: u64 = 4;

pub(super) struct Upload<'u, 's, 'h> {
    sender: &'u mut Sender<'s, 'h>,
    source: Source,
    retry_budget: RetryBudget,
    output: Vec<u8>,
    state: State,
    /// The receiver has acknowledged everything before this offset.
    acked: u64,
    /// The next block starts here.
    sent: u64,
    requests: VecDeque<AckRequest>,
    rewound: Option<Instant>,
    sent_eof: bool,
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

/// A subpacket whose acknowledgement will show how fast the line is.
struct AckRequest {
    position: u64,
    in_flight: u64,
    written: Instant,
}

impl<'u, 's, 'h> Upload<'u, 's, 'h> {
    pub fn new(sender: &'u mut Sender<'s, 'h>, source: Source) -> Self {
        Self {
            retry_budget: RetryBudget::new(sender.config, sender.channel.now()),
            sender,
            source,
            output: Vec::new(),
            state: State::BetweenFrames,
            acked: 0,
            sent: 0,
            requests: VecDeque::new(),
            rewound: None,
            sent_eof: false,
        }
    }

    /// Sends from `start` until the receiver confirms or declines the file.
    pub async fn run(mut self, start: u64) -> Result<Outcome> {
        self.go_to(start)?;
        self.sender
            .channel
            .io
            .host
            .update(Update { resumed_at: Some(start), ..self.retry_budget.update(start) });
        let mut deadline = self.sender.channel.now();
        loop {
            if self.sender.channel.io.take_skip() {
                // The receiver would take the next ZFILE for a repeat of this file's.
                return Err(Fault::Aborted.because("ZMODEM cannot skip a file that it is sending"));
            }
            let received = match self.sender.channel.buffered_header()? {
                Received::Nothing if self.may_send() => {
                    self.queue_blocks().await?;
                    deadline = self.flush().await?;
                    self.sender.channel.io.poll().await?;
                    continue;
                }
                Received::Nothing => self.sender.channel.header(deadline).await?,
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
                Received::Nothing => {
                    self.retry_budget
                        .timeout(self.sender.channel.now(), "the receiver's answer")?;
                    self.queue_probe();
                    deadline = self.flush().await?;
                }
            }
        }
    }

    fn in_flight(&self) -> u64 {
        self.sent - self.acked
    }

    fn may_send(&self) -> bool {
        match self.state {
            State::AwaitingClose => false,
            State::AwaitingAck => self.in_flight() == 0,
            _ => self.sender.segment.is_some() || self.in_flight() < self.sender.pacing.window(),
        }
    }

    async fn queue_blocks(&mut self) -> Result<()> {
        while self.may_send() && self.output.len() < WRITE_BYTES {
            self.queue_block().await?;
        }
        Ok(())
    }

    async fn queue_block(&mut self) -> Result<()> {
        let Sender { channel, encoder, pacing, segment, .. } = self.sender;
        if self.state != State::InFrame {
            encoder.header(Kind::DATA.at(self.sent), &mut self.output);
        }
        let segment = segment.map(|bytes| bytes.min(WINDOWS_PER_SEGMENT * pacing.window()));
        let room = segment.map(|bytes| bytes.saturating_sub(self.sent - self.acked));
        let max = room.unwrap_or(u64::MAX).min(pacing.block() as u64);
        let block = self.source.block(channel.io.host, self.sent, max as usize).await?;
        self.sent += block.data.len() as u64;

        let asked = self.requests.back().map_or(self.acked, |request| request.position);
        let ending = match room {
            _ if block.is_last => Ending::CLOSE,
            Some(room) if room == max => Ending::WAIT,
            Some(_) => Ending { continues: true, wants_ack: false },
            None => {
                Ending { continues: true, wants_ack: self.sent - asked >= pacing.ack_spacing() }
            }
        };
        encoder.subpacket(block.data, ending, &mut self.output);
        if ending.wants_ack {
            let (position, in_flight) = (self.sent, self.sent - self.acked);
            self.requests.push_back(AckRequest { position, in_flight, written: channel.now() });
        }
        self.state = if ending.continues { State::InFrame } else { State::AwaitingAck };
        if block.is_last {
            self.queue_end();
        }
        Ok(())
    }

    fn queue_end(&mut self) {
        self.sender.encoder.header(Kind::EOF.at(self.sent), &mut self.output);
        (self.state, self.sent_eof) = (State::AwaitingClose, true);
    }

    /// Queues an empty frame as a probe. A receiver that has all the data acknowledges it, and one
    /// that does not sends its position. Either way, no data is resent unnecessarily.
    fn queue_probe(&mut self) {
        let at_end = self.state == State::AwaitingClose;
        self.close_frame();
        self.sender.encoder.header(Kind::DATA.at(self.sent), &mut self.output);
        let ending = if at_end { Ending::CLOSE } else { Ending::WAIT };
        self.sender.encoder.subpacket(&[], ending, &mut self.output);
        self.state = State::AwaitingAck;
        if at_end {
            self.queue_end();
        }
    }

    fn close_frame(&mut self) {
        if self.state == State::InFrame {
            self.sender.encoder.subpacket(&[], Ending::CLOSE, &mut self.output);
        }
        self.state = State::BetweenFrames;
    }

    /// Writes the queued output, and returns the deadline for a reply.
    async fn flush(&mut self) -> Result<Instant> {
        self.sender.channel.write(&self.output).await?;
        self.output.clear();
        Ok(self.deadline())
    }

    fn deadline(&self) -> Instant {
        let expected = self.sender.pacing.answer_time(self.in_flight());
        self.sender.channel.io.deadline(self.retry_budget.wait(expected))
    }

    /// Handles a header, and returns the file's outcome if the header ends the file.
    async fn answer(&mut self, header: Header) -> Result<Option<Outcome>> {
        let mut outcome = None;
        match header.kind {
            Kind::ACK => self.acknowledge(header.position()),
            Kind::RPOS => self.rewind(header.position())?,
            Kind::RINIT if self.sent_eof => {
                self.acknowledge(self.sent);
                outcome = Some(Outcome::Complete);
            }
            Kind::SKIP => {
                self.close_frame();
                self.flush().await?;
                self.sender.discard_late_replies().await?;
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

    fn acknowledge(&mut self, position: u64) {
        if position <= self.acked || position > self.sent {
            return;
        }
        let now = self.sender.channel.now();
        self.sender.pacing.delivered(position - self.acked);
        self.retry_budget.progress(now);
        self.acked = position;
        while let Some(request) = self.requests.pop_front_if(|next| next.position <= position) {
            if request.position == position {
                self.sender.pacing.answered(request.in_flight, now - request.written);
            }
        }
    }

    fn rewind(&mut self, position: u64) -> Result<()> {
        let now = self.sender.channel.now();
        // A repeated ZRPOS that arrives within a round trip cannot be about the resent data.
        let is_repeat = |rewound| now - rewound < self.sender.pacing.round_trip() / 2;
        if position == self.acked && self.rewound.is_some_and(is_repeat) {
            return Ok(());
        }
        self.requests.clear();
        self.acknowledge(position);
        self.retry_budget.error()?;
        self.sender.pacing.damaged();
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
        self.rewound = Some(self.sender.channel.now());
        Ok(())
    }
}
