//! The receiving end of a session, between files and at its close.

use std::time::Duration;

use super::channel::{Channel, Received, ignore_unless_aborted};
use super::config::Config;
use super::download::{Download, FileEnd};
use super::escape::{Escaping, XON};
use super::frame::{Header, Kind, flag};
use super::retry_budget::{FIRST_WAIT, RetryBudget};
use crate::base::fault::{Failure, Fault, Result};
use crate::xpr::{Open, Outcome, Update, announcement};

/// How long to wait for the sender's closing `OO`, in addition to two round trips. It is longer
/// than a sender takes to repeat ZFIN after a garbled reply.
const LINGER: Duration = Duration::from_millis(1500);

/// The longest attention string.
const ATTENTION_BYTES: usize = 32;

/// The exit status with which a shell reports a command that it may not run.
const FORBIDDEN: u32 = 126;

pub(super) struct Receiver<'r, 'h> {
    pub channel: &'r mut Channel<'h>,
    pub config: &'r Config,
    /// The attention string, which the sender wants before each ZRPOS.
    pub attention: Vec<u8>,
    /// The announcement of the last file, if that was declined.
    declined: Option<Vec<u8>>,
    was_offered_files: bool,
    /// How long the sender took to answer the last request for data.
    pub round_trip: Duration,
}

pub(super) async fn receive(channel: &mut Channel<'_>, config: &Config) -> Result<()> {
    let mut receiver = Receiver {
        channel,
        config,
        attention: Vec::new(),
        declined: None,
        was_offered_files: false,
        round_trip: Duration::ZERO,
    };
    let mut next = receiver.next_offer().await?;
    while let Some(header) = next {
        next = match receiver.file(header).await? {
            FileEnd::Withdrawn(next) => Some(next).filter(|next| next.kind == Kind::FILE),
            FileEnd::Complete | FileEnd::Declined => receiver.next_offer().await?,
        };
    }
    ignore_unless_aborted(receiver.finish().await)?;
    if !receiver.was_offered_files && !config.allows_empty {
        return Err(Fault::Transfer.because("the sender had no files"));
    }
    Ok(())
}

impl Receiver<'_, '_> {
    /// Returns the silence after which stray bytes are taken for a garbled header.
    pub fn quiet(&self) -> Duration {
        FIRST_WAIT + self.round_trip
    }

    /// Returns the header that this end repeats until the next file is offered.
    ///
    /// After a skip it is never ZRINIT, which a sender that missed the ZSKIP would take for
    /// success.
    fn idle_header(&self) -> Header {
        if self.declined.is_some() {
            return Kind::SKIP.bare();
        }
        let escapes = self.config.escaping == Escaping::Control;
        let escapes = if escapes { flag::ESCAPE_CONTROL } else { 0 };
        Kind::RINIT.flagged(flag::FULL_DUPLEX | flag::OVERLAPS_IO | flag::CRC_32 | escapes)
    }

    /// Waits for a ZFILE, whose subpacket it leaves in the channel, or for the session's end.
    async fn next_offer(&mut self) -> Result<Option<Header>> {
        let mut retry_budget = RetryBudget::new(self.config, self.channel.now());
        // Until a sender has shown itself, stray bytes are just a shell's output.
        let mut has_sender = self.was_offered_files;
        let mut prompt = self.idle_header();
        loop {
            self.channel.send_header(std::mem::replace(&mut prompt, self.idle_header())).await?;
            let wait = retry_budget.wait(self.config.timeout);
            let deadline = self.channel.io.deadline(wait);
            loop {
                let quiet = if has_sender { retry_budget.wait(self.quiet()) } else { wait };
                let received = self.channel.header_unless_garbled(deadline, quiet).await?;
                has_sender |=
                    matches!(received, Received::Valid(Header { kind: Kind::RQINIT, .. }));
                let answer = match received {
                    Received::Valid(Header { kind: Kind::FIN, .. }) => return Ok(None),
                    Received::Valid(header) if has_subpacket(header.kind) => {
                        match self.channel.subpacket(retry_budget.wait(2 * self.quiet())).await? {
                            Received::Valid(_) if self.is_new_offer(header) => {
                                return Ok(Some(header));
                            }
                            Received::Valid(_) => self.answer_request(header),
                            _ => retry_budget.error().map(|()| Kind::NAK.bare())?,
                        }
                    }
                    // A count of 0 means that the free space is unknown.
                    Received::Valid(Header { kind: Kind::FREECNT, .. }) => Kind::ACK.bare(),
                    Received::Nothing => {
                        if self.channel.now() < deadline && self.declined.is_none() {
                            prompt = Kind::NAK.bare();
                        }
                        break retry_budget.timeout(self.channel.now(), "a ZMODEM sender")?;
                    }
                    // The rest of a declined file is still coming.
                    _ if self.declined.is_some() => continue,
                    Received::Valid(Header { kind: Kind::RQINIT | Kind::EOF, .. }) => {
                        self.idle_header()
                    }
                    Received::Valid(_) => continue,
                    Received::Damaged => Kind::NAK.bare(),
                };
                self.channel.send_header(answer).await?;
                retry_budget.check(self.channel.now(), "a file")?;
            }
        }
    }

    fn is_new_offer(&self, header: Header) -> bool {
        header.kind == Kind::FILE && self.declined.as_ref() != Some(&self.channel.data)
    }

    /// Returns the reply to a header with a subpacket, other than a new offer.
    fn answer_request(&mut self, header: Header) -> Header {
        match header.kind {
            Kind::SINIT => {
                // The two bytes that are filtered out ask for a break and a pause.
                let asked = self.channel.data.iter().take(ATTENTION_BYTES).copied();
                let asked = asked.take_while(|byte| *byte != 0);
                self.attention = asked.filter(|byte| !matches!(byte, 0o335 | 0o336)).collect();
                Kind::ACK.bare()
            }
            Kind::COMMAND => {
                let message = Some("refused to run the sender's command");
                self.channel.io.host.update(Update { message, ..Update::default() });
                Kind::COMPL.with(FORBIDDEN)
            }
            _ => self.idle_header(),
        }
    }

    /// Receives or declines the file that the channel's subpacket announces.
    async fn file(&mut self, header: Header) -> Result<FileEnd> {
        self.was_offered_files = true;
        let announced = self.channel.data.clone();
        let is_text = !matches!(header.flags(), flag::BINARY | flag::RESUME)
            && self.config.text.applies(header.flags() == flag::TEXT);
        let mut offer = announcement::parse(&announced).unwrap_or_default();
        offer.resumable = !is_text;
        let opened = self.channel.io.host.fopen(Open::Inbound(&offer)).await;
        let end = match self.stored(opened).await? {
            None => FileEnd::Declined,
            Some(opened) => {
                let download = Download::new(self, opened.file, &announced, is_text);
                let end = download.run(opened, offer.size).await?;
                let outcome =
                    if end == FileEnd::Complete { Outcome::Complete } else { Outcome::Skipped };
                let closed = self.channel.io.host.fclose(opened.file, outcome).await;
                self.stored(closed).await?;
                end
            }
        };
        self.declined = (end == FileEnd::Declined).then_some(announced);
        Ok(end)
    }

    /// Returns `outcome`, after sending ZFERR if it is an error in storing the file.
    pub async fn stored<T>(&mut self, outcome: Result<T>) -> Result<T> {
        if outcome.as_ref().map_err(Failure::fault).is_err_and(|fault| fault != Fault::Aborted) {
            // The failure to store is the one to report.
            self.channel.send_header(Kind::FERR.bare()).await.ok();
        }
        outcome
    }

    /// Answers ZFIN and consumes the sender's `OO`. Any other input is left unread.
    async fn finish(&mut self) -> Result<()> {
        let zfin = Kind::FIN.bare().hex();
        self.channel.write(&zfin).await?;
        let io = &mut self.channel.io;
        let deadline = io.deadline(LINGER + 2 * self.round_trip);
        loop {
            let input = io.buffered();
            if input.starts_with(b"OO") {
                io.consume(2);
                return Ok(());
            } else if input.starts_with(&[XON]) {
                io.consume(1);
            } else if input.starts_with(&zfin) {
                io.consume(zfin.len());
                io.host.swrite(&zfin).await?;
            } else if !(input == b"O" || zfin.starts_with(input)) || !io.fill(deadline).await? {
                return Ok(());
            }
        }
    }
}

fn has_subpacket(kind: Kind) -> bool {
    matches!(kind, Kind::FILE | Kind::SINIT | Kind::COMMAND)
}
