//! The steps of the handshake, for the calling and for the answering system.

use std::time::{Duration, Instant};

use super::packet::Introduction;
use super::sequence::{Heard, Scanner, Sequence};
use crate::xpr::Host;
use crate::{Failure, Fault, Result};

/// How often a packet is sent, or asked for.
const TRIES: usize = 6;
/// The silence after which a packet is sent, or asked for, again.
const SILENCE: Duration = Duration::from_secs(20);
/// The pause between a caller's inquiries.
const BETWEEN_INQUIRIES: Duration = Duration::from_secs(3);
/// A request may have crossed our packet, so its acknowledgement still gets this long.
const AFTER_CROSSING: Duration = Duration::from_secs(5);
/// Wipes a request off the screen of a person who calls.
const WIPE: &[u8] = b"              \r";

/// One side's hold on the line.
pub(super) struct Handshake<'h> {
    host: &'h mut dyn Host,
    scanner: Scanner,
    /// How long each step may take, however much the peer says.
    patience: Duration,
}

impl<'h> Handshake<'h> {
    pub fn new(host: &'h mut dyn Host, patience: Duration) -> Self {
        Self { host, scanner: Scanner::default(), patience }
    }

    /// All of the caller's side.
    pub async fn call(&mut self, ours: &Introduction) -> Result<Introduction> {
        let packet = packet_of(ours)?;
        self.inquire().await?;
        let early = self.transmit(&packet, Role::Caller).await?;
        self.receive(early, Role::Caller).await
    }

    /// The answerer's first half. `None` means that no mailer spoke up within `wait`.
    pub async fn listen(&mut self, wait: Duration) -> Result<Option<Introduction>> {
        self.host.swrite(&[&Sequence::Request.encode(), WIPE].concat()).await?;
        let until = self.host.now() + wait;
        let mut escaped = false;
        loop {
            match self.hear(until).await? {
                None | Some(Heard::Sequence(Sequence::Client)) => return Ok(None),
                // One alone may be line noise.
                Some(Heard::Escape) if escaped => return Ok(None),
                Some(Heard::Escape) => escaped = true,
                heard @ Some(
                    Heard::Sequence(Sequence::Inquiry | Sequence::Data(_)) | Heard::DamagedData,
                ) => return self.receive(heard, Role::Answerer).await.map(Some),
                Some(_) => {}
            }
        }
    }

    /// The answerer's second half.
    pub async fn reply(&mut self, ours: &Introduction) -> Result<()> {
        self.transmit(&packet_of(ours)?, Role::Answerer).await.map(drop)
    }

    async fn inquire(&mut self) -> Result<()> {
        let limit = self.host.now() + self.patience;
        let inquiry = Sequence::Inquiry.encode();
        self.host.swrite(b"\r").await?;
        while self.host.now() < limit {
            let until = limit.min(self.host.now() + BETWEEN_INQUIRIES);
            while let Some(heard) = self.hear(until).await? {
                if heard == Heard::Sequence(Sequence::Request) {
                    return self.host.swrite(&inquiry).await;
                }
            }
            self.host.swrite(&[inquiry.trim_ascii_end(), &inquiry].concat()).await?;
        }
        Err(Fault::Timeout.because("no EMSI_REQ came: the far end is not an EMSI mailer"))
    }

    /// Sends our packet until it is taken. Gives the peer's, if that came in place of an EMSI_ACK.
    async fn transmit(&mut self, packet: &[u8], role: Role) -> Result<Option<Heard>> {
        let limit = self.host.now() + self.patience;
        for _ in 0..TRIES {
            self.host.swrite(packet).await?;
            let mut until = self.host.now() + SILENCE;
            while let Some(heard) = self.hear(until.min(limit)).await? {
                match (&heard, role) {
                    (Heard::Sequence(Sequence::Ack), _) | (Heard::Transfer, Role::Answerer) => {
                        return Ok(None);
                    }
                    // A far end that echoes is not introducing itself.
                    (Heard::Sequence(echo), _) if echo.encode() == packet => {}
                    (Heard::Sequence(Sequence::Data(_)), Role::Caller) => return Ok(Some(heard)),
                    // The caller has missed our acknowledgement.
                    (Heard::Sequence(Sequence::Data(_)), Role::Answerer) => {
                        self.acknowledge().await?;
                        until = until.min(self.host.now() + AFTER_CROSSING);
                    }
                    (Heard::Sequence(Sequence::Nak), _) => break,
                    (Heard::Sequence(Sequence::Request), _) => {
                        until = until.min(self.host.now() + AFTER_CROSSING);
                    }
                    (Heard::Sequence(Sequence::Heartbeat), _) => until = self.host.now() + SILENCE,
                    _ => {}
                }
            }
            if self.host.now() >= limit {
                return Err(Fault::Timeout.because("the far end did not acknowledge our EMSI_DAT"));
            }
        }
        Err(too_many_tries("our EMSI_DAT was not accepted"))
    }

    /// Waits for a sound packet, starting with what has been `heard` already.
    async fn receive(&mut self, mut heard: Option<Heard>, role: Role) -> Result<Introduction> {
        let limit = self.host.now() + self.patience;
        let mut until = self.host.now() + SILENCE;
        let mut tries = 1;
        loop {
            if heard.is_none() {
                heard = self.hear(until.min(limit)).await?;
            }
            match heard.take() {
                Some(Heard::Sequence(Sequence::Data(data))) => {
                    self.acknowledge().await?;
                    return Introduction::decode(&data).ok_or_else(|| {
                        Fault::Failed.because("the far end's EMSI_DAT lacks some of its fields")
                    });
                }
                Some(Heard::Sequence(Sequence::Inquiry)) if role == Role::Answerer => {
                    self.host.swrite(&Sequence::Request.encode()).await?;
                }
                Some(Heard::Sequence(Sequence::Heartbeat)) => until = self.host.now() + SILENCE,
                None if self.host.now() >= limit => {
                    return Err(Fault::Timeout.because("no EMSI_DAT came from the far end"));
                }
                None | Some(Heard::DamagedData) if tries == TRIES => {
                    return Err(too_many_tries("the far end's EMSI_DAT did not arrive whole"));
                }
                None | Some(Heard::DamagedData) => {
                    self.ask_again(role).await?;
                    (tries, until) = (tries + 1, self.host.now() + SILENCE);
                }
                Some(_) => {}
            }
        }
    }

    /// An answerer is to ask with EMSI_REQ, but only EMSI_NAK has a caller send again at once.
    async fn ask_again(&mut self, role: Role) -> Result<()> {
        if role == Role::Answerer {
            self.host.swrite(&Sequence::Request.encode()).await?;
        }
        self.host.swrite(&Sequence::Nak.encode()).await
    }

    async fn acknowledge(&mut self) -> Result<()> {
        self.host.swrite(&Sequence::Ack.encode().repeat(2)).await
    }

    /// The next thing that the far end says, or `None` once `until` has passed.
    async fn hear(&mut self, until: Instant) -> Result<Option<Heard>> {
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
                && let Some(heard) = self.scanner.feed(byte[0])
            {
                return Ok(Some(heard));
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Caller,
    Answerer,
}

fn packet_of(ours: &Introduction) -> Result<Vec<u8>> {
    let (data, most) = (ours.encode(), Sequence::MOST_DATA);
    if data.len() > most {
        let size = data.len();
        return Err(Fault::Script.because(format!("an EMSI_DAT holds {most} bytes, not {size}")));
    }
    Ok(Sequence::Data(data).encode())
}

fn too_many_tries(what: &str) -> Failure {
    Fault::Failed.because(format!("{what} in {TRIES} tries: the line is too noisy"))
}
