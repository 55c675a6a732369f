//! Kermit's prefix encoding, which carries any byte over a line that passes only some.

use super::packet::{END_OF_LINE, MARK, from_char, to_char};
use crate::base::fault::{Fault, Result};

const HIGH_BIT: u8 = 0x80;
/// Turns a control character into a printable one, and back.
pub(super) const CONTROL_BIT: u8 = 0x40;
/// The largest repeat count.
pub(super) const MAX_RUN: usize = 94;
/// A repeat count costs two characters, so it saves nothing on a shorter run.
const MIN_RUN: usize = 3;

/// The prefixes in use in one direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Prefixes {
    pub control: u8,
    pub eighth_bit: Option<u8>,
    pub repeat: Option<u8>,
    /// Whether control characters that cannot disturb the framing are sent without a prefix.
    pub clear_channel: bool,
}

impl Prefixes {
    /// What every Kermit understands before negotiation.
    pub const BASIC: Self =
        Self { control: b'#', eighth_bit: None, repeat: None, clear_channel: false };

    /// Encodes as much of `bytes` as fits in `room` characters. Returns the encoded data and the
    /// number of bytes consumed.
    pub fn encode(self, bytes: &[u8], room: usize) -> (Vec<u8>, usize) {
        let mut encoded = Vec::with_capacity(room);
        let mut rest = bytes;
        while let [byte, ..] = *rest {
            let before = encoded.len();
            let run = rest.iter().take(MAX_RUN).take_while(|&&next| next == byte).count();
            let taken = match self.repeat {
                Some(prefix) if run >= MIN_RUN => {
                    encoded.extend([prefix, to_char(run)]);
                    run
                }
                _ => 1,
            };
            self.encode_byte(byte, &mut encoded);
            if encoded.len() > room {
                encoded.truncate(before);
                break;
            }
            rest = &rest[taken..];
        }
        (encoded, bytes.len() - rest.len())
    }

    fn encode_byte(self, mut byte: u8, encoded: &mut Vec<u8>) {
        let low = byte & !HIGH_BIT;
        if let Some(prefix) = self.eighth_bit.filter(|_| byte != low) {
            encoded.push(prefix);
            byte = low;
        }
        // 0xFF is telnet's escape, which a terminal server may act on without either end knowing.
        let always_prefixed = matches!(low, MARK | END_OF_LINE) || byte == 0xff;
        if low.is_ascii_control() && (always_prefixed || !self.clear_channel) {
            encoded.extend([self.control, byte ^ CONTROL_BIT]);
        } else if [Some(self.control), self.eighth_bit, self.repeat].contains(&Some(low)) {
            encoded.extend([self.control, byte]);
        } else {
            encoded.push(byte);
        }
    }

    pub fn decode(self, encoded: &[u8]) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(encoded.len());
        let mut rest = encoded.iter().copied();
        while let Some(first) = rest.next() {
            let (byte, count) = self
                .read_run(first, &mut rest)
                .ok_or_else(|| Fault::Transfer.because("the peer sent a malformed prefix"))?;
            bytes.resize(bytes.len() + count, byte);
        }
        Ok(bytes)
    }

    fn read_run(self, mut byte: u8, rest: &mut impl Iterator<Item = u8>) -> Option<(u8, usize)> {
        let (mut count, mut high) = (1, 0);
        if Some(byte) == self.repeat {
            count = from_char(rest.next()?)?;
            byte = rest.next()?;
        }
        if Some(byte) == self.eighth_bit {
            high = HIGH_BIT;
            byte = rest.next()?;
        }
        if byte == self.control {
            byte = rest.next()?;
            if matches!(byte & !HIGH_BIT, b'?'..=b'_') {
                byte ^= CONTROL_BIT;
            }
        }
        Some((byte | high, count))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ALL: Prefixes =
        Prefixes { eighth_bit: Some(b'&'), repeat: Some(b'~'), ..Prefixes::BASIC };
    const CLEAR: Prefixes = Prefixes { eighth_bit: None, clear_channel: true, ..ALL };

    #[test]
    fn each_prefix_is_encoded_as_specified() {
        let bytes = b"\r\x7f#&~\xc1\x81\xa3\0\0\0\0aa";
        assert_eq!(ALL.encode(bytes, 99).0, b"#M#?###&#~&A&#A&##~$#@aa");
        assert_eq!(Prefixes::BASIC.encode(b"&~\x81\xa3aaaa", 99).0, b"&~#\xc1#\xa3aaaa");
        assert_eq!(CLEAR.encode(b"\0\x01\r\x11\x8d\xff", 99).0, b"\0#A#M\x11#\xcd#\xbf");
    }

    #[test]
    fn every_byte_and_run_survives_any_room() {
        let bytes: Vec<u8> = (0..=255).flat_map(|byte| vec![byte; 1 + usize::from(byte)]).collect();
        for prefixes in [Prefixes::BASIC, ALL, CLEAR] {
            for room in [5, 6, 7, 90] {
                let mut back = Vec::new();
                while back.len() < bytes.len() {
                    let (encoded, taken) = prefixes.encode(&bytes[back.len()..], room);
                    assert!(taken > 0 && encoded.len() <= room);
                    back.extend(prefixes.decode(&encoded).unwrap());
                }
                assert_eq!(back, bytes);
            }
        }
    }

    #[test]
    fn a_dangling_prefix_is_refused() {
        for encoded in [&b"a#"[..], b"a&", b"a~", b"a~%", b"~\x05a"] {
            assert!(ALL.decode(encoded).is_err(), "{encoded:?}");
        }
    }
}
