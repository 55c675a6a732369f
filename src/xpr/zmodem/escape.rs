//! Adds and removes ZMODEM's ZDLE escapes, copying the runs of plain bytes in bulk.

/// The escape byte. It is ASCII's CAN.
pub(super) const ZDLE: u8 = 0x18;
pub(super) const XON: u8 = 0x11;

/// This many CANs in a row cancel a session.
pub(super) const CANCEL_RUN: usize = 5;

/// The maximum length of one escape sequence, including flow control characters inside it.
const MAX_ESCAPE: usize = 16;

/// Which bytes are escaped. Each level includes the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Escaping {
    /// ZDLE alone. The receiver must know, or it drops XON and XOFF.
    Minimal,
    /// XON and XOFF, in either parity.
    Flow,
    /// Also DLE and CR, which are commands to a packet network's PAD.
    Network,
    /// Every control character, DEL and 0xFF.
    Control,
}

/// Why decoding stopped before the input's end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stop {
    /// The output holds as much as was asked for.
    Full,
    /// An escape that ends a subpacket, with its letter.
    End(u8),
    /// An escape that means nothing.
    Invalid,
    Cancel,
}

fn is_flow_control(byte: u8) -> bool {
    byte & 0x7d == XON
}

impl Escaping {
    fn covers(self, byte: u8) -> bool {
        match self {
            Self::Minimal => byte == ZDLE,
            Self::Flow => byte == ZDLE || is_flow_control(byte),
            Self::Network => Self::Flow.covers(byte) || matches!(byte & 0x7f, 0x10 | b'\r'),
            Self::Control => matches!(byte & 0x7f, ..0x20 | 0x7f),
        }
    }

    /// How many bytes at the start of `bytes` need no escape.
    fn plain_run(self, bytes: &[u8]) -> usize {
        let mut skipped = 0;
        if self == Self::Flow {
            for word in bytes.as_chunks().0 {
                match flow_marks(u64::from_le_bytes(*word)) {
                    0 => skipped += word.len(),
                    marks => return skipped + marks.trailing_zeros() as usize / 8,
                }
            }
        }
        skipped + bytes[skipped..].iter().take_while(|byte| !self.covers(**byte)).count()
    }

    pub fn encode(self, mut bytes: &[u8], output: &mut Vec<u8>) {
        loop {
            let (plain, rest) = bytes.split_at(self.plain_run(bytes));
            output.extend_from_slice(plain);
            let Some((byte, rest)) = rest.split_first() else { return };
            let letter = match byte {
                0x7f => b'l',
                0xff => b'm',
                _ => byte ^ 0x40,
            };
            output.extend_from_slice(&[ZDLE, letter]);
            bytes = rest;
        }
    }

    /// Decodes until `output` holds `max` bytes. Returns the number of input bytes consumed, which
    /// never includes a partial escape, and the reason for stopping unless the input ran out.
    pub fn decode(self, input: &[u8], output: &mut Vec<u8>, max: usize) -> (usize, Option<Stop>) {
        // Whatever this end escapes, the peer is only required to escape these.
        let special = if self == Self::Minimal { self } else { Self::Flow };
        let mut used = 0;
        loop {
            let rest = &input[used..];
            let room = max.saturating_sub(output.len());
            let run = special.plain_run(&rest[..room.min(rest.len())]);
            output.extend_from_slice(&rest[..run]);
            used += run;
            match rest.get(run) {
                _ if run == room => return (used, Some(Stop::Full)),
                None => return (used, None),
                Some(&ZDLE) => match unescape(&rest[run..]) {
                    None => return (used, None),
                    Some((length, Err(stop))) => return (used + length, Some(stop)),
                    Some((length, Ok(byte))) => {
                        output.push(byte);
                        used += length;
                    }
                },
                Some(_flow_control) => used += 1,
            }
        }
    }
}

/// Returns the length and meaning of the escape at the start of `input`, or `None` if it is
/// incomplete.
fn unescape(input: &[u8]) -> Option<(usize, Result<u8, Stop>)> {
    let mut following = input.iter().enumerate().take(MAX_ESCAPE).skip(1);
    let Some((at, letter)) = following.find(|(_, byte)| !is_flow_control(**byte)) else {
        return (input.len() >= MAX_ESCAPE).then_some((1, Err(Stop::Invalid)));
    };
    let meaning = match letter {
        _ if letter & 0x60 == 0x40 => Ok(letter ^ 0x40),
        b'l' => Ok(0x7f),
        b'm' => Ok(0xff),
        b'h'..=b'k' => Err(Stop::End(*letter)),
        &ZDLE if is_cancel(input)? => Err(Stop::Cancel),
        _ => return Some((1, Err(Stop::Invalid))),
    };
    Some((at + 1, meaning))
}

/// Returns whether `input` starts with a cancellation, or `None` if it is too short to tell.
pub(super) fn is_cancel(input: &[u8]) -> Option<bool> {
    let run = input.iter().take(CANCEL_RUN).take_while(|byte| **byte == ZDLE).count();
    (run == CANCEL_RUN || run < input.len()).then_some(run == CANCEL_RUN)
}

/// Tests eight bytes at once. The lowest set bit is in the first byte that [`Escaping::Flow`]
/// escapes.
fn flow_marks(word: u64) -> u64 {
    let each = |byte: u8| u64::from_ne_bytes([byte; 8]);
    let zeros = |word: u64| word.wrapping_sub(each(1)) & !word & each(0x80);
    zeros(word ^ each(ZDLE)) | zeros(word & each(0x7d) ^ each(XON))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const LEVELS: [Escaping; 4] =
        [Escaping::Minimal, Escaping::Flow, Escaping::Network, Escaping::Control];

    #[test]
    fn flow_control_is_dropped_even_within_an_escape() {
        let mut output = Vec::new();
        let stopped = Escaping::Flow.decode(b"a\x11b\x18\x93X\x18hrest", &mut output, 99);
        assert_eq!((stopped, output), ((8, Some(Stop::End(b'h'))), b"ab\x18".to_vec()));
    }

    proptest! {
        #[test]
        fn bytes_survive_every_level_and_every_split(bytes: Vec<u8>, split: prop::sample::Index) {
            for level in LEVELS {
                let (mut encoded, mut decoded) = (Vec::new(), Vec::new());
                level.encode(&bytes, &mut encoded);
                prop_assert!(encoded.iter().all(|byte| *byte == ZDLE || !level.covers(*byte)));
                let head = &encoded[..split.index(encoded.len() + 1)];
                let (used, _) = level.decode(head, &mut decoded, usize::MAX);
                level.decode(&encoded[used..], &mut decoded, usize::MAX);
                prop_assert_eq!(&decoded, &bytes);
            }
        }
    }
}
