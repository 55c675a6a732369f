//! Files that are being sent: listed to the protocol, opened, and confirmed.

use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use super::batch::{Batch, Item};
use super::disk::{about_file, on_file};
use super::stream::Stream;
use crate::base::fault::Result;
use crate::xpr::Outbound;

/// A batch, with the files that have been listed to the protocol but not opened yet.
pub(crate) struct Sending {
    batch: Box<dyn Batch>,
    listed: Vec<(Outbound, Item)>,
    /// How many of those files have been returned since the last `ffirst`.
    cursor: usize,
}

impl Sending {
    pub fn new(batch: Box<dyn Batch>) -> Self {
        Self { batch, listed: Vec::new(), cursor: 0 }
    }

    pub fn rewind(&mut self) {
        self.cursor = 0;
    }

    pub async fn next(&mut self) -> Result<Option<Outbound>> {
        while self.cursor == self.listed.len()
            && let Some(item) = self.batch.next().await?
        {
            let (path, root, relative) = (item.full_path(), item.root.clone(), item.path.clone());
            match on_file(&path, move || root.examine(&relative)).await {
                Ok(info) => {
                    self.listed.push((Outbound { path, name: item.name.clone(), info }, item))
                }
                // The file stays in its queue, and must not hold up the others.
                Err(failure) if item.receipt.is_some() => tracing::warn!("not sent: {failure}"),
                Err(failure) => return Err(failure),
            }
        }
        let next = self.listed.get(self.cursor).map(|(outbound, _)| outbound.clone());
        self.cursor += usize::from(next.is_some());
        Ok(next)
    }

    pub fn take(&mut self, wanted: &Outbound) -> Option<Item> {
        let is_wanted =
            |(listed, _): &(Outbound, _)| listed.path == wanted.path && listed.name == wanted.name;
        let place = self.listed.iter().position(is_wanted)?;
        self.cursor -= usize::from(place < self.cursor);
        Some(self.listed.remove(place).1)
    }
}

/// An open file of the batch.
pub(crate) struct Outgoing {
    pub stream: Stream,
    pub length: u64,
    version: Version,
    item: Item,
}

/// The metadata that changes when a file is written to or replaced.
#[derive(Clone, Copy, PartialEq)]
struct Version {
    inode: u64,
    length: u64,
    changed: (i64, i64),
}

impl Version {
    fn of(file: &File) -> std::io::Result<Self> {
        let metadata = file.metadata()?;
        Ok(Self {
            inode: metadata.ino(),
            length: metadata.len(),
            changed: (metadata.ctime(), metadata.ctime_nsec()),
        })
    }
}

impl Outgoing {
    pub async fn open(item: Item) -> Result<Self> {
        let (path, root, relative) = (item.full_path(), item.root.clone(), item.path.clone());
        let open = move || root.read(&relative).and_then(|file| Ok((Version::of(&file)?, file)));
        let (version, file) = on_file(&path, open).await?;
        Ok(Self {
            stream: Stream::new(Arc::new(file), path),
            length: version.length,
            version,
            item,
        })
    }

    /// Fills `buffer`. It fails if the file has shrunk, before the protocol can announce its end.
    pub async fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let count = self.stream.read(buffer).await?;
        if count < buffer.len() && self.stream.position() < self.length {
            let (before, now) = (self.length, self.stream.position());
            if self.stream.length().await? != self.version.length {
                let message =
                    format!("it shrank while it was sent, and ended at byte {now} of {before}");
                return Err(about_file(self.stream.path(), message));
            }
            // The files in /sys claim a size that they do not have.
            self.length = self.stream.position();
        }
        Ok(count)
    }

    pub async fn declined(self) -> Result<()> {
        match self.item.receipt {
            Some(receipt) => receipt.declined().await,
            None => Ok(()),
        }
    }

    /// Records that the peer has confirmed the file. If the file has a receipt, that decides what
    /// happens to it. Otherwise the file is deleted if `deletes` is set.
    pub async fn delivered(self, deletes: bool) -> Result<()> {
        let Item { root, path, receipt, .. } = self.item;
        if let Some(receipt) = receipt {
            return receipt.delivered().await;
        }
        let sent = self.version;
        let delete = move || match Version::of(&root.read(&path)?)? == sent {
            true => root.remove(&path),
            false => Err(std::io::Error::other("it changed while it was being sent")),
        };
        if deletes && let Err(failure) = on_file(self.stream.path(), delete).await {
            tracing::warn!("a sent file is not deleted: {failure}");
        }
        Ok(())
    }
}
