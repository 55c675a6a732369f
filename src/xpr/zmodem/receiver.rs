//! The receiving end of a session: what it answers between files, and its close.

use std::time::Duration;

use super::channel::{Channel, Heard, after_the_files};
use super::config::Config;
use super::download::{Download, Fate};
use super::escape::{Escaping, XON};
use super::frame::{Header, Kind, flag};
use super::patience::{FIRST_WAIT, Patience};
use crate::base::fault::{Failure, Fault, Result};
use crate::xpr::{Open, Outcome, Update, announcement};

/// How long the sender's closing `OO` is awaited. Longer than it takes to repeat its ZFIN.
const LINGER: Duration = Duration::from_millis(1500);

/// The longest attention string.
const ATTENTION_BYTES: usize = 32;

/// What a shell says of a command that it may not run.
const FORBIDDEN: u32 = 126;

pub(super) struct Receiver<'r, 'h> {
    pub channel: &'r mut Channel<'h>,
    pub config: &'r Config,
    /// What the sender wants to hear before each complaint.
    pub attention: Vec<u8>,
    /// The announcement of the last file, if that was declined.
    declined: Option<Vec<u8>>,
    was_offered_files: bool,
}

pub(super) async fn receive(channel: &mut Channel<'_>, config: &Config) -> Result<()> {
    let mut receiver = Receiver {
        channel,
        config,
        attention: Vec::new(),
        declined: None,
        was_offered_files: false,
    };
    let mut next = receiver.next_offer().await?;
    while let Some(header) = next {
        next = match receiver.file(header).await? {
            Fate::Withdrawn(next) => Some(next).filter(|next| next.kind == Kind::FILE),
            Fate::Whole | Fate::Declined => receiver.next_offer().await?,
        };
    }
    after_the_files(receiver.finish().await)?;
    if !receiver.was_offered_files && !config.allows_empty {
        return Err(Fault::Transfer.because("the sender had no files"));
    }
    Ok(())
}

impl Receiver<'_, '_> {
    /// What this end says until the next offer.
    ///
    /// After a skip it is never ZRINIT, which a sender that missed the ZSKIP would take for success.
    fn standing_answer(&self) -> Header {
        if self.declined.is_some() {
            return Kind::SKIP.bare();
        }
        let escapes = self.config.escaping == Escaping::Control;
        let escapes = if escapes { flag::ESCAPE_CONTROL } else { 0 };
        Kind::RINIT.flagged(flag::FULL_DUPLEX | flag::OVERLAPS_IO | flag::CRC_32 | escapes)
    }

    /// Waits for a ZFILE, whose subpacket it leaves in the channel, or for the session's end.
    async fn next_offer(&mut self) -> Result<Option<Header>> {
        let mut patience = Patience::new(self.config, self.channel.now());
        loop {
            self.channel.say(self.standing_answer()).await?;
            let wait = patience.wait(self.config.timeout);
            let deadline = self.channel.link.deadline(wait);
            loop {
                let answer = match self.channel.header(deadline).await? {
                    Heard::Sound(Header { kind: Kind::FIN, .. }) => return Ok(None),
                    Heard::Sound(header) if has_subpacket(header.kind) => {
                        match self.channel.subpacket(patience.wait(FIRST_WAIT)).await? {
                            Heard::Sound(_) if self.is_new_offer(header) => {
                                return Ok(Some(header));
                            }
                            Heard::Sound(_) => self.answer_request(header),
                            _ => patience.error().map(|()| Kind::NAK.bare())?,
                        }
                    }
                    // A count of 0 means that there is no telling.
                    Heard::Sound(Header { kind: Kind::FREECNT, .. }) => Kind::ACK.bare(),
                    Heard::Nothing => {
                        break patience.timeout(self.channel.now(), "a ZMODEM sender")?;
                    }
                    // The rest of a declined file is still coming.
                    _ if self.declined.is_some() => continue,
                    Heard::Sound(Header { kind: Kind::RQINIT | Kind::EOF, .. }) => {
                        self.standing_answer()
                    }
                    Heard::Sound(_) => continue,
                    Heard::Garbled => Kind::NAK.bare(),
                };
                self.channel.say(answer).await?;
                patience.check(self.channel.now(), "a file")?;
            }
        }
    }

    fn is_new_offer(&self, header: Header) -> bool {
        header.kind == Kind::FILE && self.declined.as_ref() != Some(&self.channel.data)
    }

    /// The answer to a header with a subpacket, other than a new offer.
    fn answer_request(&mut self, header: Header) -> Header {
        match header.kind {
            Kind::SINIT => {
                // The two bytes left out ask for a break and a pause.
                let asked = self.channel.data.iter().take(ATTENTION_BYTES).copied();
                let asked = asked.take_while(|byte| *byte != 0);
                self.attention = asked.filter(|byte| !matches!(byte, 0o335 | 0o336)).collect();
                Kind::ACK.bare()
            }
            Kind::COMMAND => {
                let message = Some("refused to run the sender's command");
                self.channel.link.host.update(Update { message, ..Update::default() });
                Kind::COMPL.with(FORBIDDEN)
            }
            _ => self.standing_answer(),
        }
    }

    /// Takes or declines the file that the channel's subpacket announces.
    async fn file(&mut self, header: Header) -> Result<Fate> {
        self.was_offered_files = true;
        let announced = self.channel.data.clone();
        let is_text = header.flags() != flag::BINARY
            && self.config.text.applies(header.flags() == flag::TEXT);
        let mut offer = announcement::parse(&announced).unwrap_or_default();
        offer.resumable = !is_text;
        let opened = self.channel.link.host.fopen(Open::Inbound(&offer)).await;
        let fate = match self.stored(opened).await? {
            None => Fate::Declined,
            Some(opened) => {
                let fate = Download::new(self, opened.file, &announced, is_text);
                let fate = fate.run(opened, offer.size).await?;
                let outcome =
                    if fate == Fate::Whole { Outcome::Complete } else { Outcome::Skipped };
                let closed = self.channel.link.host.fclose(opened.file, outcome).await;
                self.stored(closed).await?;
                fate
            }
        };
        self.declined = (fate == Fate::Declined).then_some(announced);
        Ok(fate)
    }

    /// Passes on the outcome of storing, and tells the sender if that failed.
    pub async fn stored<T>(&mut self, outcome: Result<T>) -> Result<T> {
        if outcome.as_ref().map_err(Failure::fault).is_err_and(|fault| fault != Fault::Aborted) {
            // The failure to store is the one to report.
            self.channel.say(Kind::FERR.bare()).await.ok();
        }
        outcome
    }

    /// Answers ZFIN and takes the sender's `OO`, but nothing that follows or stands in its place.
    async fn finish(&mut self) -> Result<()> {
        let farewell = Kind::FIN.bare().hex();
        self.channel.write(&farewell).await?;
        let link = &mut self.channel.link;
        let deadline = link.deadline(LINGER);
        loop {
            let input = link.buffered();
            if input.starts_with(b"OO") {
                link.consume(2);
                return Ok(());
            } else if input.starts_with(&[XON]) {
                link.consume(1);
            } else if input.starts_with(&farewell) {
                link.consume(farewell.len());
                link.host.swrite(&farewell).await?;
            } else if !(input == b"O" || farewell.starts_with(input))
                || !link.fill(deadline).await?
            {
                return Ok(());
            }
        }
    }
}

fn has_subpacket(kind: Kind) -> bool {
    matches!(kind, Kind::FILE | Kind::SINIT | Kind::COMMAND)
}
