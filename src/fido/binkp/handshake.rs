//! The start of a session, in which each side introduces itself and the caller gives its password.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::channel::{Channel, out_of_turn};
use super::cram::{self, Challenge};
use super::frame::{Command, words};
use crate::base::fault::{Fault, Result};
use crate::fido::emsi::IDENT_FIELDS;
use crate::xpr::Host;

/// The keys of `M_NUL` that hold the fields of [`IDENT_FIELDS`]. `NDL` has the speed and the flags.
const IDENT_KEYS: [&str; 4] = ["SYS", "LOC", "ZYZ", "PHN"];
/// The most keys of `M_NUL` that are kept. A peer can send any number.
const MAX_NOTES: usize = 64;

/// What a system says about itself.
#[derive(Clone, Debug, Default)]
pub(crate) struct Introduction {
    pub addresses: Vec<Vec<u8>>,
    pub ident: [Vec<u8>; IDENT_FIELDS.len()],
}

/// What the handshake has told us about the other side.
#[derive(Clone, Debug, Default)]
pub(crate) struct Peer {
    pub addresses: Vec<Vec<u8>>,
    /// The text of each `M_NUL`, by its first word.
    pub notes: BTreeMap<Vec<u8>, Vec<u8>>,
    /// The peer has asked us to send in non-reliable mode.
    pub(super) wants_nr: bool,
    /// The answering side's challenge, whichever side that is.
    pub(super) challenge: Option<Challenge>,
    /// The caller's `M_PWD`. This is `None` if we are the caller.
    credentials: Option<Vec<u8>>,
}

impl Peer {
    pub fn is_caller(&self) -> bool {
        self.credentials.is_some()
    }

    /// Whether the password is protected by CRAM-MD5: the caller has used it, or the answering side
    /// has offered it.
    pub fn has_cram(&self) -> bool {
        self.credentials.as_deref().map_or(self.challenge.is_some(), cram::is_response)
    }

    /// Whether the peer is a caller that has shown that it has `password`.
    pub fn has_password(&self, password: &[u8]) -> bool {
        let given = self.credentials.as_deref().filter(|given| !matches!(*given, b"" | b"-"));
        let both = given.zip(self.challenge.as_ref());
        both.is_some_and(|(given, challenge)| challenge.accepts(given, password))
    }

    pub fn note(&self, key: &str) -> &[u8] {
        self.notes.get(key.as_bytes()).map_or(&[], Vec::as_slice)
    }

    /// Returns the fields of [`IDENT_FIELDS`].
    pub fn ident(&self) -> [Vec<u8>; IDENT_FIELDS.len()] {
        let [system, location, sysop, phone] = IDENT_KEYS.map(|key| self.note(key));
        let (speed, flags) = match split_once(self.note("NDL"), b',') {
            (speed, flags) if speed.iter().all(u8::is_ascii_digit) => (speed, flags),
            _ => (&[][..], self.note("NDL")),
        };
        [system, location, sysop, phone, speed, flags].map(<[u8]>::to_vec)
    }

    /// Whether the peer speaks version 1.1, in which a session has several batches.
    pub(super) fn has_batches(&self) -> bool {
        words(self.note("VER")).any(|word| word.eq_ignore_ascii_case(b"binkp/1.1"))
    }

    /// Takes note of an `M_NUL`.
    pub(super) fn learn(&mut self, text: &[u8]) {
        let (key, value) = split_once(text, b' ');
        if key == b"OPT" {
            self.wants_nr |= words(value).any(|option| option == b"NR");
            self.challenge =
                self.challenge.take().or_else(|| words(value).find_map(Challenge::from_option));
        }
        if self.notes.len() < MAX_NOTES || key == b"VER" {
            self.notes.insert(key.to_vec(), value.trim_ascii().to_vec());
        }
    }

    /// Waits for the command `wanted`, and takes note of any `M_NUL` before it.
    pub(super) async fn expect(
        &mut self,
        channel: &mut Channel<'_>,
        wanted: Command,
        deadline: Instant,
    ) -> Result<Vec<u8>> {
        loop {
            match channel.next_command(deadline, &wanted.name()).await? {
                (Command::Nul, text) => self.learn(&text),
                (command, text) if command == wanted => return Ok(text),
                (command, _) => return Err(out_of_turn(command)),
            }
        }
    }

    async fn expect_addresses(&mut self, channel: &mut Channel<'_>, end: Instant) -> Result<()> {
        let text = self.expect(channel, Command::Adr, end).await?;
        self.addresses = words(&text).map(<[u8]>::to_vec).collect();
        match self.addresses.is_empty() {
            true => Err(Fault::Transfer.because("the peer's M_ADR has no address")),
            false => Ok(()),
        }
    }
}

/// Introduces the calling side, and waits for the answering side to do the same.
pub(crate) async fn call(
    host: &mut dyn Host,
    ours: &Introduction,
    timeout: Duration,
) -> Result<Peer> {
    let (mut channel, mut peer) = (Channel::new(host), Peer::default());
    let deadline = channel.io.deadline(timeout);
    let sent = introduce(&mut channel, ours).await?;
    peer.expect_addresses(&mut channel, deadline).await?;
    sent.map(|()| peer)
}

/// Introduces the answering side, and waits for the caller's addresses and password.
pub(crate) async fn listen(
    host: &mut dyn Host,
    ours: &Introduction,
    timeout: Duration,
) -> Result<Peer> {
    let (mut channel, challenge) = (Channel::new(host), Challenge::random()?);
    let deadline = channel.io.deadline(timeout);
    // A caller looks for the challenge only in the first frame.
    channel.add_command(Command::Nul, format!("OPT {}", challenge.to_option()))?;
    let sent = introduce(&mut channel, ours).await?;
    let mut peer = Peer { challenge: Some(challenge), ..Peer::default() };
    peer.expect_addresses(&mut channel, deadline).await?;
    peer.credentials = Some(peer.expect(&mut channel, Command::Pwd, deadline).await?);
    sent.map(|()| peer)
}

/// Tells the peer why the session ends.
pub(crate) async fn refuse(host: &mut dyn Host, reason: &[u8]) -> Result<()> {
    let mut channel = Channel::new(host);
    channel.add_command(Command::Err, reason)?;
    channel.flush().await
}

/// Sends our introduction. The inner result is that of the write: a peer that has hung up may have
/// said why, so its frames must be read first.
async fn introduce(channel: &mut Channel<'_>, ours: &Introduction) -> Result<Result<()>> {
    let [system, location, sysop, phone, speed, flags] = &ours.ident;
    let capabilities: Vec<_> =
        [speed, flags].into_iter().filter(|part| !part.is_empty()).cloned().collect();
    let capabilities = capabilities.join(&b',');
    let time = jiff::Timestamp::now().strftime("%a, %d %b %Y %T +0000").to_string().into_bytes();
    let version = concat!("wpl/", env!("CARGO_PKG_VERSION"), " binkp/1.1").as_bytes().to_vec();
    let others = [("NDL", &capabilities), ("TIME", &time), ("VER", &version)];
    for (key, text) in IDENT_KEYS.into_iter().zip([system, location, sysop, phone]).chain(others) {
        if !text.is_empty() {
            channel.add_command(Command::Nul, [key.as_bytes(), b" ", text].concat())?;
        }
    }
    channel.add_command(Command::Adr, ours.addresses.join(&b' '))?;
    Ok(channel.flush().await)
}

fn split_once(text: &[u8], separator: u8) -> (&[u8], &[u8]) {
    memchr::memchr(separator, text).map_or((text, &[]), |at| (&text[..at], &text[at + 1..]))
}
