//! A file that is being sent, read in large pieces and from any place.

use std::io::SeekFrom;

use super::frame::LAST_POSITION;
use crate::base::fault::{Failure, Fault, Result};
use crate::xpr::{FileHandle, Host, Opened};

const PIECE_BYTES: usize = 256 * 1024;
/// Room to read past a file's known end. It holds the largest block, in case the file has grown.
const SPARE_BYTES: u64 = 16 * 1024;

pub(super) struct Source {
    file: FileHandle,
    /// The file's length, as far as is known. It may change while the file is sent.
    pub length: u64,
    piece: Vec<u8>,
    piece_start: u64,
    piece_is_last: bool,
}

/// Some of a file's bytes.
pub(super) struct Block<'a> {
    pub data: &'a [u8],
    pub is_last: bool,
}

impl Source {
    pub fn new(Opened { file, length }: Opened) -> Self {
        Self { file, length, piece: Vec::new(), piece_start: 0, piece_is_last: false }
    }

    /// Up to `most` bytes from `position` on.
    pub async fn block(
        &mut self,
        host: &mut dyn Host,
        position: u64,
        most: usize,
    ) -> Result<Block<'_>> {
        let piece_end = self.piece_start + self.piece.len() as u64;
        let holds_enough = self.piece_is_last || position + (most as u64) < piece_end;
        if !(holds_enough && (self.piece_start..=piece_end).contains(&position)) {
            self.read_piece(host, position).await?;
        }
        let rest = &self.piece[(position - self.piece_start) as usize..];
        let is_last = self.piece_is_last && rest.len() <= most;
        Ok(Block { data: &rest[..most.min(rest.len())], is_last })
    }

    /// The CRC-32 of the first `length` bytes, or of all that there are.
    pub async fn crc(&mut self, host: &mut dyn Host, length: u64) -> Result<u32> {
        let (mut hasher, mut position) = (crc32fast::Hasher::new(), 0);
        loop {
            let most = (length - position).min(PIECE_BYTES as u64) as usize;
            let block = self.block(host, position, most).await?;
            hasher.update(block.data);
            position += block.data.len() as u64;
            if block.is_last || position == length {
                return Ok(hasher.finalize());
            }
        }
    }

    async fn read_piece(&mut self, host: &mut dyn Host, position: u64) -> Result<()> {
        host.fseek(self.file, SeekFrom::Start(position)).await?;
        let wanted = self.length.saturating_sub(position) + SPARE_BYTES;
        self.piece.resize(wanted.min(PIECE_BYTES as u64) as usize, 0);
        let count = host.fread(self.file, &mut self.piece).await?;
        (self.piece_start, self.piece_is_last) = (position, count < self.piece.len());
        self.piece.truncate(count);
        self.length = self.length.max(position + count as u64);
        if self.length > LAST_POSITION { Err(too_large()) } else { Ok(()) }
    }
}

pub(super) fn too_large() -> Failure {
    Fault::Transfer.because("ZMODEM cannot move a file of 4 GiB or more")
}
