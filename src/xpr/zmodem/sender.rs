//! The sending end of a session: its start, the offer of each file, and its close.

use std::time::Instant;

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

/// A session with a receiver whose capabilities are known.
pub(super) struct Sender<'s, 'h> {
    pub channel: &'s mut Channel<'h>,
    pub config: &'s Config,
    pub encoder: Encoder,
    pub pacing: Pacing,
    /// How many bytes may be sent before waiting for an ACK, if the receiver cannot stream.
    pub segment: Option<u64>,
}

pub(super) async fn send(channel: &mut Channel<'_>, config: &Config) -> Result<()> {
    let mut next = channel.io.host.ffirst().await?;
    if next.is_none() && !config.allows_empty {
        return Err(Fault::Transfer.because("there are no files to send"));
    }
    let ready = await_receiver(channel, config).await?;
    let mut sender = Sender::new(channel, config, ready);
    while let Some(outbound) = next {
        sender.file(&outbound).await?;
        next = sender.channel.io.host.fnext().await?;
    }
    ignore_unless_aborted(sender.finish().await)
}

/// Sends ZRQINIT until a receiver answers with ZRINIT.
async fn await_receiver(channel: &mut Channel<'_>, config: &Config) -> Result<Header> {
    if config.variant == Variant::Zmodem {
        // This starts a receiver if the far end is at a shell's prompt.
        channel.write(b"rz\r").await?;
    }
    let mut retry_budget = RetryBudget::new(config, channel.now());
    loop {
        channel.send_header(Kind::RQINIT.bare()).await?;
        let deadline = channel.io.deadline(retry_budget.wait(2 * FIRST_WAIT));
        loop {
            match channel.header(deadline).await? {
                Received::Valid(header) if header.kind == Kind::RINIT => return Ok(header),
                Received::Valid(Header { kind: Kind::CHALLENGE, value }) => {
                    channel.send_header(Kind::ACK.with(value)).await?;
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
    fn new(channel: &'s mut Channel<'h>, config: &'s Config, ready: Header) -> Self {
        let can = |flags: u8| ready.flags() & flags == flags;
        let encoder = Encoder {
            form: if can(flag::CRC_32) { Form::Binary32 } else { Form::Binary16 },
            escaping: if can(flag::ESCAPE_CONTROL) { Escaping::Control } else { config.escaping },
        };
        let buffer = match ready.position() & 0xffff {
            0 if can(flag::FULL_DUPLEX | flag::OVERLAPS_IO) => None,
            0 => Some(config.block as u64),
            bytes => Some(bytes),
        };
        let segment = buffer.into_iter().chain(config.frame).min();
        Self { channel, config, encoder, pacing: Pacing::new(config.block), segment }
    }

    async fn file(&mut self, outbound: &Outbound) -> Result<()> {
        let host = &mut *self.channel.io.host;
        let Some(opened) = host.fopen(Open::Outbound(outbound)).await? else { return Ok(()) };
        if opened.length > LAST_POSITION {
            return Err(too_large());
        }
        host.update(Update {
            block_check: Some(self.encoder.form.crc_name()),
            ..Update::default()
        });
        let mut source = Source::new(opened);
        let outcome = match self.offer(&outbound.as_opened(opened), &mut source).await? {
            Some(start) => Upload::new(self, source).run(start).await?,
            None => Outcome::Skipped,
        };
        self.channel.io.host.fclose(opened.file, outcome).await
    }

    /// Offers a file. Returns the offset from which the receiver wants it, or `None` if it
    /// declines.
    async fn offer(&mut self, outbound: &Outbound, source: &mut Source) -> Result<Option<u64>> {
        let conversion = if self.config.text.applies(outbound.info.text) { flag::TEXT } else { 0 };
        let mut frame = Vec::new();
        self.encoder.header(Kind::FILE.flagged(conversion), &mut frame);
        self.encoder.subpacket(&announcement::encode(outbound), Ending::WAIT, &mut frame);

        let started = self.channel.now();
        let mut retry_budget = RetryBudget::new(self.config, started);
        let mut known_crc = None;
        let mut asked_twice = false;
        loop {
            self.channel.write(&frame).await?;
            let mut deadline = self.deadline(&retry_budget);
            loop {
                let header = match self.channel.header(deadline).await? {
                    Received::Valid(header) => header,
                    Received::Damaged => continue,
                    Received::Nothing => {
                        break retry_budget
                            .timeout(self.channel.now(), "an answer to the file's name")?;
                    }
                };
                match header.kind {
                    Kind::RPOS => {
                        self.pacing.answered(frame.len() as u64, self.channel.now() - started);
                        return Ok(Some(header.position()));
                    }
                    Kind::SKIP if asked_twice => {
                        return self.discard_late_replies().await.map(|()| None);
                    }
                    Kind::SKIP => return Ok(None),
                    Kind::NAK => break retry_budget.error()?,
                    Kind::CRC if known_crc.is_none() => {
                        known_crc = Some(self.prefix_crc(source, header).await?);
                        retry_budget.progress(self.channel.now());
                        deadline = self.deadline(&retry_budget);
                    }
                    // This is usually a ZRINIT that answers an earlier header.
                    _ => {}
                }
                if let (Kind::CRC, Some(crc)) = (header.kind, known_crc) {
                    self.channel.send_header(Kind::CRC.with(crc)).await?;
                }
            }
            asked_twice = true;
        }
    }

    async fn prefix_crc(&mut self, source: &mut Source, request: Header) -> Result<u32> {
        let length = if request.value == 0 { u64::MAX } else { request.position() };
        source.crc(self.channel.io.host, length).await
    }

    /// Discards late replies about one file, so that they are not taken for replies about the next.
    pub async fn discard_late_replies(&mut self) -> Result<()> {
        let deadline = self.channel.io.deadline(FIRST_WAIT / 2 + self.pacing.round_trip() * 2);
        while self.channel.header(deadline).await? != Received::Nothing {}
        Ok(())
    }

    fn deadline(&self, retry_budget: &RetryBudget) -> Instant {
        self.channel.io.deadline(retry_budget.wait(FIRST_WAIT + self.pacing.round_trip() * 2))
    }

    async fn finish(&mut self) -> Result<()> {
        let retry_budget = RetryBudget::new(self.config, self.channel.now());
        for _ in 0..ZFIN_TRIES {
            self.channel.send_header(Kind::FIN.bare()).await?;
            let deadline = self.deadline(&retry_budget);
            loop {
                match self.channel.header(deadline).await? {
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
