//! The sending end of a session: its start, the offer of each file, and its close.
//!
//! A header is repeated early only if something shows that it or its answer was damaged. Silence
//! may be a long line or a person at a dialog, and some receivers fail on a repeat.

use std::time::{Duration, Instant};

use super::channel::{Channel, Received, ignore_unless_aborted};
use super::config::{Config, Variant};
use super::escape::Escaping;
use super::frame::{Encoder, Ending, Form, Header, Kind, LAST_POSITION, flag};
use super::pacing::Pacing;
use super::retry_budget::{FIRST_WAIT, RetryBudget};
use super::source::{Source, too_large};
use super::upload::Upload;
use crate::base::fault::{Fault, Result};
use crate::xpr::{Open, Outbound, Outcome, Update, announcement};

/// How many times ZFIN is sent before ending without a reply.
const ZFIN_TRIES: usize = 3;
/// The bytes with which a YMODEM receiver starts, and the silence that tells them from text.
const YMODEM_REQUESTS: &[u8] = b"CG\x15";
const AFTER_YMODEM_REQUEST: Duration = Duration::from_millis(200);
/// How long the answer to an offer may follow a ZRINIT that crossed the offer on the line.
const CROSSING: Duration = Duration::from_secs(3);

/// How a session ended, other than by an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Session {
    Finished,
    /// Nothing was sent, and the receiver's request for YMODEM is unread.
    YmodemWanted,
}

/// Whether the receiver acknowledges subpackets in the middle of a frame. Some do not, because
/// lrzsz does not ask them to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Acks {
    Untried,
    Seen,
    Absent,
}

/// A session with a receiver whose capabilities are known.
pub(super) struct Sender<'s, 'h> {
    pub channel: &'s mut Channel<'h>,
    pub config: &'s Config,
    pub encoder: Encoder,
    pub pacing: Pacing,
    /// How many bytes may be sent before waiting for an ACK, if the receiver cannot stream.
    pub segment: Option<u64>,
    pub acks: Acks,
}

/// A receiver's request for a file.
struct Wanted {
    start: u64,
    /// How many other copies of the offer it may still answer.
    spare_answers: u32,
}

pub(super) async fn send(channel: &mut Channel<'_>, config: &Config) -> Result<Session> {
    let mut next = channel.io.host.ffirst().await?;
    if next.is_none() && !config.allows_empty {
        return Err(Fault::Transfer.because("there are no files to send"));
    }
    let Some(ready) = await_receiver(channel, config).await? else {
        return Ok(Session::YmodemWanted);
    };
    let baud = channel.io.host.setserial(None).await?.baud;
    let mut sender = Sender::new(channel, config, ready, baud);
    let mut last = None;
    while let Some(outbound) = next {
        last = sender.file(&outbound, last == Some(Outcome::Skipped)).await?.or(last);
        next = sender.channel.io.host.fnext().await?;
    }
    ignore_unless_aborted(sender.finish().await).map(|()| Session::Finished)
}

/// Sends ZRQINIT until a receiver answers with ZRINIT. Returns `None` if it asks for YMODEM.
async fn await_receiver(channel: &mut Channel<'_>, config: &Config) -> Result<Option<Header>> {
    if config.variant == Variant::Zmodem {
        // This starts a receiver if the far end is at a shell's prompt.
        channel.write(b"rz\r").await?;
    }
    let mut retry_budget = RetryBudget::new(config, channel.now());
    loop {
        channel.send_header(Kind::RQINIT.bare()).await?;
        let deadline = channel.io.deadline(retry_budget.wait(config.timeout));
        let (quiet, mut request) = (retry_budget.wait(2 * FIRST_WAIT), None);
        loop {
            let until = match config.falls_back {
                true => channel.io.deadline(AFTER_YMODEM_REQUEST).min(deadline),
                false => deadline,
            };
            match channel.header_unless_garbled(until, quiet).await? {
                Received::Valid(header) if header.kind == Kind::RINIT => return Ok(Some(header)),
                Received::Valid(Header { kind: Kind::CHALLENGE, value }) => {
                    channel.send_header(Kind::ACK.with(value)).await?;
                }
                Received::Nothing if config.falls_back && channel.now() < deadline => {
                    let byte = channel.take_stray_byte();
                    if let Some(request) = request.filter(|it| byte.is_none_or(|next| next == *it))
                    {
                        channel.io.unread(&[request]);
                        return Ok(None);
                    }
                    request = byte.filter(|byte| YMODEM_REQUESTS.contains(byte));
                }
                Received::Nothing => {
                    break retry_budget.timeout(channel.now(), "a ZMODEM receiver")?;
                }
                _ => {}
            }
        }
    }
}

impl<'s, 'h> Sender<'s, 'h> {
    fn new(channel: &'s mut Channel<'h>, config: &'s Config, ready: Header, baud: u32) -> Self {
        let can = |flags: u8| ready.flags() & flags == flags;
        let has_crc_32 = config.allows_crc_32 && can(flag::CRC_32);
        let encoder = Encoder {
            form: if has_crc_32 { Form::Binary32 } else { Form::Binary16 },
            escaping: if can(flag::ESCAPE_CONTROL) { Escaping::Control } else { config.escaping },
        };
        let buffer = match ready.position() & 0xffff {
            0 if can(flag::FULL_DUPLEX | flag::OVERLAPS_IO) => None,
            0 => Some(config.block as u64),
            bytes => Some(bytes),
        };
        let segment = buffer.into_iter().chain(config.frame).min();
        let pacing = Pacing::new(config.block, baud, channel.now());
        Self { channel, config, encoder, pacing, segment, acks: Acks::Untried }
    }

    /// Returns the silence after which stray bytes are taken for a garbled reply.
    pub fn quiet(&self) -> Duration {
        FIRST_WAIT + self.pacing.round_trip()
    }

    /// Sends a file. Returns `None` if the host has skipped it, so that it was never offered.
    async fn file(&mut self, outbound: &Outbound, follows_skip: bool) -> Result<Option<Outcome>> {
        let host = &mut *self.channel.io.host;
        let Some(opened) = host.fopen(Open::Outbound(outbound)).await? else { return Ok(None) };
        if opened.length > LAST_POSITION {
            return Err(too_large());
        }
        host.update(Update {
            block_check: Some(self.encoder.form.crc_name()),
            ..Update::default()
        });
        // What has arrived by now cannot be an answer to this offer.
        self.channel.io.poll().await?;
        while self.channel.buffered_header()? != Received::Nothing {}

        let mut source = Source::new(opened);
        let outcome =
            match self.offer(&outbound.as_opened(opened), &mut source, follows_skip).await? {
                Some(Wanted { start, spare_answers }) => {
                    Upload::new(self, source, spare_answers).run(start).await?
                }
                None => Outcome::Skipped,
            };
        self.channel.io.host.fclose(opened.file, outcome).await.map(|()| Some(outcome))
    }

    /// Offers a file. Returns `None` if the receiver declines it.
    async fn offer(
        &mut self,
        outbound: &Outbound,
        source: &mut Source,
        follows_skip: bool,
    ) -> Result<Option<Wanted>> {
        let frame = self.offer_frame(outbound);
        let started = self.channel.now();
        let mut retry_budget = RetryBudget::new(self.config, started);
        let (mut known_crc, mut spare_answers) = (None, 0);
        loop {
            self.channel.write(&frame).await?;
            let sent = self.channel.now();
            let mut deadline = sent + retry_budget.wait_in_silence(self.config);
            let mut is_declined = false;
            loop {
                let quiet = retry_budget.wait(self.quiet());
                let received = self.channel.header_unless_garbled(deadline, quiet).await?;
                let now = self.channel.now();
                let header = match received {
                    Received::Valid(header) => header,
                    Received::Damaged => continue,
                    Received::Nothing if is_declined => return Ok(None),
                    Received::Nothing => {
                        spare_answers += 1;
                        break retry_budget.timeout(now, "an answer to the file's name")?;
                    }
                };
                match header.kind {
                    Kind::RPOS => {
                        self.pacing.note_header_time(self.channel.header_time);
                        self.pacing.start_file(frame.len(), now - started, now);
                        return Ok(Some(Wanted { start: header.position(), spare_answers }));
                    }
                    Kind::SKIP if is_declined => {}
                    // This may be about an earlier copy or an earlier file, so more may follow.
                    Kind::SKIP if spare_answers > 0 || follows_skip => {
                        is_declined = true;
                        deadline = now + self.late_answer_time(started, spare_answers);
                    }
                    Kind::SKIP => return Ok(None),
                    Kind::NAK if !is_declined => break retry_budget.error()?,
                    Kind::CRC if known_crc.is_none() => {
                        known_crc = Some(self.prefix_crc(source, header).await?);
                        retry_budget.progress(self.channel.now());
                        deadline =
                            self.channel.io.deadline(retry_budget.wait_in_silence(self.config));
                    }
                    // An early ZRINIT answers an earlier header. A late one is the receiver's
                    // timeout, so the offer has been lost.
                    Kind::RINIT if now - sent > self.config.timeout / 2 => {
                        deadline = deadline.min(now + CROSSING);
                    }
                    _ => {}
                }
                if let (Kind::CRC, Some(crc)) = (header.kind, known_crc) {
                    self.channel.send_header(Kind::CRC.with(crc)).await?;
                }
            }
        }
    }

    fn offer_frame(&self, outbound: &Outbound) -> Vec<u8> {
        let Config { text, conversion, management, .. } = *self.config;
        let conversion = if text.applies(outbound.info.text) { flag::TEXT } else { conversion };
        let header = Kind::FILE.with(u32::from_be_bytes([conversion, management, 0, 0]));
        let mut frame = Vec::new();
        self.encoder.header(header, &mut frame);
        self.encoder.subpacket(&announcement::encode(outbound), Ending::WAIT, &mut frame);
        frame
    }

    /// Returns how long another answer may follow the first one, for an offer made at `started`.
    fn late_answer_time(&self, started: Instant, spare_answers: u32) -> Duration {
        let elapsed = (self.channel.now() - started).min(self.config.timeout);
        let usual = self.pacing.round_trip().max(elapsed).min(self.config.timeout);
        usual + if spare_answers > 0 { FIRST_WAIT / 2 } else { FIRST_WAIT / 20 }
    }

    async fn prefix_crc(&mut self, source: &mut Source, request: Header) -> Result<u32> {
        let length = if request.value == 0 { u64::MAX } else { request.position() };
        source.crc(self.channel.io.host, length).await
    }

    /// Discards late replies about one file, so that they are not taken for replies about the next.
    pub async fn discard_late_replies(&mut self, wait: Duration) -> Result<()> {
        let deadline = self.channel.io.deadline(wait);
        while self.channel.header(deadline).await? != Received::Nothing {}
        Ok(())
    }

    async fn finish(&mut self) -> Result<()> {
        for _ in 0..ZFIN_TRIES {
            self.channel.send_header(Kind::FIN.bare()).await?;
            let wait =
                self.config.timeout / 4 + self.pacing.round_trip().min(self.config.timeout) * 2;
            let deadline = self.channel.io.deadline(wait);
            loop {
                match self.channel.header_unless_garbled(deadline, self.quiet()).await? {
                    Received::Valid(Header { kind: Kind::FIN, .. }) => {
                        return self.channel.write(b"OO").await;
                    }
                    // The reply was lost, and the peer has already started its own send.
                    Received::Valid(Header { kind: Kind::RQINIT, .. }) => return Ok(()),
                    Received::Valid(Header { kind: Kind::NAK, .. }) | Received::Nothing => break,
                    _ => {}
                }
            }
        }
        Ok(())
    }
}
