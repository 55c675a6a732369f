//! One file's data on its way in: where to start, and asking again after each error.

use std::io::SeekFrom;
use std::time::{Duration, Instant};

use super::channel::Heard;
use super::frame::{Header, Kind, LAST_POSITION};
use super::patience::{FIRST_WAIT, Patience};
use super::receiver::Receiver;
use super::source::{Source, too_large};
use crate::base::fault::{Fault, Result};
use crate::xpr::text::LocalText;
use crate::xpr::{FileHandle, Opened, Update};

/// How often a sender is asked for a prefix's CRC before it is taken not to know the question.
const CRC_REQUESTS: usize = 3;

const AWAITED: &str = "the sender's data";

/// How a file's reception ended, short of a failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    Whole,
    Declined,
    /// The sender sent none of it, and went on with this ZFILE or ZFIN.
    Withdrawn(Header),
}

pub(super) struct Download<'d, 'r, 'h> {
    receiver: &'d mut Receiver<'r, 'h>,
    file: FileHandle,
    announced: &'d [u8],
    text: Option<LocalText>,
    patience: Patience,
    /// How much of the sender's file is here.
    position: u64,
    /// When data was first asked for that has yet to come.
    asked: Option<Instant>,
    /// How long the sender last took to obey, once it has.
    turnaround: Option<Duration>,
}

impl<'d, 'r, 'h> Download<'d, 'r, 'h> {
    pub fn new(
        receiver: &'d mut Receiver<'r, 'h>,
        file: FileHandle,
        announced: &'d [u8],
        is_text: bool,
    ) -> Self {
        Self {
            patience: Patience::new(receiver.config, receiver.channel.now()),
            receiver,
            file,
            announced,
            text: is_text.then(LocalText::default),
            position: 0,
            asked: None,
            turnaround: None,
        }
    }

    /// Receives into `held`, after what it holds if the sender's file of `size` starts with that.
    pub async fn run(mut self, held: Opened, size: Option<u64>) -> Result<Fate> {
        if size.is_some_and(|size| size > LAST_POSITION) {
            return Err(too_large());
        }
        if held.length > 0 {
            self.resume(held, size).await?;
        }
        let channel = &mut *self.receiver.channel;
        let block_check = Some(channel.form.crc_name());
        let resumed_at = Some(self.position);
        channel.link.host.update(Update {
            block_check,
            resumed_at,
            ..self.patience.update(self.position)
        });
        self.patience.progress(channel.now());
        self.ask().await?;
        let fate = self.frames().await?;
        if let (Fate::Whole, Some(text)) = (fate, &self.text) {
            self.receiver.channel.link.host.fwrite(self.file, text.rest()).await?;
        }
        Ok(fate)
    }

    async fn resume(&mut self, held: Opened, size: Option<u64>) -> Result<()> {
        let is_start = held.length <= size.unwrap_or(LAST_POSITION) && self.is_start(held).await?;
        let host = &mut *self.receiver.channel.link.host;
        if !is_start {
            return host.frestart(self.file).await;
        }
        self.position = host.fseek(self.file, SeekFrom::Start(held.length)).await?;
        Ok(())
    }

    /// Whether the sender's file starts with what is held.
    async fn is_start(&mut self, held: Opened) -> Result<bool> {
        let Some(theirs) = self.sender_crc(held.length).await? else { return Ok(false) };
        let host = &mut *self.receiver.channel.link.host;
        let ours = Source::new(held).crc(host, held.length).await?;
        if theirs == ours {
            return Ok(true);
        }
        // ifcico sums one byte less than it is asked to.
        let stops_short = held.length < LAST_POSITION
            && theirs == Source::new(held).crc(host, held.length - 1).await?;
        Ok(stops_short && self.sender_crc(held.length + 1).await? == Some(ours))
    }

    async fn sender_crc(&mut self, length: u64) -> Result<Option<u32>> {
        let channel = &mut *self.receiver.channel;
        for _ in 0..CRC_REQUESTS {
            channel.say(Kind::CRC.at(length)).await?;
            let deadline = channel.link.deadline(self.receiver.config.timeout);
            loop {
                match channel.header(deadline).await? {
                    Heard::Sound(Header { kind: Kind::CRC, value }) => return Ok(Some(value)),
                    Heard::Nothing => break,
                    _ => {}
                }
            }
        }
        Ok(None)
    }

    async fn frames(&mut self) -> Result<Fate> {
        let mut deadline = self.deadline();
        while !self.receiver.channel.link.take_skip() {
            let header = match self.receiver.channel.header(deadline).await? {
                Heard::Sound(header) => header,
                // Until the sender obeys, its old data is coming, and may look like anything.
                Heard::Garbled if self.asked.is_some() => continue,
                trouble => {
                    self.complain(trouble == Heard::Garbled).await?;
                    deadline = self.deadline();
                    continue;
                }
            };
            match header.kind {
                Kind::DATA if header.position() > self.position => self.complain(true).await?,
                Kind::DATA => {
                    if self.subpackets(header.position()).await? == Some(Fate::Declined) {
                        break;
                    }
                }
                Kind::EOF if header.position() == self.position => return Ok(Fate::Whole),
                Kind::EOF if self.asked.is_none() => self.complain(true).await?,
                Kind::FILE if self.is_repeated_offer().await? => self.ask().await?,
                Kind::FILE | Kind::FIN if self.turnaround.is_none() => {
                    return Ok(Fate::Withdrawn(header));
                }
                Kind::FILE | Kind::FIN => {
                    return Err(Fault::Transfer.because("the sender left the file unfinished"));
                }
                _ => continue,
            }
            self.patience.check(self.receiver.channel.now(), AWAITED)?;
            deadline = self.deadline();
        }
        Ok(Fate::Declined)
    }

    /// Whether a ZFILE's subpacket is anything but the sound offer of another file.
    async fn is_repeated_offer(&mut self) -> Result<bool> {
        let heard = self.receiver.channel.subpacket(self.patience.wait(FIRST_WAIT)).await?;
        Ok(!matches!(heard, Heard::Sound(_)) || self.receiver.channel.data == self.announced)
    }

    /// Takes a frame that starts at `cursor`. What is here already is passed over.
    async fn subpackets(&mut self, mut cursor: u64) -> Result<Option<Fate>> {
        if let Some(asked) = self.asked.take() {
            self.turnaround = Some(self.receiver.channel.now() - asked);
        }
        while !self.receiver.channel.link.take_skip() {
            let ending = match self.receiver.channel.subpacket(self.wait()).await? {
                Heard::Sound(ending) => ending,
                trouble => return self.complain(trouble == Heard::Garbled).await.map(|()| None),
            };
            self.store(cursor).await?;
            cursor += self.receiver.channel.data.len() as u64;
            if ending.wants_ack {
                self.receiver.channel.say(Kind::ACK.at(cursor)).await?;
            }
            if !ending.continues {
                return Ok(None);
            }
        }
        Ok(Some(Fate::Declined))
    }

    /// Writes what is new of the subpacket that starts at `cursor`.
    async fn store(&mut self, cursor: u64) -> Result<()> {
        let channel = &mut *self.receiver.channel;
        let host = &mut *channel.link.host;
        let Some(new @ [_, ..]) = channel.data.get((self.position - cursor) as usize..) else {
            return self.patience.check(host.now(), AWAITED);
        };
        self.position += new.len() as u64;
        if self.position > LAST_POSITION {
            return Err(too_large());
        }
        let written = match &mut self.text {
            Some(text) => host.fwrite(self.file, &text.convert(new)).await,
            None => host.fwrite(self.file, new).await,
        };
        self.patience.progress(host.now());
        let block_size = Some(channel.data.len());
        host.update(Update { block_size, ..self.patience.update(self.position) });
        self.receiver.stored(written).await
    }

    /// Counts damage, or else silence, and asks for the data again.
    async fn complain(&mut self, damaged: bool) -> Result<()> {
        match damaged {
            true => self.patience.error()?,
            false => self.patience.timeout(self.receiver.channel.now(), AWAITED)?,
        }
        self.receiver.channel.link.host.update(self.patience.update(self.position));
        self.ask().await
    }

    async fn ask(&mut self) -> Result<()> {
        let Receiver { channel, attention, .. } = self.receiver;
        self.asked.get_or_insert(channel.now());
        channel.write(&[&attention[..], &Kind::RPOS.at(self.position).hex()].concat()).await
    }

    /// How long the sender may take to go on.
    fn wait(&self) -> Duration {
        self.patience.wait(self.turnaround.map_or(Duration::MAX, |last| 2 * (FIRST_WAIT + last)))
    }

    fn deadline(&self) -> Instant {
        self.receiver.channel.link.deadline(self.wait())
    }
}
