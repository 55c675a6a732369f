//! The output of a call through a modem, before it is handed to the driver.
//!
//! When the far end hangs up, the modem returns to command mode and reads whatever the driver and
//! the adapter still hold, which on USB cannot be discarded. So output waits here, where it can be,
//! and is handed over in pieces that never contain the start of a command.

use std::collections::VecDeque;

/// The size of a serial driver's buffer, which this one stands in for.
const CAPACITY: usize = 4096;

#[derive(Default)]
pub(in crate::line) struct Outbox {
    bytes: VecDeque<u8>,
    /// The last byte that was handed over, unless it is known to have been sent.
    last_in_driver: Option<u8>,
}

impl Outbox {
    /// Takes as many of `bytes` as fit, and returns how many.
    pub fn push(&mut self, bytes: &[u8]) -> usize {
        let count = bytes.len().min(CAPACITY - self.bytes.len());
        self.bytes.extend(&bytes[..count]);
        count
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Returns up to `max` bytes to hand over. It is empty if the driver must be drained first.
    pub fn next_piece(&mut self, max: usize) -> &[u8] {
        let mut previous = self.last_in_driver;
        let bytes = self.bytes.make_contiguous();
        let safe = bytes
            .iter()
            .take(max)
            .take_while(|&&byte| !starts_command(previous.replace(byte), byte));
        &bytes[..safe.count()]
    }

    /// Removes the `count` bytes that the driver has taken.
    pub fn consume(&mut self, count: usize) {
        self.last_in_driver = self.bytes.drain(..count).next_back().or(self.last_in_driver);
    }

    pub fn note_drained(&mut self) {
        self.last_in_driver = None;
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
    }
}

/// Whether two bytes are `AT`, or the `A/` that repeats a command. Modems ignore case and parity.
fn starts_command(first: Option<u8>, second: u8) -> bool {
    let plain = |byte: u8| (byte & 0x7f).to_ascii_uppercase();
    first.map(plain) == Some(b'A') && matches!(plain(second), b'T' | b'/')
}
