//! Sends one block until it is acknowledged, and keeps the replies in step with the blocks.
//!
//! An ACK has no number. If a block is sent twice and both copies are acknowledged, the second ACK
//! looks like that of the next block. From then on every reply is taken for the wrong block, and a
//! refusal of the last block is taken for the usual refusal of the first EOT. So after a resend the
//! sender waits for the replies to the other copies. If they do not come, it listens for a second
//! reply to the next block, and to the last block of the file.

use std::fmt;
use std::time::{Duration, Instant};

use super::block::{ACK, Request};
use super::replies::{self, Reply};
use super::{Config, Stop};
use crate::xpr::buffered_host::BufferedHost;

/// How long an ACK may follow a request that crossed the first block on the line.
const CROSSING: Duration = Duration::from_secs(1);
/// How much longer a NAK may take than an ACK. A receiver first waits for a second of silence.
const NAK_LAG: Duration = Duration::from_millis(1200);

/// What is being sent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    Header,
    Data { offset: u64 },
    End,
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Header => f.write_str("the file's header"),
            Self::Data { offset } => write!(f, "the block at byte {offset}"),
            Self::End => f.write_str("the end of the file"),
        }
    }
}

pub(super) struct Delivery<'a, 'h> {
    pub io: &'a mut BufferedHost<'h>,
    config: &'a Config,
    /// What the receiver last asked for.
    pub request: Request,
    pub errors: u32,
    /// How long the last two blocks took to be acknowledged, counting only those sent once.
    reply_times: [Option<Duration>; 2],
    /// Whether the replies may be one block behind.
    may_be_out_of_step: bool,
    /// How many ACKs have followed their block at once, how many soon, and how many have taken time.
    instant_acks: u32,
    quick_acks: u32,
    delayed_acks: u32,
    /// Whether the request that follows a header or a file has been read already.
    has_request: bool,
}

impl<'a, 'h> Delivery<'a, 'h> {
    pub fn new(io: &'a mut BufferedHost<'h>, config: &'a Config) -> Self {
        Self {
            io,
            config,
            request: Request::Crc,
            errors: 0,
            reply_times: [None; 2],
            may_be_out_of_step: false,
            instant_acks: 0,
            quick_acks: 0,
            delayed_acks: 0,
            has_request: false,
        }
    }

    /// Sends `frame` until it is acknowledged, or once if it is streamed.
    pub async fn deliver(&mut self, frame: &[u8], part: Part) -> Result<(), Stop> {
        let was_in_doubt = self.may_be_out_of_step && matches!(part, Part::Data { .. });
        self.send_until_acknowledged(frame, part).await?;
        if was_in_doubt { self.confirm(frame, part).await } else { Ok(()) }
    }

    async fn send_until_acknowledged(&mut self, frame: &[u8], part: Part) -> Result<(), Stop> {
        if self.io.take_skip() {
            return Err(Stop::because("this protocol cannot skip a file, so it was cancelled"));
        }
        let (started, mut last, mut unanswered) = (self.now(), None, 0);
        // Careful receivers always reply to the first EOT with a NAK.
        let tries = self.config.retries + if part == Part::End { 2 } else { 1 };
        for copy in 1..=tries {
            // A receiver that has accepted an earlier EOT may have left, and will not answer again.
            if part == Part::End && copy > 1 && self.take_pending_ack().await? {
                return Ok(());
            }
            replies::drop_stale(self.io).await?;
            self.io.host.swrite(frame).await?;
            if self.request == Request::Stream && part != Part::End {
                return Ok(());
            }
            let sent = self.now();
            last = self.answer(frame, part).await?;
            if last == Some(Reply::Ack) {
                if copy == 1 && part != Part::End {
                    self.note_reply_time(self.now() - sent);
                }
                return self.await_spare_replies(unanswered, started, frame, part).await;
            }
            let is_refusal = last == Some(Reply::Nak) && self.is_in_time(self.now() - sent, part);
            unanswered += u32::from(!is_refusal);
            self.errors += 1;
        }
        Err(Stop::because(match last {
            None => format!("no answer to {part} in {tries} tries"),
            Some(_) => format!("the receiver refused {part} in {tries} tries"),
        }))
    }

    /// Makes sure that the last ACK was really about `frame`, the last block of a file.
    pub async fn confirm_last(&mut self, frame: &[u8], part: Part) -> Result<(), Stop> {
        // On a line that takes time, an ACK that came at once was a second one for an earlier
        // block.
        // On a fast line it means nothing, and some receivers give up during the pause of a check.
        let is_line_slow =
            self.instant_acks.saturating_add(self.quick_acks) <= self.delayed_acks.min(2);
        let has_odd_ack = self.instant_acks > 0 && is_line_slow;
        if self.may_be_out_of_step || has_odd_ack {
            self.confirm(frame, part).await?;
        }
        (self.instant_acks, self.quick_acks, self.delayed_acks) = (0, 0, 0);
        Ok(())
    }

    /// Listens for a further reply, which would be the real one to `frame`.
    async fn confirm(&mut self, frame: &[u8], part: Part) -> Result<(), Stop> {
        self.may_be_out_of_step = false;
        // While the replies are behind, two reply times add up to one round trip.
        let round_trip = self.reply_times.iter().flatten().sum::<Duration>() + self.config.quiet();
        let give_up = self.io.deadline(self.config.timeout);
        loop {
            let due = self.io.deadline(round_trip);
            match replies::reply(self.io, (due + NAK_LAG).min(give_up)).await? {
                Some(Reply::Ack) => {}
                // This is the timeout of a loader that is waiting for the next block.
                Some(Reply::Letter(_)) if self.now() > due => return Ok(()),
                Some(_) => return self.send_until_acknowledged(frame, part).await,
                None => return Ok(()),
            }
        }
    }

    /// Waits for the request that follows a header or a file, and returns whether it came.
    pub async fn request_by(&mut self, deadline: Instant) -> Result<bool, Stop> {
        if std::mem::take(&mut self.has_request) {
            return Ok(true);
        }
        while let Some(reply) = replies::reply(self.io, deadline).await? {
            if reply == Reply::Nak || reply == Reply::Letter(self.request) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub fn time_on_line(&self, frame: &[u8]) -> Duration {
        self.config.byte_time * frame.len() as u32
    }

    async fn take_pending_ack(&mut self) -> Result<bool, Stop> {
        self.io.poll().await?;
        let place = memchr::memchr(ACK, self.io.buffered());
        self.io.consume(place.map_or(0, |place| place + 1));
        Ok(place.is_some())
    }

    fn now(&self) -> Instant {
        self.io.host.now()
    }

    pub fn usual_reply_time(&self) -> Option<Duration> {
        self.reply_times.into_iter().flatten().max()
    }

    fn note_reply_time(&mut self, time: Duration) {
        let instant = self.config.byte_time * 4 + Duration::from_millis(2);
        let count = match time {
            _ if time < instant => &mut self.instant_acks,
            _ if time < instant * 4 => &mut self.quick_acks,
            _ => &mut self.delayed_acks,
        };
        *count = count.saturating_add(1);
        self.reply_times = [self.reply_times[1], Some(time)];
    }

    /// Whether a NAK after `time` answers the block. An earlier one crossed it on the line, and a
    /// later one is the receiver's timeout, so in both cases the block may still arrive.
    fn is_in_time(&self, time: Duration, part: Part) -> bool {
        match (part, self.usual_reply_time()) {
            (Part::End, usual) => time <= usual.unwrap_or_default() * 2 + NAK_LAG,
            (_, Some(usual)) => (usual * 3 / 4..=usual * 2 + NAK_LAG).contains(&time),
            (_, None) => false,
        }
    }

    /// Waits for the reply to a frame. Some loaders refuse a block with their request letter, so a
    /// letter counts as a reply if neither an ACK nor text follows it.
    async fn answer(&mut self, frame: &[u8], part: Part) -> Result<Option<Reply>, Stop> {
        // The margin lets a receiver with the same timeout send its NAK first, so that it does not
        // cross our resend.
        let give_up =
            self.io.deadline(self.config.timeout.mul_f32(1.125) + self.time_on_line(frame));
        let grace = self.usual_reply_time().unwrap_or_default()
            + match part {
                Part::Data { offset: 1.. } => self.config.quiet(),
                _ => CROSSING + self.time_on_line(frame),
            };
        let (mut deadline, mut letter) = (give_up, None);
        while let Some(byte) = replies::next(self.io, deadline).await? {
            match Reply::from_byte(byte) {
                reply @ Some(Reply::Letter(_)) => {
                    (deadline, letter) = (deadline.min(self.io.deadline(grace)), reply);
                }
                None if byte.is_ascii_graphic() => (deadline, letter) = (give_up, None),
                None => {}
                reply => return Ok(reply),
            }
        }
        Ok(letter)
    }

    /// Consumes the replies to `count` other copies of a frame, which was first sent at `started`.
    async fn await_spare_replies(
        &mut self,
        mut count: u32,
        started: Instant,
        frame: &[u8],
        part: Part,
    ) -> Result<(), Stop> {
        if part == Part::End && !self.config.batch {
            return Ok(());
        }
        let expected = self.usual_reply_time().map_or(self.now() - started, |usual| usual * 3 / 2);
        let wait =
            expected.min(self.config.timeout) + self.config.quiet() + self.time_on_line(frame);
        let mut deadline = self.io.deadline(wait);
        while count > 0
            && let Some(reply) = replies::reply(self.io, deadline).await?
        {
            match (reply, part) {
                (Reply::Ack, _) => (count, deadline) = (count - 1, self.io.deadline(wait)),
                // The receiver has nothing left to read, unless this is an old timeout.
                (_, Part::Data { .. }) => {
                    let rest =
                        self.usual_reply_time().unwrap_or(CROSSING / 2) + self.config.quiet();
                    deadline = deadline.min(self.io.deadline(rest));
                }
                _ => self.has_request = true,
            }
        }
        self.may_be_out_of_step |= count > 0;
        Ok(())
    }
}
