//! Headers and data subpackets as bytes.

use super::escape::{Escaping, Stop, XON, ZDLE, is_cancel};

/// The most data in a subpacket that any ZMODEM sends.
pub(super) const MAX_BLOCK: usize = 8192;

/// The largest file offset that a header can carry.
pub(super) const LAST_POSITION: u64 = u32::MAX as u64;

const ZPAD: u8 = b'*';
const HEADER_BYTES: usize = 5;

/// The most bytes that a header may span, with escapes and flow control.
const MAX_HEADER: usize = 64;

static CRC_16: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM);

/// A header's type. The constants have the specification's names without the leading Z.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Kind(u8);

impl Kind {
    pub const RQINIT: Self = Self(0);
    pub const RINIT: Self = Self(1);
    pub const SINIT: Self = Self(2);
    pub const ACK: Self = Self(3);
    pub const FILE: Self = Self(4);
    pub const SKIP: Self = Self(5);
    pub const NAK: Self = Self(6);
    pub const ABORT: Self = Self(7);
    pub const FIN: Self = Self(8);
    pub const RPOS: Self = Self(9);
    pub const DATA: Self = Self(10);
    pub const EOF: Self = Self(11);
    pub const FERR: Self = Self(12);
    pub const CRC: Self = Self(13);
    pub const CHALLENGE: Self = Self(14);
    pub const COMPL: Self = Self(15);
    pub const FREECNT: Self = Self(17);
    pub const COMMAND: Self = Self(18);

    pub const fn bare(self) -> Header {
        self.with(0)
    }

    pub const fn with(self, value: u32) -> Header {
        Header { kind: self, value }
    }

    /// Returns a header that carries a file offset, which must not exceed [`LAST_POSITION`].
    pub const fn at(self, position: u64) -> Header {
        self.with(position as u32)
    }

    /// A header with `flags` as its ZF0.
    pub const fn flagged(self, flags: u8) -> Header {
        self.with((flags as u32) << 24)
    }
}

/// Values of a header's ZF0.
pub(super) mod flag {
    /// In ZRINIT: the receiver can answer while it receives.
    pub const FULL_DUPLEX: u8 = 0x01;
    /// In ZRINIT: the receiver can receive while it writes to disk.
    pub const OVERLAPS_IO: u8 = 0x02;
    /// In ZRINIT: the receiver knows CRC-32.
    pub const CRC_32: u8 = 0x20;
    /// In ZRINIT: the receiver wants every control character escaped.
    pub const ESCAPE_CONTROL: u8 = 0x40;
    /// In ZFILE: never convert this file.
    pub const BINARY: u8 = 1;
    /// In ZFILE: convert this file's line ends.
    pub const TEXT: u8 = 2;
    /// In ZFILE: continue a partial copy of this file.
    pub const RESUME: u8 = 3;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Header {
    pub kind: Kind,
    pub value: u32,
}

impl Header {
    pub fn position(self) -> u64 {
        self.value.into()
    }

    pub fn flags(self) -> u8 {
        (self.value >> 24) as u8
    }

    fn bytes(self) -> [u8; HEADER_BYTES] {
        let [p0, p1, p2, p3] = self.value.to_le_bytes();
        [self.kind.0, p0, p1, p2, p3]
    }

    /// Encodes the header in hex, the form of all headers from a receiver.
    pub fn hex(self) -> Vec<u8> {
        let bytes = self.bytes();
        let digits = hex::encode([&bytes[..], &CRC_16.checksum(&bytes).to_be_bytes()].concat());
        let ends_with_xon = !matches!(self.kind, Kind::ACK | Kind::FIN);
        let xon = if ends_with_xon { &[XON][..] } else { &[] };
        [&[ZPAD, ZPAD, ZDLE, b'B'], digits.as_bytes(), b"\r\x8a", xon].concat()
    }
}

/// A header's encoding, which also selects the CRC of the subpackets after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Hex,
    Binary16,
    Binary32,
}

impl Form {
    pub fn crc_name(self) -> &'static str {
        if self == Self::Binary32 { "CRC-32" } else { "CRC-16" }
    }

    pub fn crc_length(self) -> usize {
        if self == Self::Binary32 { 4 } else { 2 }
    }

    /// The CRC of `body` and then `tail`, in its first [`Self::crc_length`] bytes.
    fn crc(self, body: &[u8], tail: &[u8]) -> [u8; 4] {
        if self == Self::Binary32 {
            let mut hasher = crc32fast::Hasher::new();
            hasher.update(body);
            hasher.update(tail);
            return hasher.finalize().to_le_bytes();
        }
        let mut digest = CRC_16.digest();
        digest.update(body);
        digest.update(tail);
        (u32::from(digest.finalize()) << 16).to_be_bytes()
    }

    pub fn verifies(self, body: &[u8], tail: &[u8], crc: &[u8]) -> bool {
        self.crc(body, tail)[..self.crc_length()] == *crc
    }
}

/// How a subpacket ends: ZCRCE, ZCRCG, ZCRCQ or ZCRCW.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Ending {
    /// Whether another subpacket follows without a header.
    pub continues: bool,
    pub wants_ack: bool,
}

impl Ending {
    pub const CLOSE: Self = Self { continues: false, wants_ack: false };
    pub const CONTINUE: Self = Self { continues: true, wants_ack: false };
    pub const ASK: Self = Self { continues: true, wants_ack: true };
    pub const WAIT: Self = Self { continues: false, wants_ack: true };

    pub fn from_letter(letter: u8) -> Self {
        Self { continues: matches!(letter, b'i' | b'j'), wants_ack: matches!(letter, b'j' | b'k') }
    }

    fn letter(self) -> u8 {
        match (self.continues, self.wants_ack) {
            (false, false) => b'h',
            (true, false) => b'i',
            (true, true) => b'j',
            (false, true) => b'k',
        }
    }
}

/// Encodes a sender's frames in the form that its receiver asked for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Encoder {
    pub form: Form,
    pub escaping: Escaping,
}

impl Encoder {
    pub fn header(self, header: Header, output: &mut Vec<u8>) {
        output.extend([ZPAD, ZDLE, if self.form == Form::Binary32 { b'C' } else { b'A' }]);
        self.escaping.encode(&header.bytes(), output);
        self.crc(&header.bytes(), &[], output);
    }

    pub fn subpacket(self, data: &[u8], ending: Ending, output: &mut Vec<u8>) {
        self.escaping.encode(data, output);
        output.extend([ZDLE, ending.letter()]);
        self.crc(data, &[ending.letter()], output);
        // This releases a receiver whose output noise has stopped with a false XOFF.
        if ending == Ending::WAIT && self.escaping != Escaping::Minimal {
            output.push(XON);
        }
    }

    fn crc(self, body: &[u8], tail: &[u8], output: &mut Vec<u8>) {
        self.escaping.encode(&self.form.crc(body, tail)[..self.form.crc_length()], output);
    }
}

/// What a search for a header can find.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Found {
    Header(Header, Form),
    Damaged,
    Cancel,
}

/// Searches for a header. The count of bytes consumed leaves out anything that may be the start of
/// one.
pub(super) fn scan(input: &[u8], escaping: Escaping) -> (usize, Option<Found>) {
    let is_pad = |byte: &u8| byte & 0x7f == ZPAD;
    for at in memchr::memchr_iter(ZDLE, input) {
        let (before, rest) = input.split_at(at);
        let incomplete = (at.saturating_sub(1), None);
        let form = match (is_cancel(rest), rest.get(1).map(|letter| letter & 0x7f)) {
            (None, _) => return incomplete,
            (Some(true), _) => return (at + 1, Some(Found::Cancel)),
            _ if !before.last().is_some_and(is_pad) => continue,
            (_, Some(b'A')) => Form::Binary16,
            (_, Some(b'B')) => Form::Hex,
            (_, Some(b'C')) => Form::Binary32,
            _ => continue,
        };
        return match parse(&rest[2..], form, escaping) {
            Some((length, Some(header))) => (at + 2 + length, Some(Found::Header(header, form))),
            None if rest.len() < MAX_HEADER => incomplete,
            _ => (at + 2, Some(Found::Damaged)),
        };
    }
    (input.len() - usize::from(input.last().is_some_and(is_pad)), None)
}

/// Whether `input` starts with a valid header, or `None` if it is too short to tell.
pub(super) fn starts_with_header(input: &[u8], escaping: Escaping) -> Option<bool> {
    // A hex header ends with an XON.
    let input = input.strip_prefix(&[XON]).unwrap_or(input);
    let pads = input.iter().take(2).take_while(|byte| **byte == ZPAD).count();
    match input.get(pads)? {
        &ZDLE if pads > 0 => match scan(&input[..input.len().min(MAX_HEADER)], escaping) {
            (used, None) if used <= pads => None,
            (_, found) => Some(matches!(found, Some(Found::Header(..)))),
        },
        _ => Some(false),
    }
}

/// Parses the header body at the start of `input`. Returns its length, and the header if it is
/// valid.
fn parse(input: &[u8], form: Form, escaping: Escaping) -> Option<(usize, Option<Header>)> {
    let mut bytes = Vec::new();
    let length = HEADER_BYTES + form.crc_length();
    let wanted = if form == Form::Hex { 2 * length } else { length };
    let (used, stop) = escaping.decode(input, &mut bytes, wanted);
    if stop? != Stop::Full {
        return Some((used, None));
    }
    if form == Form::Hex {
        bytes.iter_mut().for_each(|digit| *digit &= 0x7f);
        bytes = hex::decode(&bytes).unwrap_or_default();
    }
    let valid = bytes.split_first_chunk().filter(|(body, crc)| form.verifies(*body, &[], crc));
    let header = |&[kind, p0, p1, p2, p3]: &[u8; HEADER_BYTES]| {
        Kind(kind).with(u32::from_le_bytes([p0, p1, p2, p3]))
    };
    Some((used, valid.map(|(body, _)| header(body))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hex_header_is_encoded_as_rz_encodes_it() {
        assert_eq!(Kind::RINIT.flagged(0x23).hex(), b"**\x18B0100000023be50\r\x8a\x11");
    }

    #[test]
    fn a_header_is_found_after_noise_and_at_every_split() {
        let header = Kind::DATA.at(0x1311_1800);
        for form in [Form::Hex, Form::Binary16, Form::Binary32] {
            let mut input = b"\x18\x18 *\x18z ***".to_vec();
            match form {
                Form::Hex => input.extend(&header.hex()[..18]),
                _ => Encoder { form, escaping: Escaping::Flow }.header(header, &mut input),
            }
            for split in 0..input.len() {
                let (used, found) = scan(&input[..split], Escaping::Flow);
                assert_eq!(found, None);
                let whole = (input.len() - used, Some(Found::Header(header, form)));
                assert_eq!(scan(&input[used..], Escaping::Flow), whole, "{form:?} at {split}");
            }
        }
    }

    #[test]
    fn five_cans_cancel_and_four_do_not() {
        assert_eq!(scan(b"a\x18\x18\x18\x18\x18", Escaping::Flow).1, Some(Found::Cancel));
        assert_eq!(scan(b"a\x18\x18\x18\x18b", Escaping::Flow), (6, None));
    }
}
