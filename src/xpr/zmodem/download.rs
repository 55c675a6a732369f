//! Receives one file's data: chooses where to start, and requests the data again after each error.

use std::io::SeekFrom;
use std::time::{Duration, Instant};

use super::channel::Received;
use super::frame::{Header, Kind, LAST_POSITION};
use super::receiver::Receiver;
use super::retry_budget::{FIRST_WAIT, RetryBudget};
use super::source::{Source, too_large};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::xpr::text::LocalText;
use crate::xpr::{FileHandle, Opened, Update};

/// How often to ask for the CRC of a prefix before assuming that the sender does not support ZCRC.
const CRC_REQUESTS: usize = 3;

const AWAITED: &str = "the sender's data";

/// How the reception of a file ended, other than by an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FileEnd {
    Complete,
    Declined,
    /// The sender sent none of the file, and continued with this ZFILE or ZFIN.
    Withdrawn(Header),
}

pub(super) struct Download<'d, 'r, 'h> {
    receiver: &'d mut Receiver<'r, 'h>,
    file: FileHandle,
    announced: &'d [u8],
    size: Option<u64>,
    text: Option<LocalText>,
    retry_budget: RetryBudget,
    /// How much of the file has been received.
    position: u64,
    /// When the unanswered ZRPOS was first sent.
    asked: Option<Instant>,
    /// How long the sender took to answer the last ZRPOS, if it has answered one.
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
            retry_budget: RetryBudget::new(receiver.config, receiver.channel.now()),
            receiver,
            file,
            announced,
            size: None,
            text: is_text.then(LocalText::default),
            position: 0,
            asked: None,
            turnaround: None,
        }
    }

    /// Receives into `held`. It resumes if the existing contents are a prefix of the sender's file,
    /// whose length is `size`.
    pub async fn run(mut self, held: Opened, size: Option<u64>) -> Result<FileEnd> {
        if size.is_some_and(|size| size > LAST_POSITION) {
            return Err(too_large());
        }
        self.size = size;
        if held.length > 0 {
            self.resume(held, size).await?;
        }
        let channel = &mut *self.receiver.channel;
        let block_check = Some(channel.form.crc_name());
        let resumed_at = Some(self.position);
        channel.io.host.update(Update {
            block_check,
            resumed_at,
            ..self.retry_budget.update(self.position)
        });
        self.retry_budget.progress(channel.now());
        self.request_data().await?;
        let end = self.frames().await?;
        if let (FileEnd::Complete, Some(text)) = (end, &self.text) {
            self.receiver.channel.io.host.fwrite(self.file, text.rest()).await?;
        }
        if let (FileEnd::Complete, Some(size)) = (end, size)
            && self.position < size
        {
            // The specification calls the size an estimate, and the files in /sys do end early.
            let name = quoted(self.announced.split(|byte| *byte == 0).next().unwrap_or_default());
            tracing::warn!(
                "{name}: the sender announced {size} bytes, but ended the file after {}",
                self.position
            );
        }
        Ok(end)
    }

    async fn resume(&mut self, held: Opened, size: Option<u64>) -> Result<()> {
        let is_prefix =
            held.length <= size.unwrap_or(LAST_POSITION) && self.is_prefix(held).await?;
        let host = &mut *self.receiver.channel.io.host;
        if !is_prefix {
            return host.frestart(self.file).await;
        }
        self.position = host.fseek(self.file, SeekFrom::Start(held.length)).await?;
        Ok(())
    }

    /// Returns whether the sender's file starts with the contents of `held`.
    async fn is_prefix(&mut self, held: Opened) -> Result<bool> {
        let Some(theirs) = self.sender_crc(held.length).await? else { return Ok(false) };
        let host = &mut *self.receiver.channel.io.host;
        let ours = Source::new(held).crc(host, held.length).await?;
        if theirs == ours {
            return Ok(true);
        }
        // ifcico computes the CRC of one byte less than it is asked to.
        let stops_short = held.length < LAST_POSITION
            && theirs == Source::new(held).crc(host, held.length - 1).await?;
        Ok(stops_short && self.sender_crc(held.length + 1).await? == Some(ours))
    }

    async fn sender_crc(&mut self, length: u64) -> Result<Option<u32>> {
        let channel = &mut *self.receiver.channel;
        for _ in 0..CRC_REQUESTS {
            channel.send_header(Kind::CRC.at(length)).await?;
            let deadline = channel.io.deadline(self.receiver.config.timeout);
            loop {
                match channel.header(deadline).await? {
                    Received::Valid(Header { kind: Kind::CRC, value }) => return Ok(Some(value)),
                    Received::Nothing => break,
                    _ => {}
                }
            }
        }
        Ok(None)
    }

    async fn frames(&mut self) -> Result<FileEnd> {
        let mut deadline = self.deadline();
        while !self.receiver.channel.io.take_skip() {
            let quiet = self.retry_budget.wait(self.receiver.quiet());
            let header = match self.receiver.channel.header_unless_garbled(deadline, quiet).await? {
                Received::Valid(header) => header,
                // Until the sender handles the ZRPOS, old data keeps arriving, and it may look like
                // damaged headers.
                Received::Damaged if self.awaits_rewind() => continue,
                problem => {
                    self.retry(problem == Received::Damaged).await?;
                    deadline = self.deadline();
                    continue;
                }
            };
            match header.kind {
                // While our requests are held up on the way, the sender's probes are not new
                // errors.
                Kind::DATA if header.position() > self.position && self.awaits_rewind() => {
                    self.request_data().await?;
                }
                Kind::DATA if header.position() > self.position => self.retry(true).await?,
                Kind::DATA => {
                    if self.subpackets(header.position()).await? == Some(FileEnd::Declined) {
                        break;
                    }
                }
                Kind::EOF if header.position() == self.position => return Ok(FileEnd::Complete),
                Kind::EOF if !self.awaits_rewind() => self.retry(true).await?,
                Kind::FILE if self.is_repeated_offer().await? => self.request_data().await?,
                Kind::FILE | Kind::FIN if self.turnaround.is_none() => {
                    return Ok(FileEnd::Withdrawn(header));
                }
                Kind::FILE | Kind::FIN => {
                    return Err(Fault::Transfer.because("the sender left the file unfinished"));
                }
                _ => continue,
            }
            self.retry_budget.check(self.receiver.channel.now(), AWAITED)?;
            deadline = self.deadline();
        }
        Ok(FileEnd::Declined)
    }

    fn awaits_rewind(&self) -> bool {
        self.asked.is_some() && (self.turnaround.is_some() || self.retry_budget.has_errors())
    }

    /// Reads a ZFILE's subpacket. Returns false only if it is a valid offer of a different file.
    async fn is_repeated_offer(&mut self) -> Result<bool> {
        let received = self.receiver.channel.subpacket(self.wait()).await?;
        Ok(!matches!(received, Received::Valid(_)) || self.receiver.channel.data == self.announced)
    }

    /// Receives a frame that starts at `cursor`, skipping any data that has already been stored.
    async fn subpackets(&mut self, mut cursor: u64) -> Result<Option<FileEnd>> {
        if let Some(asked) = self.asked.take() {
            let turnaround = self.receiver.channel.now() - asked;
            self.turnaround = Some(turnaround);
            self.receiver.round_trip = turnaround.min(self.receiver.config.timeout);
        }
        // Tera Term sends an empty file as a ZDATA header without a subpacket.
        if self.size == Some(cursor) && self.receiver.channel.is_header_next(self.wait()).await? {
            return Ok(None);
        }
        while !self.receiver.channel.io.take_skip() {
            let ending = match self.receiver.channel.subpacket(self.wait()).await? {
                Received::Valid(ending) => ending,
                problem => return self.retry(problem == Received::Damaged).await.map(|()| None),
            };
            self.store(cursor).await?;
            cursor += self.receiver.channel.data.len() as u64;
            if ending.wants_ack {
                self.flush().await?;
                self.receiver.channel.send_header(Kind::ACK.at(cursor)).await?;
            }
            if !ending.continues {
                return Ok(None);
            }
        }
        Ok(Some(FileEnd::Declined))
    }

    /// Writes the new part of the subpacket that starts at `cursor`.
    async fn store(&mut self, cursor: u64) -> Result<()> {
        let channel = &mut *self.receiver.channel;
        let host = &mut *channel.io.host;
        let Some(new @ [_, ..]) = channel.data.get((self.position - cursor) as usize..) else {
            return self.retry_budget.check(host.now(), AWAITED);
        };
        self.position += new.len() as u64;
        if self.position > LAST_POSITION {
            return Err(too_large());
        }
        let written = match &mut self.text {
            Some(text) => host.fwrite(self.file, &text.convert(new)).await,
            None => host.fwrite(self.file, new).await,
        };
        self.retry_budget.progress(host.now());
        let block_size = Some(channel.data.len());
        host.update(Update { block_size, ..self.retry_budget.update(self.position) });
        self.receiver.stored(written).await
    }

    /// Writes out the data that is about to be acknowledged.
    async fn flush(&mut self) -> Result<()> {
        let flushed = self.receiver.channel.io.host.fflush(self.file).await;
        self.receiver.stored(flushed).await
    }

    /// Counts a damaged frame or a timeout, and requests the data again.
    async fn retry(&mut self, damaged: bool) -> Result<()> {
        match damaged {
            true => self.retry_budget.error()?,
            false => self.retry_budget.timeout(self.receiver.channel.now(), AWAITED)?,
        }
        self.receiver.channel.io.host.update(self.retry_budget.update(self.position));
        self.request_data().await?;
        self.flush().await
    }

    async fn request_data(&mut self) -> Result<()> {
        let Receiver { channel, attention, .. } = self.receiver;
        self.asked.get_or_insert(channel.now());
        channel.write(&[&attention[..], &Kind::RPOS.at(self.position).hex()].concat()).await
    }

    /// Returns how long to wait for the sender's next data. Until there has been an error, silence
    /// more likely means a slow sender than a loss.
    fn wait(&self) -> Duration {
        let quick = 2 * (FIRST_WAIT + self.turnaround.unwrap_or_default());
        self.retry_budget.wait(if self.retry_budget.has_errors() { quick } else { Duration::MAX })
    }

    fn deadline(&self) -> Instant {
        self.receiver.channel.io.deadline(self.wait())
    }
}
