//! EMSI's `**EMSI_xxx` sequences on the wire.

use crc::{CRC_16_XMODEM, Crc};

const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_XMODEM);
const PREFIX: &[u8] = b"EMSI_";
/// What follows the asterisks of a ZMODEM sender's first header.
const ZMODEM: &[u8] = b"\x18B00";
const ESCAPE: u8 = 0x1b;
const XON: u8 = 0x11;
const XOFF: u8 = 0x13;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Sequence {
    Inquiry,
    Request,
    /// A terminal program's word that its user is a person.
    Client,
    Heartbeat,
    Ack,
    Nak,
    /// At most [`Self::MOST_DATA`] bytes.
    Data(Vec<u8>),
}

impl Sequence {
    pub const MOST_DATA: usize = u16::MAX as usize;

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

/// What the far end's bytes amount to.
#[derive(Debug, PartialEq)]
pub(super) enum Heard {
    Sequence(Sequence),
    DamagedData,
    /// The key by which a person asks to skip the wait.
    Escape,
    /// The far end has gone on to send files.
    Transfer,
}

/// Picks sequences out of banners and noise, a byte at a time, so that nothing is read too far.
#[derive(Default)]
pub(super) struct Scanner {
    /// What has followed the asterisk, within a sequence.
    body: Option<Vec<u8>>,
}

impl Scanner {
    pub fn feed(&mut self, byte: u8) -> Option<Heard> {
        let body = self.body.take();
        let in_data = body.as_ref().is_some_and(|body| body.starts_with(b"EMSI_DAT"));
        match byte & 0x7f {
            XON | XOFF if byte < 0x80 => self.body = body,
            // No packet holds a line end, so one whose length is damaged need not be waited out.
            b'\r' if in_data && byte < 0x80 => return Some(Heard::DamagedData),
            _ if in_data => return self.extend(body?, byte),
            b'*' => self.body = Some(Vec::new()),
            ESCAPE => return Some(Heard::Escape),
            low => return self.extend(body?, low),
        }
        None
    }

    fn extend(&mut self, mut body: Vec<u8>, byte: u8) -> Option<Heard> {
        body.push(byte);
        let (tag, rest) = match body.strip_prefix(PREFIX) {
            Some(rest) => rest.split_at_checked(3).unwrap_or_default(),
            None if body == ZMODEM => return Some(Heard::Transfer),
            None if PREFIX.starts_with(&body) || ZMODEM.starts_with(&body) => Default::default(),
            None => return None,
        };
        match (tag, rest.get(..4).map(number)) {
            (b"DAT", Some(None)) => Some(Heard::DamagedData),
            (b"DAT", Some(Some(length))) if rest.len() == usize::from(length) + 8 => Some(
                data_of(&body)
                    .map_or(Heard::DamagedData, |data| Heard::Sequence(Sequence::Data(data))),
            ),
            (b"DAT", _) | (_, None) => {
                self.body = Some(body);
                None
            }
            (_, Some(_)) => {
                let sequence = Sequence::BARE.into_iter().find(|sequence| sequence.tag() == tag);
                sequence.filter(|_| checked(&body).is_some()).map(Heard::Sequence)
            }
        }
    }
}

/// Eight-bit text is against the rules but common, and so is a parity bit on the way.
fn data_of(body: &[u8]) -> Option<Vec<u8>> {
    let stripped: Vec<u8> = body.iter().map(|byte| byte & 0x7f).collect();
    let sound = checked(body).or_else(|| checked(&stripped))?;
    sound.get(b"EMSI_DAT0000".len()..).map(<[u8]>::to_vec)
}

/// The bytes before a closing CRC that is right.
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

    fn scan(bytes: &[u8]) -> Vec<Heard> {
        let mut scanner = Scanner::default();
        bytes.iter().filter_map(|&byte| scanner.feed(byte)).collect()
    }

    #[test]
    fn bare_sequences_have_their_well_known_crcs() {
        let spelt = [Sequence::Inquiry, Sequence::Request, Sequence::Ack, Sequence::Nak];
        assert_eq!(
            spelt.map(|sequence| sequence.encode()).concat(),
            b"**EMSI_INQC816\r**EMSI_REQA77E\r**EMSI_ACKA490\r**EMSI_NAKEEC3\r"
        );
    }

    #[test]
    fn sequences_are_found_among_banners_and_with_a_parity_bit() {
        let data = || Sequence::Data(b"{EMSI}{**}".to_vec());
        let wire =
            [&b"*** Welcome **EMSI_**EMSI_REQa77e\r\x11**EMSI_ACK0000\r"[..], &data().encode()]
                .concat();
        let expected = [Heard::Sequence(Sequence::Request), Heard::Sequence(data())];
        assert_eq!(scan(&wire), expected);
        assert_eq!(scan(&wire.iter().map(|byte| byte | 0x80).collect::<Vec<_>>()), expected);
    }

    #[test]
    fn damage_to_any_byte_spoils_that_packet_and_not_the_next() {
        let data = Sequence::Data(b"{EMSI}{caf\xe9}".to_vec());
        let wire = data.encode();
        for place in 1..wire.len() - 1 {
            let mut damaged = wire.clone();
            damaged[place] ^= 0x04;
            let mut heard = scan(&[&damaged[..], &wire].concat());
            heard.retain(|heard| *heard != Heard::DamagedData);
            assert_eq!(heard, [Heard::Sequence(data.clone())], "{place}");
        }
    }
}
