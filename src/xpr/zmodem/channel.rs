//! Reads headers and subpackets from the line, and cancels a session that fails.

use std::time::{Duration, Instant};

use super::escape::{CANCEL_RUN, Escaping, Stop, ZDLE};
use super::frame::{Ending, Form, Found, Header, Kind, MAX_BLOCK, scan, starts_with_header};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::settings::Settings;
use crate::xpr::Host;
use crate::xpr::buffered_host::BufferedHost;

const BACKSPACE: u8 = 8;

/// Eight CANs, and backspaces to erase them if they reach a shell.
const CANCEL: &[u8] = b"\x18\x18\x18\x18\x18\x18\x18\x18\x08\x08\x08\x08\x08\x08\x08\x08\x08\x08";

/// After a cancel, this much silence means that the peer has stopped.
const QUIET: Duration = Duration::from_millis(300);

/// The longest wait for that silence.
const MAX_DRAIN: Duration = Duration::from_millis(1500);

/// How long to stay silent after the peer has cancelled. The peer discards input at first, and
/// would lose what the script sends next.
const PAUSE_AFTER_CANCEL: Duration = Duration::from_millis(900);

/// How long to wait for the bytes that follow a header or a cancellation.
const TRAILER: Duration = Duration::from_millis(250);

/// The most bytes that a subpacket may span, with escapes and flow control.
const MAX_SUBPACKET: usize = 4 * MAX_BLOCK;

/// This many stray bytes may be the remains of a header. Fewer are the end of the last one.
const GARBLED_HEADER: usize = 8;

/// The result of waiting for a header or a subpacket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Received<T> {
    Valid(T),
    Damaged,
    Nothing,
}

/// The line, as both ends of a session use it.
pub(super) struct Channel<'h> {
    pub io: BufferedHost<'h>,
    /// The last subpacket's data.
    pub data: Vec<u8>,
    /// The last header's form.
    pub form: Form,
    /// How long the last header that was waited for took to arrive, from its first byte.
    pub header_time: Duration,
    escaping: Escaping,
    peer_cancelled: bool,
    /// The bytes that have been skipped since the last valid header, and the last of them.
    skipped: usize,
    last_skipped: Option<u8>,
}

impl<'h> Channel<'h> {
    pub async fn open(host: &'h mut dyn Host, escaping: Escaping) -> Result<Self> {
        // XON and XOFF are escaped so that software flow control can stay on.
        let adapt: fn(Settings) -> Settings = match escaping {
            Escaping::Minimal => Settings::transparent,
            _ => |settings| Settings { flow: settings.flow, ..settings.transparent() },
        };
        let io = BufferedHost::adapted(host, adapt).await?;
        Ok(Self {
            io,
            data: Vec::new(),
            form: Form::Hex,
            header_time: Duration::ZERO,
            escaping,
            peer_cancelled: false,
            skipped: 0,
            last_skipped: None,
        })
    }

    /// Ends the session. After an error, it cancels the peer's side and clears the line for the
    /// next command.
    pub async fn close(mut self, outcome: Result<()>) -> Result<()> {
        match outcome.as_ref().map_err(Failure::fault) {
            Ok(()) | Err(Fault::Lost | Fault::NoCarrier | Fault::Timeout) => {}
            // The first failure is the one to report.
            Err(_) => drop(self.cancel().await),
        }
        self.io.close(outcome).await
    }

    pub fn now(&self) -> Instant {
        self.io.host.now()
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.io.host.swrite(bytes).await
    }

    /// Sends a header in hex.
    pub async fn send_header(&mut self, header: Header) -> Result<()> {
        self.write(&header.hex()).await
    }

    /// Returns the next header in the input that has been read ahead. Fails if the peer cancels.
    pub fn buffered_header(&mut self) -> Result<Received<Header>> {
        let (used, found) = scan(self.io.buffered(), self.escaping);
        match found {
            Some(Found::Header(..)) => (self.skipped, self.last_skipped) = (0, None),
            _ if used == 0 => {}
            _ => {
                (self.skipped, self.last_skipped) =
                    (self.skipped.saturating_add(used), self.io.buffered().get(used - 1).copied())
            }
        }
        self.io.consume(used);
        match found {
            None => Ok(Received::Nothing),
            Some(Found::Damaged) => Ok(Received::Damaged),
            Some(Found::Cancel) => Err(self.cancelled()),
            Some(Found::Header(Header { kind: Kind::ABORT, .. }, _)) => {
                Err(Fault::Transfer.because("the peer aborted the transfer"))
            }
            Some(Found::Header(Header { kind: Kind::FERR, .. }, _)) => {
                Err(Fault::Transfer.because("the peer could not store or read the file"))
            }
            Some(Found::Header(header, form)) => {
                self.form = form;
                Ok(Received::Valid(header))
            }
        }
    }

    /// Waits for the next header.
    pub async fn header(&mut self, deadline: Instant) -> Result<Received<Header>> {
        self.header_unless_garbled(deadline, deadline.saturating_duration_since(self.now())).await
    }

    /// Like [`Self::header`], but it also gives up when stray bytes and then `quiet` suggest that
    /// the header was garbled.
    pub async fn header_unless_garbled(
        &mut self,
        deadline: Instant,
        quiet: Duration,
    ) -> Result<Received<Header>> {
        let mut began = None;
        loop {
            let received = self.buffered_header()?;
            let now = self.now();
            self.header_time = began.map_or(Duration::ZERO, |began| now - began);
            began = (!self.io.buffered().is_empty()).then(|| began.unwrap_or(now));
            if let Received::Valid(header) = received
                && self.form == Form::Hex
                && matches!(
                    header.kind,
                    Kind::SINIT | Kind::FILE | Kind::DATA | Kind::COMMAND | Kind::FIN
                )
            {
                // These headers are followed by data or by the script's input, so their line ending
                // must be consumed now.
                self.skip_line_end().await?;
            }
            if received != Received::Nothing {
                return Ok(received);
            }
            let is_garbled = self.skipped + self.io.buffered().len() >= GARBLED_HEADER;
            let until = if is_garbled { self.io.deadline(quiet).min(deadline) } else { deadline };
            if !self.io.fill(until).await? {
                self.skipped = 0;
                return Ok(Received::Nothing);
            }
        }
    }

    /// Returns the last stray byte, if one has arrived since the last call.
    pub fn take_stray_byte(&mut self) -> Option<u8> {
        self.last_skipped.take()
    }

    /// Returns whether a header comes next, in place of a subpacket.
    pub async fn is_header_next(&mut self, gap: Duration) -> Result<bool> {
        loop {
            match starts_with_header(self.io.buffered(), self.escaping) {
                None if self.io.fill(self.io.deadline(gap)).await? => {}
                found => return Ok(found == Some(true)),
            }
        }
    }

    /// Reads a subpacket into [`Self::data`], unless the line is silent for `gap`.
    pub async fn subpacket(&mut self, gap: Duration) -> Result<Received<Ending>> {
        self.data.clear();
        let letter = match self.decode(MAX_BLOCK + 1, gap).await? {
            Some(Stop::End(letter)) => letter,
            Some(_) => return Ok(Received::Damaged),
            None => return Ok(Received::Nothing),
        };
        let length = self.data.len();
        let Some(stop) = self.decode(length + self.form.crc_length(), gap).await? else {
            return Ok(Received::Nothing);
        };
        let (data, crc) = self.data.split_at(length);
        let valid = stop == Stop::Full && self.form.verifies(data, &[letter], crc);
        self.data.truncate(length);
        Ok(if valid { Received::Valid(Ending::from_letter(letter)) } else { Received::Damaged })
    }

    async fn decode(&mut self, max: usize, gap: Duration) -> Result<Option<Stop>> {
        let mut spanned = 0;
        loop {
            let (used, stop) = self.escaping.decode(self.io.buffered(), &mut self.data, max);
            self.io.consume(used);
            spanned += used;
            match stop {
                Some(Stop::Cancel) => return Err(self.cancelled()),
                Some(_) => return Ok(stop),
                None if spanned > MAX_SUBPACKET => return Ok(Some(Stop::Invalid)),
                None if self.io.fill(self.io.deadline(gap)).await? => {}
                None => return Ok(None),
            }
        }
    }

    async fn skip_line_end(&mut self) -> Result<()> {
        let deadline = self.io.deadline(TRAILER);
        for expected in [b'\r', b'\n'] {
            if matches!(self.io.peek(1, deadline).await?, Some([byte]) if byte & 0x7f == expected) {
                self.io.consume(1);
            }
        }
        Ok(())
    }

    fn cancelled(&mut self) -> Failure {
        self.peer_cancelled = true;
        Fault::Transfer.because("the peer cancelled the transfer")
    }

    async fn cancel(&mut self) -> Result<()> {
        if self.peer_cancelled {
            self.io.host.pause(PAUSE_AFTER_CANCEL).await?;
            self.io.poll().await?;
        } else {
            self.write(CANCEL).await?;
            self.drain().await?;
        }
        let deadline = self.io.deadline(TRAILER);
        while let Some([ZDLE | BACKSPACE]) = self.io.peek(1, deadline).await? {
            self.io.consume(1);
        }
        Ok(())
    }

    /// Discards input until the peer is silent or sends its own cancellation, which a prompt may
    /// follow.
    async fn drain(&mut self) -> Result<()> {
        let deadline = self.io.deadline(MAX_DRAIN);
        loop {
            let input = self.io.buffered();
            if let Some(at) = memchr::memmem::find(input, &CANCEL[..CANCEL_RUN]) {
                self.io.consume(at);
                return Ok(());
            }
            self.io.consume(input.len().saturating_sub(CANCEL_RUN));
            if !self.io.fill(self.io.deadline(QUIET).min(deadline)).await? {
                self.io.consume(CANCEL_RUN);
                return Ok(());
            }
        }
    }
}

/// Ignores any error but an abort. It is for the steps that follow the last file.
pub(super) fn ignore_unless_aborted(outcome: Result<()>) -> Result<()> {
    outcome.or_else(|failure| if failure.fault() == Fault::Aborted { Err(failure) } else { Ok(()) })
}
