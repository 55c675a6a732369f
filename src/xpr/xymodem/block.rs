//! Blocks, their checks, and the control bytes that go between them.

use std::time::Duration;

use crc::{CRC_16_XMODEM, Crc};

use crate::base::fault::Result;
use crate::xpr::buffered_host::BufferedHost;

/// Starts a short block.
pub(super) const SOH: u8 = 0x01;
/// Starts a long block.
pub(super) const STX: u8 = 0x02;
/// Ends a file.
pub(super) const EOT: u8 = 0x04;
pub(super) const ACK: u8 = 0x06;
pub(super) const BACKSPACE: u8 = 0x08;
pub(super) const NAK: u8 = 0x15;
/// Two in a row cancel the transfer.
pub(super) const CAN: u8 = 0x18;

pub(super) const SHORT: usize = 128;
pub(super) const LONG: usize = 1024;
/// The start byte, the number and its complement.
pub(super) const HEAD: usize = 3;

/// The byte with which a receiver asks for a file, which also selects the block check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Request {
    Checksum = NAK,
    Crc = b'C',
    /// With a CRC, and without ACKs.
    Stream = b'G',
}

impl Request {
    pub fn from_byte(byte: u8) -> Option<Self> {
        [Self::Checksum, Self::Crc, Self::Stream].into_iter().find(|request| *request as u8 == byte)
    }

    pub fn check(self) -> Check {
        if self == Self::Checksum { Check::Sum } else { Check::Crc }
    }
}

/// A block check. Its number is its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Check {
    Sum = 1,
    Crc = 2,
}

impl Check {
    pub fn len(self) -> usize {
        self as usize
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Sum => "checksum",
            Self::Crc => "CRC-16",
        }
    }

    pub fn of(self, data: &[u8]) -> Vec<u8> {
        static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_XMODEM);
        match self {
            Self::Sum => vec![data.iter().fold(0, |sum, &byte| byte.wrapping_add(sum))],
            Self::Crc => CRC.checksum(data).to_be_bytes().into(),
        }
    }
}

/// Encodes the smallest block that holds `data`, padded with `pad`.
pub(super) fn encode(number: u8, data: &[u8], pad: u8, check: Check) -> Vec<u8> {
    let (start, size) = if data.len() > SHORT { (STX, LONG) } else { (SOH, SHORT) };
    let mut block = [&[start, number, !number], data].concat();
    block.resize(HEAD + size, pad);
    block.extend(check.of(&block[HEAD..]));
    block
}

/// Returns the number and size of the block at the start of `bytes`, if there is one.
pub(super) fn head(bytes: &[u8]) -> Option<(u8, usize)> {
    match *bytes {
        [SOH, number, complement, ..] if number == !complement => Some((number, SHORT)),
        [STX, number, complement, ..] if number == !complement => Some((number, LONG)),
        _ => None,
    }
}

/// Consumes the rest of the peer's cancellation, and nothing after it.
pub(super) async fn skip_cancellation(io: &mut BufferedHost<'_>) -> Result<()> {
    let end = io.deadline(Duration::from_millis(500));
    while let Some([CAN | BACKSPACE]) =
        io.peek(1, end.min(io.deadline(Duration::from_millis(100)))).await?
    {
        io.consume(1);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checks_have_their_published_values() {
        assert_eq!(Check::Crc.of(b"123456789"), [0x31, 0xc3]);
        assert_eq!(Check::Sum.of(&[255, 5, 6]), [10]);
    }
}
