//! A file that is being sent. It is read in large chunks, from any offset.

use std::io::SeekFrom;

use super::frame::LAST_POSITION;
use crate::base::fault::{Failure, Fault, Result};
use crate::xpr::{FileHandle, Host, Opened};

const CHUNK_BYTES: usize = 256 * 1024;
/// Room to read past a file's known end. It holds the largest block, in case the file has grown.
const SPARE_BYTES: u64 = 16 * 1024;

pub(super) struct Source {
    file: FileHandle,
    /// The file's length, as far as is known. It may change while the file is sent.
    pub length: u64,
    chunk: Vec<u8>,
    chunk_start: u64,
    chunk_is_last: bool,
}

/// Some of a file's bytes.
pub(super) struct Block<'a> {
    pub data: &'a [u8],
    pub is_last: bool,
}

impl Source {
    pub fn new(Opened { file, length }: Opened) -> Self {
        Self { file, length, chunk: Vec::new(), chunk_start: 0, chunk_is_last: false }
    }

    /// Returns up to `max` bytes, starting at `position`.
    pub async fn block(
        &mut self,
        host: &mut dyn Host,
        position: u64,
        max: usize,
    ) -> Result<Block<'_>> {
        let chunk_end = self.chunk_start + self.chunk.len() as u64;
        let holds_enough = self.chunk_is_last || position + (max as u64) < chunk_end;
        if !(holds_enough && (self.chunk_start..=chunk_end).contains(&position)) {
            self.read_chunk(host, position).await?;
        }
        let rest = &self.chunk[(position - self.chunk_start) as usize..];
        let is_last = self.chunk_is_last && rest.len() <= max;
        Ok(Block { data: &rest[..max.min(rest.len())], is_last })
    }

    /// The CRC-32 of the first `length` bytes, or of all that there are.
    pub async fn crc(&mut self, host: &mut dyn Host, length: u64) -> Result<u32> {
        let (mut hasher, mut position) = (crc32fast::Hasher::new(), 0);
        loop {
            let max = (length - position).min(CHUNK_BYTES as u64) as usize;
            let block = self.block(host, position, max).await?;
            hasher.update(block.data);
            position += block.data.len() as u64;
            if block.is_last || position == length {
                return Ok(hasher.finalize());
            }
        }
    }

    async fn read_chunk(&mut self, host: &mut dyn Host, position: u64) -> Result<()> {
        host.fseek(self.file, SeekFrom::Start(position)).await?;
        let wanted = self.length.saturating_sub(position) + SPARE_BYTES;
        self.chunk.resize(wanted.min(CHUNK_BYTES as u64) as usize, 0);
        let count = host.fread(self.file, &mut self.chunk).await?;
        (self.chunk_start, self.chunk_is_last) = (position, count < self.chunk.len());
        self.chunk.truncate(count);
        self.length = self.length.max(position + count as u64);
        if self.length > LAST_POSITION { Err(too_large()) } else { Ok(()) }
    }
}

pub(super) fn too_large() -> Failure {
    Fault::Transfer.because("ZMODEM cannot transfer a file of 4 GiB or more")
}
