//! The steps of the handshake, for the calling and for the answering system.

use std::time::{Duration, Instant};

use super::packet::EmsiData;
use super::sequence::{Received, Scanner, Sequence};
use crate::xpr::Host;
use crate::{Failure, Fault, Result};

/// The number of times that a packet is sent or requested.
const TRIES: usize = 6;
/// The silence after which a packet is sent or requested again.
const SILENCE: Duration = Duration::from_secs(20);
/// The pause between a caller's inquiries.
const BETWEEN_INQUIRIES: Duration = Duration::from_secs(3);
/// The time to wait for an acknowledgement after a request, which may have crossed our packet.
const AFTER_CROSSING: Duration = Duration::from_secs(5);
/// Erases a request from the screen of a human caller.
const WIPE: &[u8] = b"              \r";

/// One side of an EMSI handshake.
pub(crate) struct Handshake<'h> {
    host: &'h mut dyn Host,
    scanner: Scanner,
    /// How long each step may take, however much the peer sends.
    timeout: Duration,
}

impl<'h> Handshake<'h> {
    pub fn new(host: &'h mut dyn Host, timeout: Duration) -> Self {
        Self { host, scanner: Scanner::default(), timeout }
    }

    /// Runs the caller's whole side, and returns the answerer's data.
    pub async fn call(&mut self, ours: &EmsiData) -> Result<EmsiData> {
        let packet = packet_of(ours)?;
        self.inquire().await?;
        let early = self.transmit(&packet, Role::Caller).await?;
        self.receive(early, Role::Caller).await
    }

    /// Runs the answerer's first half. Returns `None` if no mailer identified itself within `wait`.
    pub async fn listen(&mut self, wait: Duration) -> Result<Option<EmsiData>> {
        self.host.swrite(&[&Sequence::Request.encode(), WIPE].concat()).await?;
        let until = self.host.now() + wait;
        let mut escaped = false;
        loop {
            match self.next_event(until).await? {
                None | Some(Received::Sequence(Sequence::Client)) => return Ok(None),
                // A single Escape may be line noise.
                Some(Received::Escape) if escaped => return Ok(None),
                Some(Received::Escape) => escaped = true,
                received @ Some(
                    Received::Sequence(Sequence::Inquiry | Sequence::Data(_))
                    | Received::DamagedData,
                ) => return self.receive(received, Role::Answerer).await.map(Some),
                Some(_) => {}
            }
        }
    }

    /// Runs the answerer's second half.
    pub async fn reply(&mut self, ours: &EmsiData) -> Result<()> {
        self.transmit(&packet_of(ours)?, Role::Answerer).await.map(drop)
    }

    async fn inquire(&mut self) -> Result<()> {
        let limit = self.host.now() + self.timeout;
        let inquiry = Sequence::Inquiry.encode();
        self.host.swrite(b"\r").await?;
        while self.host.now() < limit {
            let until = limit.min(self.host.now() + BETWEEN_INQUIRIES);
            while let Some(received) = self.next_event(until).await? {
                if received == Received::Sequence(Sequence::Request) {
                    return self.host.swrite(&inquiry).await;
                }
            }
            self.host.swrite(&[inquiry.trim_ascii_end(), &inquiry].concat()).await?;
        }
        Err(Fault::Timeout.because("no EMSI_REQ was received: the far end is not an EMSI mailer"))
    }

    /// Sends our packet until it is accepted. Returns the peer's packet if that arrived instead of
    /// an EMSI_ACK.
    async fn transmit(&mut self, packet: &[u8], role: Role) -> Result<Option<Received>> {
        let limit = self.host.now() + self.timeout;
        for _ in 0..TRIES {
            self.host.swrite(packet).await?;
            let mut until = self.host.now() + SILENCE;
            while let Some(received) = self.next_event(until.min(limit)).await? {
                match (&received, role) {
                    (Received::Sequence(Sequence::Ack), _)
                    | (Received::Transfer, Role::Answerer) => {
                        return Ok(None);
                    }
                    // This is only our own packet, echoed by the far end.
                    (Received::Sequence(echo), _) if echo.encode() == packet => {}
                    (Received::Sequence(Sequence::Data(_)), Role::Caller) => {
                        return Ok(Some(received));
                    }
                    // The caller has missed our acknowledgement.
                    (Received::Sequence(Sequence::Data(_)), Role::Answerer) => {
                        self.acknowledge().await?;
                        until = until.min(self.host.now() + AFTER_CROSSING);
                    }
                    (Received::Sequence(Sequence::Nak), _) => break,
                    (Received::Sequence(Sequence::Request), _) => {
                        until = until.min(self.host.now() + AFTER_CROSSING);
                    }
                    (Received::Sequence(Sequence::Heartbeat), _) => {
                        until = self.host.now() + SILENCE
                    }
                    _ => {}
                }
            }
            if self.host.now() >= limit {
                return Err(Fault::Timeout.because("the far end did not acknowledge our EMSI_DAT"));
            }
        }
        Err(too_many_tries("our EMSI_DAT was not accepted"))
    }

    /// Waits for a valid packet, starting with the event that has already been `received`.
    async fn receive(&mut self, mut received: Option<Received>, role: Role) -> Result<EmsiData> {
        let limit = self.host.now() + self.timeout;
        let mut until = self.host.now() + SILENCE;
        let mut tries = 1;
        loop {
            if received.is_none() {
                received = self.next_event(until.min(limit)).await?;
            }
            match received.take() {
                Some(Received::Sequence(Sequence::Data(data))) => {
                    self.acknowledge().await?;
                    return EmsiData::decode(&data).ok_or_else(|| {
                        Fault::Failed.because("the far end's EMSI_DAT lacks some of its fields")
                    });
                }
                Some(Received::Sequence(Sequence::Inquiry)) if role == Role::Answerer => {
                    self.host.swrite(&Sequence::Request.encode()).await?;
                }
                Some(Received::Sequence(Sequence::Heartbeat)) => until = self.host.now() + SILENCE,
                None if self.host.now() >= limit => {
                    return Err(Fault::Timeout.because("no EMSI_DAT was received from the far end"));
                }
                None | Some(Received::DamagedData) if tries == TRIES => {
                    return Err(too_many_tries("the far end's EMSI_DAT did not arrive intact"));
                }
                None | Some(Received::DamagedData) => {
                    self.ask_again(role).await?;
                    (tries, until) = (tries + 1, self.host.now() + SILENCE);
                }
                Some(_) => {}
            }
        }
    }

    /// Asks for the packet again. The standard has an answerer send EMSI_REQ, but only EMSI_NAK
    /// makes a caller resend immediately.
    async fn ask_again(&mut self, role: Role) -> Result<()> {
        if role == Role::Answerer {
            self.host.swrite(&Sequence::Request.encode()).await?;
        }
        self.host.swrite(&Sequence::Nak.encode()).await
    }

    async fn acknowledge(&mut self) -> Result<()> {
        self.host.swrite(&Sequence::Ack.encode().repeat(2)).await
    }

    /// Returns the next event from the far end, or `None` once `until` has passed.
    async fn next_event(&mut self, until: Instant) -> Result<Option<Received>> {
        loop {
            self.host.chkmisc().await?;
            if self.host.chkabort().is_some() {
                return Err(Fault::Aborted.because("the EMSI handshake was aborted"));
            }
            let left = until.saturating_duration_since(self.host.now());
            if left.is_zero() {
                return Ok(None);
            }
            let mut byte = [0];
            if self.host.sread(&mut byte, left).await? == 1
                && let Some(received) = self.scanner.feed(byte[0])
            {
                return Ok(Some(received));
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Caller,
    Answerer,
}

fn packet_of(ours: &EmsiData) -> Result<Vec<u8>> {
    let (data, max) = (ours.encode(), Sequence::MAX_DATA_BYTES);
    if data.len() > max {
        let size = data.len();
        return Err(Fault::Script.because(format!(
            "an EMSI_DAT may hold at most {max} bytes, and this one has {size}"
        )));
    }
    Ok(Sequence::Data(data).encode())
}

fn too_many_tries(what: &str) -> Failure {
    Fault::Failed.because(format!("{what} in {TRIES} tries: the line is too noisy"))
}
