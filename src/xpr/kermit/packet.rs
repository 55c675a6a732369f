//! Kermit's packets, their numbers and their block checks.

use std::fmt;

use crc::{CRC_16_KERMIT, Crc};

/// Starts every packet, and occurs nowhere within one.
pub(super) const MARK: u8 = 0x01;
/// What we ask the peer to end its packets with.
pub(super) const END_OF_LINE: u8 = b'\r';
/// The maximum value of a short packet's length field.
pub(super) const SHORT_LENGTH: usize = 94;
/// The maximum value of a long packet's length field.
pub(super) const LONG_LENGTH: usize = 95 * 95 - 1;

/// Encodes a number up to 94 as a printable character.
pub(super) fn to_char(number: usize) -> u8 {
    b' ' + number.min(94) as u8
}

/// Decodes the number that a printable character stands for.
pub(super) fn from_char(character: u8) -> Option<usize> {
    // Some Kermits overfill a short packet by one byte, so that its length is encoded as DEL.
    matches!(character, b' '..=0x7f).then(|| usize::from(character - b' '))
}

/// A sequence number, which counts modulo 64.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Seq(u8);

impl Seq {
    const COUNT: usize = 64;

    pub fn from_char(character: u8) -> Option<Self> {
        from_char(character).filter(|&number| number < Self::COUNT).map(|number| Self(number as u8))
    }

    pub fn plus(self, steps: usize) -> Self {
        Self(((usize::from(self.0) + steps) % Self::COUNT) as u8)
    }

    pub fn previous(self) -> Self {
        self.plus(Self::COUNT - 1)
    }

    /// Returns the distance from `earlier` to this number.
    pub fn since(self, earlier: Self) -> usize {
        (usize::from(self.0) + Self::COUNT - usize::from(earlier.0)) % Self::COUNT
    }
}

/// A packet's type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Kind(pub u8);

impl Kind {
    pub const SEND_INIT: Self = Self(b'S');
    pub const FILE: Self = Self(b'F');
    pub const ATTRIBUTES: Self = Self(b'A');
    pub const DATA: Self = Self(b'D');
    pub const END_OF_FILE: Self = Self(b'Z');
    pub const END_OF_BATCH: Self = Self(b'B');
    /// In place of a file's name: what follows is text for the user.
    pub const TEXT: Self = Self(b'X');
    /// To a server: our parameters, a request for files, and any other command.
    pub const INITIALISE: Self = Self(b'I');
    pub const GET: Self = Self(b'R');
    pub const COMMAND: Self = Self(b'G');
    pub const ACK: Self = Self(b'Y');
    pub const NAK: Self = Self(b'N');
    pub const ERROR: Self = Self(b'E');
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::SEND_INIT => "the Send-Init packet",
            Self::FILE => "a file's name",
            Self::ATTRIBUTES => "a file's attributes",
            Self::DATA => "a data packet",
            Self::END_OF_FILE => "the end of a file",
            Self::END_OF_BATCH => "the end of the batch",
            Self::TEXT => "the start of a text",
            Self(letter) => return write!(f, "a packet of type {}", letter.escape_ascii()),
        })
    }
}

/// In the ACK of data: the receiver wants no more of this file.
pub(super) const STOP_FILE: u8 = b'X';
/// In the ACK of data: the receiver wants no more of the batch.
pub(super) const STOP_BATCH: u8 = b'Z';
/// In the ACK of attributes: the receiver declines the file.
pub(super) const REFUSE: u8 = b'N';
/// In an end-of-file packet: the file is incomplete and should be discarded.
pub(super) const DISCARD: u8 = b'D';

/// A block check. Its number is also its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Check {
    Sum6 = 1,
    Sum12 = 2,
    Crc16 = 3,
}

impl Check {
    pub fn numbered(number: usize) -> Option<Self> {
        [Self::Sum6, Self::Sum12, Self::Crc16].into_iter().find(|check| check.len() == number)
    }

    pub fn len(self) -> usize {
        self as usize
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Sum6 => "6-bit checksum",
            Self::Sum12 => "12-bit checksum",
            Self::Crc16 => "CRC-16",
        }
    }

    /// Computes the check of `bytes`, encoded as six bits per character.
    pub fn of(self, bytes: &[u8]) -> impl Iterator<Item = u8> + use<> {
        static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_KERMIT);
        let sum = || bytes.iter().map(|&byte| usize::from(byte)).sum::<usize>();
        let value = match self {
            Self::Sum6 => sum() + (sum() >> 6 & 3),
            Self::Sum12 => sum(),
            Self::Crc16 => CRC.checksum(bytes).into(),
        };
        (0..self.len()).rev().map(move |place| to_char(value >> (6 * place) & 63))
    }
}

/// One packet. Its data is still encoded, with any prefixes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Packet {
    pub seq: Seq,
    pub kind: Kind,
    pub data: Vec<u8>,
}

impl Packet {
    pub fn new(seq: Seq, kind: Kind, data: impl Into<Vec<u8>>) -> Self {
        Self { seq, kind, data: data.into() }
    }

    /// Encodes the packet from its mark to its check. The long form is used only when it is needed.
    pub fn encode(&self, check: Check) -> Vec<u8> {
        let (seq, kind) = (to_char(self.seq.0.into()), self.kind.0);
        let counted = self.data.len() + check.len();
        let mut bytes = vec![MARK];
        if counted + 2 <= SHORT_LENGTH {
            bytes.extend([to_char(counted + 2), seq, kind]);
        } else {
            bytes.extend([to_char(0), seq, kind, to_char(counted / 95), to_char(counted % 95)]);
            bytes.extend(Check::Sum6.of(&bytes[1..]));
        }
        bytes.extend(&self.data);
        bytes.extend(check.of(&bytes[1..]));
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packets_are_encoded_as_c_kermit_encodes_them() {
        let file = Packet::new(Seq(1), Kind::FILE, "Foo.bin");
        assert_eq!(file.encode(Check::Crc16), b"\x01,!FFoo.bin/#I");
        let init = Packet::new(Seq(0), Kind::SEND_INIT, "~/ @-#Y3~^>J)0___F\"U1@");
        assert_eq!(init.encode(Check::Sum6), b"\x019 S~/ @-#Y3~^>J)0___F\"U1@?");
        let long = Packet::new(Seq(3), Kind::DATA, [b'x'; 244]);
        assert!(long.encode(Check::Crc16).starts_with(b"\x01 #D\"Y\"xx"));
    }

    #[test]
    fn numbers_wrap() {
        assert_eq!(Seq(62).plus(3), Seq(1));
        assert_eq!(Seq(1).since(Seq(62)), 3);
    }
}
