//! A FIFO of bytes that can be read as one slice.

use std::ops::Deref;

/// A buffer of this capacity is not worth shrinking.
const SMALL: usize = 4096;

#[derive(Default)]
pub(in crate::line) struct Buffer {
    bytes: Vec<u8>,
    start: usize,
}

impl Buffer {
    pub fn push(&mut self, bytes: &[u8]) {
        // Compacting only when at least half has been consumed keeps the total work linear.
        if self.start > 0 && self.start >= self.len() {
            self.compact();
        }
        self.bytes.extend_from_slice(bytes);
    }

    /// Appends `bytes`, and keeps only the last `limit` bytes of the buffer.
    pub fn push_within(&mut self, bytes: &[u8], limit: usize) {
        let bytes = &bytes[bytes.len().saturating_sub(limit)..];
        self.consume((self.len() + bytes.len()).saturating_sub(limit));
        self.push(bytes);
    }

    pub fn push_front(&mut self, bytes: &[u8]) {
        let start = self.start.saturating_sub(bytes.len());
        self.bytes.splice(start..self.start, bytes.iter().copied());
        self.start = start;
    }

    pub fn consume(&mut self, count: usize) {
        self.start += count.min(self.len());
    }

    /// Frees memory if most of it is unused.
    pub fn shrink(&mut self) {
        if self.bytes.capacity() > 8 * self.len().max(SMALL) {
            self.compact();
            self.bytes.shrink_to(SMALL);
        }
    }

    fn compact(&mut self) {
        self.bytes.drain(..std::mem::take(&mut self.start));
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[self.start..]
    }
}
