//! Finds packets in the bytes from a line.

use super::packet::{Check, END_OF_LINE, Kind, MARK, Packet, Seq, from_char};

/// A packet from the peer, or the remains of one.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Arrival {
    Packet(Packet),
    /// A damaged packet, with the sequence number that it appeared to have.
    Damaged(Option<Seq>),
}

/// The packet that is being read.
#[derive(Default)]
pub(super) struct Deframer {
    /// The bytes since the last mark, if there was one.
    body: Option<Vec<u8>>,
    /// Whether a packet has arrived with a different block check from the Send-Init packet's.
    has_changed_check: bool,
}

/// Where a packet's data starts and its check ends, counted from after the mark.
enum Extent {
    Unknown,
    Impossible,
    Known { data: usize, end: usize },
}

impl Deframer {
    /// Returns the length so far of an unfinished packet.
    pub fn partial(&self) -> Option<usize> {
        self.body.as_ref().map(Vec::len)
    }

    /// Discards an unfinished packet, and reports it as damaged.
    pub fn abandon(&mut self) -> Option<Arrival> {
        self.body.take().map(|body| damaged(&body))
    }

    pub fn push(&mut self, byte: u8, check: Check) -> Option<Arrival> {
        match byte {
            MARK => return self.body.replace(Vec::new()).map(|body| damaged(&body)),
            END_OF_LINE => return self.abandon(),
            _ => {}
        }
        let body = self.body.as_mut()?;
        body.push(byte);
        match extent(body) {
            Extent::Impossible => self.abandon(),
            Extent::Known { data, end } if body.len() >= end => {
                let body = self.body.take()?;
                Some(
                    self.validate(&body, data, check)
                        .map_or_else(|| damaged(&body), Arrival::Packet),
                )
            }
            _ => None,
        }
    }

    fn validate(&mut self, body: &[u8], data_start: usize, agreed: Check) -> Option<Packet> {
        if let Some(packet) = verify(body, data_start, agreed) {
            self.has_changed_check |= agreed != Check::Sum6 && packet.kind != Kind::SEND_INIT;
            return Some(packet);
        }
        // A sender may abort before it has received the negotiated parameters.
        let is_early_error =
            |packet: &Packet| packet.kind == Kind::ERROR && !self.has_changed_check;
        verify(body, data_start, Check::Sum6).filter(is_early_error)
    }
}

fn damaged(body: &[u8]) -> Arrival {
    Arrival::Damaged(body.get(1).copied().and_then(Seq::from_char))
}

fn extent(body: &[u8]) -> Extent {
    match *body {
        [b' ', _, _, high, low, sum, ..] => match (from_char(high), from_char(low)) {
            // The header's checksum is verified only once, when it arrives.
            (Some(high), Some(low)) if body.len() > 6 || Check::Sum6.of(&body[..5]).eq([sum]) => {
                Extent::Known { data: 6, end: 6 + 95 * high + low }
            }
            _ => Extent::Impossible,
        },
        [] | [b' ', ..] => Extent::Unknown,
        [length, ..] => match from_char(length) {
            Some(length @ 3..) => Extent::Known { data: 3, end: 1 + length },
            _ => Extent::Impossible,
        },
    }
}

fn verify(body: &[u8], data_start: usize, agreed: Check) -> Option<Packet> {
    let (seq, kind) = (Seq::from_char(*body.get(1)?)?, Kind(*body.get(2)?));
    // A peer can send these two packets before or after it has switched to the negotiated check.
    let check = match kind {
        Kind::SEND_INIT => Check::Sum6,
        Kind::NAK => Check::numbered(body.len() - data_start).unwrap_or(agreed),
        _ => agreed,
    };
    let (checked, found) = body.split_at_checked(body.len().checked_sub(check.len())?)?;
    let data = checked.get(data_start..)?;
    check.of(checked).eq(found.iter().copied()).then(|| Packet::new(seq, kind, data))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn arrivals(bytes: &[u8], check: Check) -> Vec<Arrival> {
        let mut deframer = Deframer::default();
        bytes.iter().filter_map(|&byte| deframer.push(byte, check)).collect()
    }

    #[test]
    fn every_length_and_check_is_read_back() {
        for check in [Check::Sum6, Check::Sum12, Check::Crc16] {
            for length in (0..200).chain([9021]) {
                let packet =
                    Packet::new(Seq::default().plus(length), Kind::DATA, vec![0xe9; length]);
                assert_eq!(arrivals(&packet.encode(check), check), [Arrival::Packet(packet)]);
            }
        }
    }

    #[test]
    fn a_flipped_bit_spoils_its_own_packet_and_no_other() {
        let packet = |length| Packet::new(Seq::default(), Kind::DATA, vec![b'a'; length]);
        for length in [10, 120] {
            let first = packet(length).encode(Check::Crc16);
            for bit in 0..first.len() * 8 {
                let mut line = [&first[..], b"\r", &packet(1).encode(Check::Crc16)].concat();
                line[bit / 8] ^= 1 << (bit % 8);
                let mut whole = arrivals(&line, Check::Crc16);
                whole.retain(|arrival| matches!(arrival, Arrival::Packet(_)));
                assert_eq!(whole, [Arrival::Packet(packet(1))], "bit {bit} of {length}");
            }
        }
    }
}
