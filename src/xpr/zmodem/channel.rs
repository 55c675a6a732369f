//! Headers and subpackets read from the line, and the end of a session that fails.

use std::time::{Duration, Instant};

use super::escape::{CANCEL_RUN, Escaping, Stop, ZDLE};
use super::frame::{Ending, Form, Found, Header, Kind, LARGEST_BLOCK, scan};
use crate::base::fault::{Failure, Fault, Result};
use crate::xpr::Host;
use crate::xpr::link::Link;

const BACKSPACE: u8 = 8;

/// Eight CANs, and backspaces to rub them out if they reach a shell.
const CANCEL: &[u8] = b"\x18\x18\x18\x18\x18\x18\x18\x18\x08\x08\x08\x08\x08\x08\x08\x08\x08\x08";

/// After a cancel, this much silence means that the peer has stopped.
const QUIET: Duration = Duration::from_millis(300);

/// The longest wait for that silence.
const DRAIN: Duration = Duration::from_millis(1500);

/// How long a cancelled end keeps still, so that its peer does not drain what it says next.
const STAND_BACK: Duration = Duration::from_millis(900);

/// How long the bytes that trail a header or a cancel may lag.
const TRAILER: Duration = Duration::from_millis(250);

/// The most bytes that a subpacket may span, with escapes and flow control.
const LONGEST_SUBPACKET: usize = 4 * LARGEST_BLOCK;

/// What came of waiting for a header or a subpacket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Heard<T> {
    Sound(T),
    Garbled,
    Nothing,
}

/// The line, as both ends of a session use it.
pub(super) struct Channel<'h> {
    pub link: Link<'h>,
    /// The last subpacket's data.
    pub data: Vec<u8>,
    /// The last header's form.
    pub form: Form,
    escaping: Escaping,
    peer_cancelled: bool,
}

impl<'h> Channel<'h> {
    pub async fn open(host: &'h mut dyn Host, escaping: Escaping) -> Result<Self> {
        let link = Link::transparent(host).await?;
        Ok(Self { link, data: Vec::new(), form: Form::Hex, escaping, peer_cancelled: false })
    }

    /// Ends the session. After a failure it tells the peer, and clears the line for the next command.
    pub async fn close(mut self, outcome: Result<()>) -> Result<()> {
        match outcome.as_ref().map_err(Failure::fault) {
            Ok(()) | Err(Fault::Lost | Fault::NoCarrier | Fault::Timeout) => {}
            // The first failure is the one to report.
            Err(_) => drop(self.give_up().await),
        }
        self.link.close(outcome).await
    }

    pub fn now(&self) -> Instant {
        self.link.host.now()
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.link.host.swrite(bytes).await
    }

    /// Sends a header in hex.
    pub async fn say(&mut self, header: Header) -> Result<()> {
        self.write(&header.hex()).await
    }

    /// The next header among the input that has been read ahead. Fails if the peer gives up.
    pub fn buffered_header(&mut self) -> Result<Heard<Header>> {
        let (used, found) = scan(self.link.buffered(), self.escaping);
        self.link.consume(used);
        match found {
            None => Ok(Heard::Nothing),
            Some(Found::Garbled) => Ok(Heard::Garbled),
            Some(Found::Cancel) => Err(self.cancelled()),
            Some(Found::Header(Header { kind: Kind::ABORT, .. }, _)) => {
                Err(Fault::Transfer.because("the peer aborted the transfer"))
            }
            Some(Found::Header(Header { kind: Kind::FERR, .. }, _)) => {
                Err(Fault::Transfer.because("the peer could not store or read the file"))
            }
            Some(Found::Header(header, form)) => {
                self.form = form;
                Ok(Heard::Sound(header))
            }
        }
    }

    /// Waits for the next header.
    pub async fn header(&mut self, deadline: Instant) -> Result<Heard<Header>> {
        loop {
            let heard = self.buffered_header()?;
            if let Heard::Sound(header) = heard
                && self.form == Form::Hex
                && matches!(
                    header.kind,
                    Kind::SINIT | Kind::FILE | Kind::DATA | Kind::COMMAND | Kind::FIN
                )
            {
                // What follows these is data, or no longer ours.
                self.skip_line_end().await?;
            }
            if heard != Heard::Nothing || !self.link.fill(deadline).await? {
                return Ok(heard);
            }
        }
    }

    /// Reads a subpacket into [`Self::data`], unless the line is silent for `gap`.
    pub async fn subpacket(&mut self, gap: Duration) -> Result<Heard<Ending>> {
        self.data.clear();
        let letter = match self.decode(LARGEST_BLOCK + 1, gap).await? {
            Some(Stop::End(letter)) => letter,
            Some(_) => return Ok(Heard::Garbled),
            None => return Ok(Heard::Nothing),
        };
        let length = self.data.len();
        let Some(stop) = self.decode(length + self.form.crc_length(), gap).await? else {
            return Ok(Heard::Nothing);
        };
        let (data, crc) = self.data.split_at(length);
        let sound = stop == Stop::Full && self.form.verifies(data, &[letter], crc);
        self.data.truncate(length);
        Ok(if sound { Heard::Sound(Ending::from_letter(letter)) } else { Heard::Garbled })
    }

    async fn decode(&mut self, most: usize, gap: Duration) -> Result<Option<Stop>> {
        let mut spanned = 0;
        loop {
            let (used, stop) = self.escaping.decode(self.link.buffered(), &mut self.data, most);
            self.link.consume(used);
            spanned += used;
            match stop {
                Some(Stop::Cancel) => return Err(self.cancelled()),
                Some(_) => return Ok(stop),
                None if spanned > LONGEST_SUBPACKET => return Ok(Some(Stop::Invalid)),
                None if self.link.fill(self.link.deadline(gap)).await? => {}
                None => return Ok(None),
            }
        }
    }

    async fn skip_line_end(&mut self) -> Result<()> {
        let deadline = self.link.deadline(TRAILER);
        for expected in [b'\r', b'\n'] {
            if matches!(self.link.peek(1, deadline).await?, Some([byte]) if byte & 0x7f == expected)
            {
                self.link.consume(1);
            }
        }
        Ok(())
    }

    fn cancelled(&mut self) -> Failure {
        self.peer_cancelled = true;
        Fault::Transfer.because("the peer cancelled the transfer")
    }

    async fn give_up(&mut self) -> Result<()> {
        if self.peer_cancelled {
            self.link.host.pause(STAND_BACK).await?;
            self.link.poll().await?;
        } else {
            self.write(CANCEL).await?;
            self.drain().await?;
        }
        let deadline = self.link.deadline(TRAILER);
        while let Some([ZDLE | BACKSPACE]) = self.link.peek(1, deadline).await? {
            self.link.consume(1);
        }
        Ok(())
    }

    /// Drops input until the peer falls silent, or cancels in its turn: a prompt may follow that.
    async fn drain(&mut self) -> Result<()> {
        let deadline = self.link.deadline(DRAIN);
        loop {
            let input = self.link.buffered();
            if let Some(at) = memchr::memmem::find(input, &CANCEL[..CANCEL_RUN]) {
                self.link.consume(at);
                return Ok(());
            }
            self.link.consume(input.len().saturating_sub(CANCEL_RUN));
            if !self.link.fill(self.link.deadline(QUIET).min(deadline)).await? {
                self.link.consume(CANCEL_RUN);
                return Ok(());
            }
        }
    }
}

/// What a last step's failure amounts to once every file has been moved: only an abort counts.
pub(super) fn after_the_files(outcome: Result<()>) -> Result<()> {
    outcome.or_else(|failure| if failure.fault() == Fault::Aborted { Err(failure) } else { Ok(()) })
}
