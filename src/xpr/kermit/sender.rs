//! Sends a batch.

use std::time::Duration;

use super::Config;
use super::attributes::Attributes;
use super::channel::Channel;
use super::deframer::Arrival;
use super::packet::{DISCARD, Kind, Packet, REFUSE, STOP_BATCH, STOP_FILE, Seq};
use super::parameters::{Negotiated, Parameters};
use super::prefix::MAX_RUN;
use super::window::{Timeouts, Window};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::xpr::{FileHandle, Open, Outbound, Outcome, Update};

/// The least data in a packet. Shorter packets gain nothing, however noisy the line is.
const MIN_DATA: usize = 24;
/// The Send-Init packet, a name and its attributes.
const TIMED_EXCHANGES: usize = 3;
const READ_BYTES: usize = 16 * 1024;
/// The receiver exits once it has acknowledged the end of the batch, so that packet is hardly
/// retried.
const END_OF_BATCH_RETRIES: u32 = 1;

pub(super) async fn send(channel: &mut Channel<'_>, config: &Config) -> Result<()> {
    // Every receiver expects the first packet to be repeated, because it may have started late.
    let timeouts = Timeouts { first: config.timeout / 2, longest: config.timeout };
    let window = Window::new(channel.now(), timeouts);
    let retries = config.retries;
    Sender {
        channel,
        config,
        window,
        retries,
        reply: Vec::new(),
        stop_batch: false,
        exchanges: Some(Vec::new()),
    }
    .batch()
    .await
}

struct Sender<'a, 'h> {
    channel: &'a mut Channel<'h>,
    config: &'a Config,
    window: Window,
    retries: u32,
    /// The data of the latest ACK that had any.
    reply: Vec<u8>,
    stop_batch: bool,
    /// The bytes and the time of each exchange before the first data.
    exchanges: Option<Vec<(usize, Duration)>>,
}

/// The part of a file that has been read and not yet packed.
struct Source {
    file: FileHandle,
    ahead: Vec<u8>,
    packed: usize,
    read: u64,
    ended: bool,
}

impl Sender<'_, '_> {
    async fn batch(&mut self) -> Result<()> {
        let mut next = self.channel.io.host.ffirst().await?;
        let reply = self.exchange(Kind::SEND_INIT, self.config.ours.encode()).await?;
        self.channel.parameters =
            Negotiated::between(&self.config.ours, &Parameters::parse(&reply));
        let asked = Duration::from_secs(self.channel.parameters.peer.timeout as u64);
        let (longest, follows) = (self.config.timeout, self.config.follows_peers_timeout);
        let first = if follows { asked.max(longest) } else { longest };
        self.window.open(self.channel.parameters.window, Timeouts { first, longest });
        while let Some(outbound) = next {
            if let Some(opened) = self.channel.io.host.fopen(Open::Outbound(&outbound)).await? {
                let outcome = self.file(&outbound.as_opened(opened), opened.file).await?;
                self.channel.io.host.fclose(opened.file, outcome).await?;
            }
            next = self.channel.io.host.fnext().await?;
        }
        // Every file has been confirmed, so the result does not depend on this ACK.
        self.retries = self.retries.min(END_OF_BATCH_RETRIES);
        self.window.expect_loss();
        self.exchange(Kind::END_OF_BATCH, Vec::new()).await.ok();
        Ok(())
    }

    async fn file(&mut self, outbound: &Outbound, file: FileHandle) -> Result<Outcome> {
        if self.stop_batch {
            return Ok(Outcome::Skipped);
        }
        let whole = self.offer(outbound).await? && self.data(file).await?;
        let end = if whole { Vec::new() } else { vec![DISCARD] };
        let reply = self.exchange(Kind::END_OF_FILE, end).await?;
        let kept = whole && !matches!(reply[..], [STOP_FILE | STOP_BATCH]);
        Ok(if kept { Outcome::Complete } else { Outcome::Skipped })
    }

    /// Sends a file's name and attributes, and returns whether the receiver wants the file.
    async fn offer(&mut self, outbound: &Outbound) -> Result<bool> {
        let room = self.channel.parameters.room();
        let (name, taken) = self.encode(&outbound.name, room)?;
        if taken < outbound.name.len() {
            return Err(Fault::Transfer.because(format!(
                "the name {} does not fit a packet of {room} characters",
                quoted(&outbound.name)
            )));
        }
        self.window.losses = 0;
        self.exchange(Kind::FILE, name).await?;
        if !self.channel.parameters.attributes {
            return Ok(true);
        }
        let Outbound { info, .. } = outbound;
        let attributes = Attributes {
            text: self.config.ours.text,
            size: Some(info.size),
            modified: info.modified,
            is_from_unix: info.mode.is_some(),
            protection: info.mode,
        };
        let reply = self.exchange(Kind::ATTRIBUTES, attributes.encode(room)).await?;
        Ok(reply.first() != Some(&REFUSE))
    }

    /// Sends a file's contents. Returns false if either side skipped the file.
    async fn data(&mut self, file: FileHandle) -> Result<bool> {
        let mut source = Source { file, ahead: Vec::new(), packed: 0, read: 0, ended: false };
        if let Some(exchanges) = self.exchanges.take() {
            let character = self.channel.io.host.setserial(None).await?.character_time();
            self.window.estimate.infer_rate(&exchanges, 1.0 / character.as_secs_f64());
        }
        let mut skipped = false;
        loop {
            skipped |= self.channel.io.take_skip();
            if skipped || self.reply_says_stop() {
                break;
            } else if !self.window.has_room() {
                self.await_reply(Kind::DATA).await?;
            } else if let Some(data) = self.pack(&mut source).await? {
                self.enqueue(Kind::DATA, data).await?;
                self.report(
                    source.read.saturating_sub((source.ahead.len() - source.packed) as u64),
                );
            } else {
                break;
            }
        }
        self.drain(Kind::DATA).await?;
        self.stop_batch = self.reply.first() == Some(&STOP_BATCH);
        Ok(!skipped && !self.reply_says_stop())
    }

    fn reply_says_stop(&self) -> bool {
        matches!(self.reply.first(), Some(&(STOP_FILE | STOP_BATCH)))
    }

    /// Returns how much data the next packet should hold.
    fn room(&self) -> usize {
        let best = self.window.estimate.packet_length(self.window.size);
        best.max(MIN_DATA).min(self.channel.parameters.room())
    }

    /// Returns the next packet's data, or `None` at the end of the file.
    async fn pack(&mut self, source: &mut Source) -> Result<Option<Vec<u8>>> {
        let room = self.room();
        if !source.ended && source.ahead.len() - source.packed < room + MAX_RUN {
            self.read_ahead(source).await?;
        }
        let (data, taken) = self.encode(&source.ahead[source.packed..], room)?;
        source.packed += taken;
        Ok((taken > 0).then_some(data))
    }

    async fn read_ahead(&mut self, source: &mut Source) -> Result<()> {
        let mut bytes = vec![0; READ_BYTES];
        let count = self.channel.io.host.fread(source.file, &mut bytes).await?;
        source.ahead.drain(..std::mem::take(&mut source.packed));
        for &byte in bytes.iter().take(count) {
            if byte == b'\n' && self.config.ours.text {
                source.ahead.push(b'\r');
            }
            source.ahead.push(byte);
        }
        source.read += count as u64;
        source.ended = count < READ_BYTES;
        Ok(())
    }

    fn encode(&self, bytes: &[u8], room: usize) -> Result<(Vec<u8>, usize)> {
        let parameters = &self.channel.parameters;
        let (encoded, taken) = parameters.outgoing.encode(bytes, room);
        if parameters.seven_bit && !encoded.is_ascii() {
            let message = "the line has seven bits, and the peer refuses a prefix for the eighth";
            return Err(Fault::Transfer.because(message));
        }
        Ok((encoded, taken))
    }

    fn report(&mut self, bytes: u64) {
        let block_size = Some(self.room());
        self.channel.io.host.update(Update {
            bytes: Some(bytes),
            block_size,
            errors: Some(self.window.losses),
            block_check: Some(self.channel.parameters.check.name()),
            ..Update::default()
        });
    }

    /// Sends a packet by itself, and returns the data of its ACK.
    async fn exchange(&mut self, kind: Kind, data: Vec<u8>) -> Result<Vec<u8>> {
        self.reply.clear();
        let (bytes, started, losses) = (data.len(), self.channel.now(), self.window.losses);
        self.enqueue(kind, data).await?;
        self.drain(kind).await?;
        if let Some(exchanges) = &mut self.exchanges
            && self.window.losses == losses
            && exchanges.len() < TIMED_EXCHANGES
        {
            exchanges.push((bytes + self.reply.len(), self.channel.now() - started));
        }
        Ok(std::mem::take(&mut self.reply))
    }

    async fn enqueue(&mut self, kind: Kind, data: Vec<u8>) -> Result<()> {
        let frame = self.channel.frame(&Packet::new(self.window.next_seq(), kind, data));
        self.window.push(frame);
        self.channel.peer_expects = self.window.next_seq();
        self.send_due().await
    }

    async fn send_due(&mut self) -> Result<()> {
        while let Some(frame) = self.window.take_due(self.channel.now()) {
            self.channel.io.host.swrite(frame).await?;
        }
        Ok(())
    }

    async fn drain(&mut self, awaited: Kind) -> Result<()> {
        while !self.window.is_empty() {
            self.await_reply(awaited).await?;
        }
        Ok(())
    }

    /// Handles one reply to packets of the `awaited` kind, or a timeout.
    async fn await_reply(&mut self, awaited: Kind) -> Result<()> {
        let deadline = self.window.deadline();
        let arrival = self.channel.next(deadline).await?;
        let now = self.channel.now();
        match arrival {
            Some(Arrival::Packet(packet)) => self.handle_reply(packet, awaited),
            // A second ACK of the Send-Init packet only looks damaged, because it has the old
            // check.
            Some(Arrival::Damaged(seq)) if seq != Some(Seq::default()) => self.window.expect_loss(),
            _ => {}
        }
        if !self.window.is_empty() && self.window.deadline() <= now {
            self.window.time_out(now);
        }
        if self.window.failed_tries > self.retries {
            let tries = self.window.failed_tries;
            return Err(Fault::Transfer.because(match self.window.timeouts {
                timeouts if timeouts == tries => format!("no answer to {awaited} in {tries} tries"),
                _ => format!("the peer did not accept {awaited} in {tries} tries"),
            }));
        }
        self.send_due().await
    }

    fn handle_reply(&mut self, packet: Packet, awaited: Kind) {
        let now = self.channel.now();
        let asks_for_next = packet.seq == self.window.next_seq();
        match packet.kind {
            Kind::ACK => {
                if !self.window.acknowledge(packet.seq, now) {
                    self.window.acknowledge_again(packet.seq);
                } else if !packet.data.is_empty() {
                    self.reply = packet.data;
                }
            }
            // A NAK for the next packet acknowledges this one. That is enough for data, whose ACK
            // carries no reply that we need.
            Kind::NAK
                if awaited == Kind::DATA && self.window.is_stop_and_wait() && asks_for_next =>
            {
                self.window.acknowledge_all(now);
            }
            // Some receivers never repeat an ACK that was lost, and only ask for the next packet.
            Kind::NAK if awaited != Kind::SEND_INIT && asks_for_next && self.window.is_stuck() => {
                self.window.acknowledge_all(now);
            }
            Kind::NAK => self.window.refuse(packet.seq, now),
            // Anything else is an echo of our own packet.
            _ => {}
        }
    }
}
