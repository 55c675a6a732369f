//! Packets to and from the peer on the agreed terms, and the ways in which a session ends.

use std::time::{Duration, Instant};

use super::deframer::{Arrival, Deframer};
use super::packet::{END_OF_LINE, Kind, Packet, Seq};
use super::terms::Terms;
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::xpr::Host;
use crate::xpr::link::Link;

/// How long the end of a line may lag behind its packet.
const END_OF_LINE_LAG: Duration = Duration::from_millis(100);
/// After an error packet, input is dropped until it pauses for `QUIET`, but for `PARTING` at most.
const QUIET: Duration = Duration::from_millis(300);
const PARTING: Duration = Duration::from_millis(1500);

pub(super) struct Channel<'h> {
    pub link: Link<'h>,
    pub terms: Terms,
    /// The number that the peer expects next. G-Kermit ignores an error packet with any other.
    pub turn: Seq,
    deframer: Deframer,
    peer_gave_up: bool,
}

impl<'h> Channel<'h> {
    pub fn new(host: &'h mut dyn Host) -> Self {
        Self {
            link: Link::new(host),
            terms: Terms::opening(),
            deframer: Deframer::default(),
            turn: Seq::default(),
            peer_gave_up: false,
        }
    }

    pub fn now(&self) -> Instant {
        self.link.host.now()
    }

    /// The packet as it goes on the line.
    pub fn frame(&self, packet: &Packet) -> Vec<u8> {
        let peer = &self.terms.peer;
        [&peer.padding[..], &packet.encode(self.terms.check), &[peer.end_of_line]].concat()
    }

    pub async fn send(&mut self, packet: &Packet) -> Result<()> {
        let frame = self.frame(packet);
        self.link.host.swrite(&frame).await
    }

    /// What the peer sends next, unless `deadline` comes first. Its error packet is a failure.
    pub async fn next(&mut self, deadline: Instant) -> Result<Option<Arrival>> {
        // If it was we who were slow, the answer may be waiting although its time is up.
        if self.link.buffered().is_empty() && deadline <= self.now() {
            self.link.poll().await?;
        }
        loop {
            match self.scan() {
                Some(Arrival::Packet(packet)) if packet.kind == Kind::ERROR => {
                    return Err(self.peers_failure(packet));
                }
                None if self.link.fill(deadline).await? => {}
                arrival => return Ok(arrival),
            }
        }
    }

    /// As [`Self::next`], but a packet that has begun may take as long as it keeps coming.
    pub async fn next_unhurried(&mut self, patience: Duration) -> Result<Option<Arrival>> {
        loop {
            let before = self.deframer.partial();
            match self.next(self.link.deadline(patience)).await? {
                None if self.deframer.partial() == before => return Ok(self.deframer.abandon()),
                None => {}
                arrival => return Ok(arrival),
            }
        }
    }

    fn scan(&mut self) -> Option<Arrival> {
        let mask = if self.terms.seven_bit { 0x7f } else { 0xff };
        let mut used = 0;
        let arrival = self.link.buffered().iter().find_map(|byte| {
            used += 1;
            self.deframer.push(byte & mask, self.terms.check)
        });
        self.link.consume(used);
        arrival
    }

    fn peers_failure(&mut self, packet: Packet) -> Failure {
        self.peer_gave_up = true;
        let reason = self.terms.incoming.decode(&packet.data).unwrap_or(packet.data);
        Fault::Transfer.because(format!("the peer gave up: {}", quoted(reason)))
    }

    /// Leaves the line ready for other use. Its own failures cannot change how the files fared.
    pub async fn close(mut self, outcome: Result<()>) -> Result<()> {
        match &outcome {
            Err(failure) if !self.peer_gave_up => self.give_up(failure).await.ok(),
            _ => self.take_end_of_line().await.ok(),
        };
        outcome
    }

    async fn give_up(&mut self, failure: &Failure) -> Result<()> {
        let reason = match failure.fault() {
            Fault::Transfer | Fault::Aborted => failure.message(),
            // The host's messages name local paths, which are not the peer's business.
            _ => "a file or the line failed",
        };
        let (data, _) = self.terms.outgoing.encode(reason.as_bytes(), self.terms.room());
        let end = self.link.deadline(PARTING);
        self.link.consume(self.link.buffered().len());
        self.send(&Packet::new(self.turn, Kind::ERROR, data.clone())).await?;
        // A receiver that lacks our last packet asks for it, and so shows the number that it heeds.
        if self.terms.window == 1
            && let Some(Arrival::Packet(reply)) = self.next(self.link.deadline(QUIET)).await?
            && matches!(reply.kind, Kind::ACK | Kind::NAK)
        {
            let heeded = reply.seq.plus((reply.kind == Kind::ACK).into());
            if heeded != self.turn {
                self.send(&Packet::new(heeded, Kind::ERROR, data)).await?;
            }
        }
        self.link.purge(QUIET, end).await
    }

    async fn take_end_of_line(&mut self) -> Result<()> {
        let next = self.link.peek(1, self.link.deadline(END_OF_LINE_LAG)).await?;
        if matches!(next, Some([byte]) if byte & 0x7f == END_OF_LINE) {
            self.link.consume(1);
        }
        Ok(())
    }
}
