//! The table of files that a slave has open.

use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashMap;

use super::stream::Stream;
use super::{Inbound, Outgoing, Plain, Report, about_file};
use crate::base::fault::{Fault, Result};
use crate::xpr::{FileHandle, Opened};

/// Handles are unique across slaves, so a handle that is passed to another slave is invalid there.
static NEXT_HANDLE: AtomicU64 = AtomicU64::new(1);

pub(crate) enum OpenFile {
    Plain(Plain),
    Inbound(Inbound, Report),
    Outbound(Outgoing, Report),
}

impl OpenFile {
    pub fn stream(&mut self) -> &mut Stream {
        match self {
            Self::Plain(plain) => &mut plain.stream,
            Self::Inbound(inbound, _) => &mut inbound.stream,
            Self::Outbound(outgoing, _) => &mut outgoing.stream,
        }
    }

    pub async fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        match self {
            Self::Plain(plain) => plain.read(buffer).await,
            Self::Inbound(inbound, _) => inbound.stream.read(buffer).await,
            Self::Outbound(outgoing, _) => outgoing.read(buffer).await,
        }
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        match self {
            Self::Plain(plain) => plain.write(bytes).await,
            Self::Inbound(inbound, _) => inbound.write(bytes).await,
            Self::Outbound(..) => Err(about_file(self.stream().path(), "it is being sent")),
        }
    }

    pub async fn flush(&mut self) -> Result<()> {
        match self {
            Self::Inbound(inbound, _) => inbound.flush().await,
            _ => self.stream().flush().await,
        }
    }

    pub async fn restart(&mut self) -> Result<()> {
        match self {
            Self::Inbound(inbound, _) => inbound.restart().await,
            _ => Err(about_file(self.stream().path(), "it is not being received")),
        }
    }

    /// Returns the file's report, if the file belongs to a transfer.
    pub fn report(&self) -> Option<&Report> {
        match self {
            Self::Plain(_) => None,
            Self::Inbound(_, report) | Self::Outbound(_, report) => Some(report),
        }
    }
}

#[derive(Default)]
pub(crate) struct OpenFiles(HashMap<FileHandle, Box<OpenFile>>);

impl OpenFiles {
    /// Adds a file that already holds `length` bytes, and gives it a handle.
    pub fn insert(&mut self, open: OpenFile, length: u64) -> Opened {
        let file = FileHandle(NEXT_HANDLE.fetch_add(1, Ordering::Relaxed));
        self.0.insert(file, Box::new(open));
        Opened { file, length }
    }

    /// Removes a file from the table. Dropping it closes it.
    pub fn take(&mut self, file: FileHandle) -> Result<Box<OpenFile>> {
        self.0.remove(&file).ok_or_else(|| {
            Fault::Script.because(
                "the file is not open: a handle lasts until FClose, or the end of its scope",
            )
        })
    }

    /// Returns a file to the table after [`Self::take`].
    pub fn put_back(&mut self, file: FileHandle, open: Box<OpenFile>) {
        self.0.insert(file, open);
    }

    /// Returns the open files that belong to a transfer.
    pub fn in_transfer(&self) -> impl Iterator<Item = (FileHandle, &Report)> {
        self.0.iter().filter_map(|(file, open)| Some((*file, open.report()?)))
    }
}
