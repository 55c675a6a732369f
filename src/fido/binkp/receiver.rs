//! The receiving half of a session.

use std::io::SeekFrom;
use std::time::{Duration, UNIX_EPOCH};

use md5::{Digest, Md5};

use super::channel::Channel;
use super::frame::{Command, FileArguments, FileId, with_offset};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::xpr::{FileHandle, Offer, Open, Outcome, Update};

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
    id: FileId,
    /// How the peer wrote `id`.
    written: Vec<u8>,
    handle: FileHandle,
    resumed_at: u64,
    position: u64,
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
        let known = self.waiting.iter().position(|waiting| waiting.id == file.id);
        let mut incoming = match known {
            Some(index) => self.waiting.swap_remove(index),
            None => match self.open(channel, &file).await? {
                Some(incoming) => incoming,
                None => return channel.add_command(Command::Skip, file.written),
            },
        };
        match file.offset {
            Some(offset) if offset == incoming.position => {}
            // The peer has not obeyed our request, but its data will do.
            Some(offset) if incoming.is_requested && offset < incoming.position => {
                channel.io.host.fseek(incoming.handle, SeekFrom::Start(offset)).await?;
                (incoming.resumed_at, incoming.position) = (offset, offset);
            }
            _ if incoming.is_requested => {
                return Err(Fault::Transfer.because(format!(
                    "the peer does not continue at byte {}, as it was asked to",
                    incoming.position
                )));
            }
            _ if incoming.position == incoming.id.size => {}
            _ => {
                channel.add_command(Command::Get, with_offset(&file.written, incoming.position))?;
                self.waiting.push(Incoming { is_requested: true, ..incoming });
                return Ok(());
            }
        }
        self.current = Some(Incoming { is_requested: false, ..incoming });
        self.confirm_if_complete(channel).await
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
        Ok(Some(Incoming {
            id: file.id.clone(),
            written: file.written.clone(),
            handle: opened.file,
            resumed_at: position,
            position,
            is_requested: false,
        }))
    }

    /// Handles a data frame, and returns whether it belongs to a file. The others were on their way
    /// when the peer's file was skipped, confirmed or requested from another offset.
    pub async fn store(&mut self, channel: &mut Channel<'_>, data: &[u8]) -> Result<bool> {
        let Some(file) = &mut self.current else { return Ok(false) };
        if data.len() as u64 > file.id.size - file.position {
            let size = file.id.size;
            return Err(Fault::Transfer
                .because(format!("the peer sent more than the {size} bytes that it announced")));
        }
        channel.io.host.fwrite(file.handle, data).await?;
        file.position += data.len() as u64;
        self.confirm_if_complete(channel).await.map(|()| true)
    }

    async fn confirm_if_complete(&mut self, channel: &mut Channel<'_>) -> Result<()> {
        let Some(file) = self.current.take_if(|file| file.position == file.id.size) else {
            return Ok(());
        };
        channel.io.host.update(file.progress());
        channel.io.host.fclose(file.handle, Outcome::Complete).await?;
        channel.add_command(Command::Got, file.written)
    }

    /// Writes out what has been received, so that a crash during a pause does not lose it.
    pub async fn save(&self, channel: &mut Channel<'_>) -> Result<()> {
        match &self.current {
            Some(file) => channel.io.host.fflush(file.handle).await,
            None => Ok(()),
        }
    }

    pub fn progress(&self) -> Option<Update<'_>> {
        self.current.as_ref().map(Incoming::progress)
    }

    /// Fails if a file was skipped because it could not be stored.
    pub fn finish(self) -> Result<()> {
        self.refusal.map_or(Ok(()), Err)
    }
}

impl Incoming {
    fn progress(&self) -> Update<'_> {
        self.id.progress(self.resumed_at, self.position)
    }
}
