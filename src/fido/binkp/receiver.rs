//! The receiving half of a session.

use std::io::SeekFrom;
use std::time::{Duration, UNIX_EPOCH};

use md5::{Digest, Md5};

use super::channel::{Channel, EndedFile, OpenFile};
use super::frame::{Command, FileArguments, FileId, with_offset};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::xpr::{Offer, Open, Outcome, Update};

/// The most files that the peer may have started and not finished. Any more are skipped.
const MAX_UNFINISHED: usize = 64;

pub(super) struct Receiver {
    /// The peer's main address, so that no other system continues its partial files.
    peer: Vec<u8>,
    /// The file that data frames belong to. Without one, they are discarded.
    current: Option<Incoming>,
    /// The files that the peer has yet to announce again.
    waiting: Vec<Incoming>,
    /// Why the first file that could not be stored was skipped.
    refusal: Option<Failure>,
}

struct Incoming {
    file: OpenFile,
    /// How the peer wrote the file's identity.
    written: Vec<u8>,
    /// We have sent `M_GET`, and the peer has not answered yet.
    is_requested: bool,
}

impl Receiver {
    pub fn new(peer: Vec<u8>) -> Self {
        Self { peer, current: None, waiting: Vec::new(), refusal: None }
    }

    pub fn is_idle(&self) -> bool {
        self.current.is_none() && self.waiting.is_empty()
    }

    /// Whether the peer has yet to send the rest of a file that we have asked for.
    pub fn expects_more(&self) -> bool {
        self.current.is_some() || self.waiting.iter().any(|file| file.is_requested)
    }

    /// Handles `M_FILE`.
    pub async fn announce(&mut self, channel: &mut Channel<'_>, file: FileArguments) -> Result<()> {
        // A sender interrupts one file when it answers our request for another.
        self.interrupt();
        let known = self.waiting.iter().position(|waiting| waiting.file.id == file.id);
        let mut incoming = match known {
            Some(index) => self.waiting.swap_remove(index),
            None => match self.open(channel, &file).await? {
                Some(incoming) => incoming,
                None => return channel.add_command(Command::Skip, file.written),
            },
        };
        let position = incoming.file.position;
        match file.offset {
            Some(offset) if offset == position => {}
            // The peer has not obeyed our request, but its data will do.
            Some(offset) if incoming.is_requested && offset < position => {
                channel.io.host.fseek(incoming.file.handle, SeekFrom::Start(offset)).await?;
                incoming.file.resume_at(offset);
            }
            _ if incoming.is_requested => {
                return Err(Fault::Transfer.because(format!(
                    "the peer does not continue at byte {position}, as it was asked to"
                )));
            }
            // An empty file is requested like any other, so that its sender counts it as sent.
            _ if position > 0 && incoming.file.remaining() == 0 => {}
            _ => {
                channel.add_command(Command::Get, with_offset(&file.written, position))?;
                self.waiting.push(Incoming { is_requested: true, ..incoming });
                return Ok(());
            }
        }
        self.current = Some(Incoming { is_requested: false, ..incoming });
        self.end_if_complete(channel);
        Ok(())
    }

    /// Sets the current file aside, because the peer has stopped sending it.
    pub fn interrupt(&mut self) {
        self.waiting.extend(self.current.take());
    }

    /// Opens a file at the end of what an earlier session received, or returns `None` to skip it.
    async fn open(
        &mut self,
        channel: &mut Channel<'_>,
        file: &FileArguments,
    ) -> Result<Option<Incoming>> {
        let FileId { name, size, time } = file.id.clone();
        if self.waiting.len() >= MAX_UNFINISHED {
            tracing::warn!("{} is skipped: {MAX_UNFINISHED} files are unfinished", quoted(&name));
            return Ok(None);
        }
        let digest = Md5::digest([&self.peer[..], b" ", &file.id.encode()].concat());
        let offer = Offer {
            name,
            size: Some(size),
            modified: u32::try_from(time)
                .ok()
                .map(|seconds| UNIX_EPOCH + Duration::from_secs(seconds.into())),
            resumable: true,
            identity: digest.first_chunk().copied().map(u64::from_be_bytes),
            ..Offer::default()
        };
        let host = &mut *channel.io.host;
        let opened = match host.fopen(Open::Inbound(&offer)).await {
            // One file that is too large must not hold up the others.
            Err(failure) if failure.fault() == Fault::Failed => {
                self.refusal.get_or_insert(failure);
                None
            }
            opened => opened?,
        };
        let Some(opened) = opened else { return Ok(None) };
        let position = match opened.length {
            held if held > size => host.frestart(opened.file).await.map(|()| 0)?,
            held => host.fseek(opened.file, SeekFrom::Start(held)).await?,
        };
        let (id, handle, written) = (file.id.clone(), opened.file, file.written.clone());
        let file = OpenFile { id, handle, resumed_at: position, position };
        Ok(Some(Incoming { file, written, is_requested: false }))
    }

    /// Handles a data frame, and returns whether it belongs to a file. The others were on their way
    /// when the peer's file was skipped, confirmed or requested from another offset.
    pub async fn store(&mut self, channel: &mut Channel<'_>, data: &[u8]) -> Result<bool> {
        let Some(Incoming { file, .. }) = &mut self.current else { return Ok(false) };
        if data.len() as u64 > file.remaining() {
            let size = file.id.size;
            return Err(Fault::Transfer
                .because(format!("the peer sent more than the {size} bytes that it announced")));
        }
        channel.io.host.fwrite(file.handle, data).await?;
        file.position += data.len() as u64;
        self.end_if_complete(channel);
        Ok(true)
    }

    fn end_if_complete(&mut self, channel: &mut Channel<'_>) {
        if let Some(Incoming { file, written, .. }) =
            self.current.take_if(|it| it.file.remaining() == 0)
        {
            let (outcome, confirmation) = (Outcome::Complete, Some(written));
            channel.ended.push(EndedFile { file, outcome, confirmation });
        }
    }

    /// Writes out what has been received, so that a crash during a pause does not lose it.
    pub async fn save(&self, channel: &mut Channel<'_>) -> Result<()> {
        match &self.current {
            Some(current) => channel.io.host.fflush(current.file.handle).await,
            None => Ok(()),
        }
    }

    pub fn progress(&self) -> Option<Update<'_>> {
        self.current.as_ref().map(|it| it.file.progress())
    }

    /// Fails if a file was skipped because it could not be stored.
    pub fn finish(self) -> Result<()> {
        self.refusal.map_or(Ok(()), Err)
    }
}
