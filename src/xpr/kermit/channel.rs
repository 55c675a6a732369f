//! Sends and receives packets with the negotiated parameters, and ends the session.

use std::time::{Duration, Instant};

use super::deframer::{Arrival, Deframer};
use super::packet::{END_OF_LINE, Kind, Packet, Seq};
use super::parameters::Negotiated;
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::xpr::Host;
use crate::xpr::buffered_host::BufferedHost;

/// How long to wait for the end-of-line byte that follows a packet.
const END_OF_LINE_LAG: Duration = Duration::from_millis(100);
/// After an error packet, input is discarded until the line has been silent for `QUIET`, or for
/// `MAX_DRAIN` at most.
const QUIET: Duration = Duration::from_millis(300);
const MAX_DRAIN: Duration = Duration::from_millis(1500);

pub(super) struct Channel<'h> {
    pub io: BufferedHost<'h>,
    pub parameters: Negotiated,
    /// The sequence number that the peer expects next. G-Kermit ignores an error packet with any
    /// other number.
    pub peer_expects: Seq,
    deframer: Deframer,
    pub peer_gave_up: bool,
}

impl<'h> Channel<'h> {
    pub fn new(host: &'h mut dyn Host) -> Self {
        Self {
            io: BufferedHost::new(host),
            parameters: Negotiated::opening(),
            deframer: Deframer::default(),
            peer_expects: Seq::default(),
            peer_gave_up: false,
        }
    }

    /// Starts another exchange with a server, which forgets everything about the last one.
    pub fn restart(&mut self) {
        (self.parameters, self.deframer) = (Negotiated::opening(), Deframer::default());
        (self.peer_expects, self.peer_gave_up) = (Seq::default(), false);
    }

    pub fn is_within_packet(&self) -> bool {
        self.deframer.partial().is_some()
    }

    pub fn now(&self) -> Instant {
        self.io.host.now()
    }

    /// Encodes a packet, with the padding and terminator that the peer asked for.
    pub fn frame(&self, packet: &Packet) -> Vec<u8> {
        let peer = &self.parameters.peer;
        [&peer.padding[..], &packet.encode(self.parameters.check), &[peer.end_of_line]].concat()
    }

    pub async fn send(&mut self, packet: &Packet) -> Result<()> {
        let frame = self.frame(packet);
        self.io.host.swrite(&frame).await
    }

    /// Returns the peer's next packet, or `None` at `deadline`. An error packet becomes an error.
    pub async fn next(&mut self, deadline: Instant) -> Result<Option<Arrival>> {
        // If this side was slow, the answer may already have arrived although the deadline has
        // passed.
        if self.io.buffered().is_empty() && deadline <= self.now() {
            self.io.poll().await?;
        }
        loop {
            match self.scan() {
                Some(Arrival::Packet(packet)) if packet.kind == Kind::ERROR => {
                    return Err(self.peer_error(packet));
                }
                None if self.io.fill(deadline).await? => {}
                arrival => return Ok(arrival),
            }
        }
    }

    /// Like [`Self::next`], but a packet that has started has no deadline while its bytes keep
    /// arriving.
    pub async fn next_with_idle_timeout(&mut self, timeout: Duration) -> Result<Option<Arrival>> {
        loop {
            let before = self.deframer.partial();
            match self.next(self.io.deadline(timeout)).await? {
                None if self.deframer.partial() == before => return Ok(self.deframer.abandon()),
                None => {}
                arrival => return Ok(arrival),
            }
        }
    }

    fn scan(&mut self) -> Option<Arrival> {
        let mask = if self.parameters.seven_bit { 0x7f } else { 0xff };
        let mut used = 0;
        let arrival = self.io.buffered().iter().find_map(|byte| {
            used += 1;
            self.deframer.push(byte & mask, self.parameters.check)
        });
        self.io.consume(used);
        arrival
    }

    fn peer_error(&mut self, packet: Packet) -> Failure {
        self.peer_gave_up = true;
        let reason = self.parameters.incoming.decode(&packet.data).unwrap_or(packet.data);
        Fault::Transfer.because(format!("the peer gave up: {}", quoted(reason)))
    }

    /// Ends the session and leaves the line ready for other use. An error while closing does not
    /// change `outcome`.
    pub async fn close(mut self, outcome: Result<()>) -> Result<()> {
        match &outcome {
            Err(failure) if !self.peer_gave_up => self.send_error(failure).await.ok(),
            _ => self.take_end_of_line().await.ok(),
        };
        outcome
    }

    async fn send_error(&mut self, failure: &Failure) -> Result<()> {
        let reason = match failure.fault() {
            Fault::Transfer | Fault::Aborted => failure.message(),
            // The host's messages contain local paths, which the peer should not see.
            _ => "a file or the line failed",
        };
        let (data, _) = self.parameters.outgoing.encode(reason.as_bytes(), self.parameters.room());
        let end = self.io.deadline(MAX_DRAIN);
        self.io.consume(self.io.buffered().len());
        self.send(&Packet::new(self.peer_expects, Kind::ERROR, data.clone())).await?;
        // A receiver that missed our last packet asks for it again, which shows the number that it
        // expects.
        if self.parameters.window == 1
            && let Some(Arrival::Packet(reply)) = self.next(self.io.deadline(QUIET)).await?
            && matches!(reply.kind, Kind::ACK | Kind::NAK)
        {
            let expected = reply.seq.plus((reply.kind == Kind::ACK).into());
            if expected != self.peer_expects {
                self.send(&Packet::new(expected, Kind::ERROR, data)).await?;
            }
        }
        self.io.purge(QUIET, end).await
    }

    async fn take_end_of_line(&mut self) -> Result<()> {
        let next = self.io.peek(1, self.io.deadline(END_OF_LINE_LAG)).await?;
        if matches!(next, Some([byte]) if byte & 0x7f == END_OF_LINE) {
            self.io.consume(1);
        }
        Ok(())
    }
}
