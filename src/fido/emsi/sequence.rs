//! EMSI's `**EMSI_xxx` sequences on the wire.

use crc::{CRC_16_XMODEM, Crc};

const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_XMODEM);
const PREFIX: &[u8] = b"EMSI_";
/// The bytes that follow the asterisks of a ZMODEM sender's first header.
const ZMODEM: &[u8] = b"\x18B00";
const ESCAPE: u8 = 0x1b;
const XON: u8 = 0x11;
const XOFF: u8 = 0x13;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Sequence {
    Inquiry,
    Request,
    /// Sent by a terminal program to say that its user is a person.
    Client,
    Heartbeat,
    Ack,
    Nak,
    /// At most [`Self::MAX_DATA_BYTES`] bytes.
    Data(Vec<u8>),
}

impl Sequence {
    pub const MAX_DATA_BYTES: usize = u16::MAX as usize;

    const BARE: [Self; 6] =
        [Self::Inquiry, Self::Request, Self::Client, Self::Heartbeat, Self::Ack, Self::Nak];

    fn tag(&self) -> &'static [u8] {
        match self {
            Self::Inquiry => b"INQ",
            Self::Request => b"REQ",
            Self::Client => b"CLI",
            Self::Heartbeat => b"HBT",
            Self::Ack => b"ACK",
            Self::Nak => b"NAK",
            Self::Data(_) => b"DAT",
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut body = [PREFIX, self.tag()].concat();
        if let Self::Data(data) = self {
            body.extend(format!("{:04X}", data.len()).bytes().chain(data.iter().copied()));
        }
        [b"**", &body[..], format!("{:04X}\r", CRC.checksum(&body)).as_bytes()].concat()
    }
}

/// An event that was recognised in the far end's bytes.
#[derive(Debug, PartialEq)]
pub(super) enum Received {
    Sequence(Sequence),
    DamagedData,
    /// The key with which a person skips the wait.
    Escape,
    /// The far end has started sending files.
    Transfer,
}

/// Finds sequences among banners and noise. It takes one byte at a time, so it never reads too far.
#[derive(Default)]
pub(super) struct Scanner {
    /// The bytes since the asterisk, while inside a sequence.
    body: Option<Vec<u8>>,
}

impl Scanner {
    pub fn feed(&mut self, byte: u8) -> Option<Received> {
        let body = self.body.take();
        let in_data = body.as_ref().is_some_and(|body| body.starts_with(b"EMSI_DAT"));
        match byte & 0x7f {
            XON | XOFF if byte < 0x80 => self.body = body,
            // No packet contains a CR, so a packet with a damaged length can be rejected here.
            b'\r' if in_data && byte < 0x80 => return Some(Received::DamagedData),
            _ if in_data => return self.extend(body?, byte),
            b'*' => self.body = Some(Vec::new()),
            ESCAPE => return Some(Received::Escape),
            low => return self.extend(body?, low),
        }
        None
    }

    fn extend(&mut self, mut body: Vec<u8>, byte: u8) -> Option<Received> {
        body.push(byte);
        let (tag, rest) = match body.strip_prefix(PREFIX) {
            Some(rest) => rest.split_at_checked(3).unwrap_or_default(),
            None if body == ZMODEM => return Some(Received::Transfer),
            None if PREFIX.starts_with(&body) || ZMODEM.starts_with(&body) => Default::default(),
            None => return None,
        };
        match (tag, rest.get(..4).map(number)) {
            (b"DAT", Some(None)) => Some(Received::DamagedData),
            (b"DAT", Some(Some(length))) if rest.len() == usize::from(length) + 8 => Some(
                data_of(&body)
                    .map_or(Received::DamagedData, |data| Received::Sequence(Sequence::Data(data))),
            ),
            (b"DAT", _) | (_, None) => {
                self.body = Some(body);
                None
            }
            (_, Some(_)) => {
                let sequence = Sequence::BARE.into_iter().find(|sequence| sequence.tag() == tag);
                sequence.filter(|_| checked(&body).is_some()).map(Received::Sequence)
            }
        }
    }
}

/// Returns a packet's data if its CRC matches, with or without the top bits. Eight-bit text breaks
/// the standard but is common, and so is added parity.
fn data_of(body: &[u8]) -> Option<Vec<u8>> {
    let stripped: Vec<u8> = body.iter().map(|byte| byte & 0x7f).collect();
    let valid = checked(body).or_else(|| checked(&stripped))?;
    valid.get(b"EMSI_DAT0000".len()..).map(<[u8]>::to_vec)
}

/// Returns the bytes before the final CRC, if the CRC is correct.
fn checked(body: &[u8]) -> Option<&[u8]> {
    let (covered, crc) = body.split_last_chunk::<4>()?;
    (number(crc)? == CRC.checksum(covered)).then_some(covered)
}

fn number(digits: &[u8]) -> Option<u16> {
    let digit = |byte: &u8| char::from(byte & 0x7f).to_digit(16);
    digits.iter().try_fold(0, |number, byte| Some(number << 4 | digit(byte)? as u16))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scan(bytes: &[u8]) -> Vec<Received> {
        let mut scanner = Scanner::default();
        bytes.iter().filter_map(|&byte| scanner.feed(byte)).collect()
    }

    #[test]
    fn bare_sequences_have_their_well_known_crcs() {
        let formatted = [Sequence::Inquiry, Sequence::Request, Sequence::Ack, Sequence::Nak];
        assert_eq!(
            formatted.map(|sequence| sequence.encode()).concat(),
            b"**EMSI_INQC816\r**EMSI_REQA77E\r**EMSI_ACKA490\r**EMSI_NAKEEC3\r"
        );
    }

    #[test]
    fn sequences_are_found_among_banners_and_with_a_parity_bit() {
        let data = || Sequence::Data(b"{EMSI}{**}".to_vec());
        let wire =
            [&b"*** Welcome **EMSI_**EMSI_REQa77e\r\x11**EMSI_ACK0000\r"[..], &data().encode()]
                .concat();
        let expected = [Received::Sequence(Sequence::Request), Received::Sequence(data())];
        assert_eq!(scan(&wire), expected);
        assert_eq!(scan(&wire.iter().map(|byte| byte | 0x80).collect::<Vec<_>>()), expected);
    }

    #[test]
    fn damage_to_any_byte_invalidates_that_packet_and_not_the_next() {
        let data = Sequence::Data(b"{EMSI}{caf\xe9}".to_vec());
        let wire = data.encode();
        for place in 1..wire.len() - 1 {
            let mut damaged = wire.clone();
            damaged[place] ^= 0x04;
            let mut received = scan(&[&damaged[..], &wire].concat());
            received.retain(|received| *received != Received::DamagedData);
            assert_eq!(received, [Received::Sequence(data.clone())], "{place}");
        }
    }
}
