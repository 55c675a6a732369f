//! The sending end of a session: its start, the offer of each file, and its close.

use std::time::Instant;

use super::channel::{Channel, Heard, after_the_files};
use super::config::{Config, Variant};
use super::escape::Escaping;
use super::frame::{Encoder, Ending, Form, Header, Kind, LAST_POSITION, flag};
use super::pacing::Pacing;
use super::patience::{FIRST_WAIT, Patience};
use super::source::{Source, too_large};
use super::upload::Upload;
use crate::base::fault::{Fault, Result};
use crate::xpr::{Open, Outbound, Outcome, Update, announcement};

/// How often ZFIN is sent before leaving without its answer.
const FAREWELLS: usize = 3;

/// A session with a receiver that has said what it can do.
pub(super) struct Sender<'s, 'h> {
    pub channel: &'s mut Channel<'h>,
    pub config: &'s Config,
    pub encoder: Encoder,
    pub pacing: Pacing,
    /// The most bytes between waits for an answer, if the receiver cannot take a stream.
    pub segment: Option<u64>,
}

pub(super) async fn send(channel: &mut Channel<'_>, config: &Config) -> Result<()> {
    let mut next = channel.link.host.ffirst().await?;
    if next.is_none() && !config.allows_empty {
        return Err(Fault::Transfer.because("there are no files to send"));
    }
    let ready = invite(channel, config).await?;
    let mut sender = Sender::new(channel, config, ready);
    while let Some(outbound) = next {
        sender.file(&outbound).await?;
        next = sender.channel.link.host.fnext().await?;
    }
    after_the_files(sender.finish().await)
}

/// Asks for a receiver until one sends its ZRINIT.
async fn invite(channel: &mut Channel<'_>, config: &Config) -> Result<Header> {
    if config.variant == Variant::Zmodem {
        // This starts a receiver if the far end is at a shell's prompt.
        channel.write(b"rz\r").await?;
    }
    let mut patience = Patience::new(config, channel.now());
    loop {
        channel.say(Kind::RQINIT.bare()).await?;
        let deadline = channel.link.deadline(patience.wait(2 * FIRST_WAIT));
        loop {
            match channel.header(deadline).await? {
                Heard::Sound(header) if header.kind == Kind::RINIT => return Ok(header),
                Heard::Sound(Header { kind: Kind::CHALLENGE, value }) => {
                    channel.say(Kind::ACK.with(value)).await?;
                }
                Heard::Nothing => break patience.timeout(channel.now(), "a ZMODEM receiver")?,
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
        let host = &mut *self.channel.link.host;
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
        self.channel.link.host.fclose(opened.file, outcome).await
    }

    /// Offers a file. Gives the place from which the receiver wants it, or `None` if it declines.
    async fn offer(&mut self, outbound: &Outbound, source: &mut Source) -> Result<Option<u64>> {
        let conversion = if self.config.text.applies(outbound.info.text) { flag::TEXT } else { 0 };
        let mut frame = Vec::new();
        self.encoder.header(Kind::FILE.flagged(conversion), &mut frame);
        self.encoder.subpacket(&announcement::encode(outbound), Ending::WAIT, &mut frame);

        let started = self.channel.now();
        let mut patience = Patience::new(self.config, started);
        let mut known_crc = None;
        let mut asked_twice = false;
        loop {
            self.channel.write(&frame).await?;
            let mut deadline = self.deadline(&patience);
            loop {
                let header = match self.channel.header(deadline).await? {
                    Heard::Sound(header) => header,
                    Heard::Garbled => continue,
                    Heard::Nothing => {
                        break patience
                            .timeout(self.channel.now(), "an answer to the file's name")?;
                    }
                };
                match header.kind {
                    Kind::RPOS => {
                        self.pacing.answered(frame.len() as u64, self.channel.now() - started);
                        return Ok(Some(header.position()));
                    }
                    Kind::SKIP if asked_twice => {
                        return self.outwait_answers().await.map(|()| None);
                    }
                    Kind::SKIP => return Ok(None),
                    Kind::NAK => break patience.error()?,
                    Kind::CRC if known_crc.is_none() => {
                        known_crc = Some(self.prefix_crc(source, header).await?);
                        patience.progress(self.channel.now());
                        deadline = self.deadline(&patience);
                    }
                    // Above all ZRINIT, which answers something earlier.
                    _ => {}
                }
                if let (Kind::CRC, Some(crc)) = (header.kind, known_crc) {
                    self.channel.say(Kind::CRC.with(crc)).await?;
                }
            }
            asked_twice = true;
        }
    }

    async fn prefix_crc(&mut self, source: &mut Source, request: Header) -> Result<u32> {
        let length = if request.value == 0 { u64::MAX } else { request.position() };
        source.crc(self.channel.link.host, length).await
    }

    /// Lets answers about one file pass, so that none is taken for an answer about the next.
    pub async fn outwait_answers(&mut self) -> Result<()> {
        let deadline = self.channel.link.deadline(FIRST_WAIT / 2 + self.pacing.round_trip() * 2);
        while self.channel.header(deadline).await? != Heard::Nothing {}
        Ok(())
    }

    fn deadline(&self, patience: &Patience) -> Instant {
        self.channel.link.deadline(patience.wait(FIRST_WAIT + self.pacing.round_trip() * 2))
    }

    async fn finish(&mut self) -> Result<()> {
        let patience = Patience::new(self.config, self.channel.now());
        for _ in 0..FAREWELLS {
            self.channel.say(Kind::FIN.bare()).await?;
            let deadline = self.deadline(&patience);
            loop {
                match self.channel.header(deadline).await? {
                    Heard::Sound(Header { kind: Kind::FIN, .. }) => {
                        return self.channel.write(b"OO").await;
                    }
                    // The answer was lost, and the peer has gone on to send in its turn.
                    Heard::Sound(Header { kind: Kind::RQINIT, .. }) => return Ok(()),
                    Heard::Sound(Header { kind: Kind::NAK, .. }) | Heard::Nothing => break,
                    _ => {}
                }
            }
        }
        Ok(())
    }
}
