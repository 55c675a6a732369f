//! Decodes the escapes in a chat script's strings.

use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::time::Duration;

/// The text that comes from outside the script. It is data, in which no escape is decoded.
pub(crate) struct Substitutions {
    /// The text for `\T` and for `\U`.
    pub numbers: [Option<Vec<u8>>; 2],
    pub uses_environment: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Piece {
    Byte(u8),
    Pause(Duration),
    Break,
}

/// A string to send.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Outgoing {
    pub pieces: Vec<Piece>,
    /// `\q` keeps it out of the log.
    pub is_secret: bool,
}

impl Outgoing {
    pub fn bytes(&self) -> Vec<u8> {
        let byte = |piece: &Piece| if let Piece::Byte(byte) = piece { Some(*byte) } else { None };
        self.pieces.iter().filter_map(byte).collect()
    }
}

/// Decodes a string to send, and adds its CR.
pub(super) fn outgoing(text: &[u8], substitutions: &Substitutions) -> Outgoing {
    match text {
        b"EOT" => decode(br"^D\c", substitutions, true),
        b"BREAK" => decode(br"\K\c", substitutions, true),
        _ => decode(text, substitutions, true),
    }
}

/// Decodes a string to expect or to show. An escape that is only for sending stands for its letter.
pub(super) fn plain(text: &[u8], substitutions: &Substitutions) -> Vec<u8> {
    decode(text, substitutions, false).bytes()
}

fn decode(mut text: &[u8], substitutions: &Substitutions, is_sent: bool) -> Outgoing {
    let (mut decoded, mut adds_return) = (Outgoing::default(), is_sent);
    let pieces = &mut decoded.pieces;
    while let Some(&first) = text.split_off_first() {
        match (first, text.first().copied()) {
            (b'^', Some(letter)) => {
                text = &text[1..];
                pieces.extend(Some(letter & 0x1f).filter(|byte| *byte != 0).map(Piece::Byte));
            }
            (b'$', _) if substitutions.uses_environment => {
                let name = take_while(&mut text, usize::MAX, |byte| {
                    byte.is_ascii_alphanumeric() || byte == b'_'
                });
                let value = Some(name)
                    .filter(|name| !name.is_empty())
                    .and_then(|name| std::env::var_os(std::ffi::OsStr::from_bytes(name)));
                pieces.extend(value.unwrap_or_default().into_vec().into_iter().map(Piece::Byte));
            }
            (b'\\', Some(b'0'..=b'7')) => {
                let digits = take_while(&mut text, 3, |byte| matches!(byte, b'0'..=b'7'));
                let byte = digits.iter().fold(0u8, |sum, digit| sum << 3 | (digit - b'0'));
                pieces.extend((is_sent || byte != 0).then_some(Piece::Byte(byte)));
            }
            (b'\\', Some(letter)) => {
                text = &text[1..];
                match letter {
                    b'b' => pieces.push(Piece::Byte(0x08)),
                    b'n' => pieces.push(Piece::Byte(b'\n')),
                    b'r' => pieces.push(Piece::Byte(b'\r')),
                    b's' => pieces.push(Piece::Byte(b' ')),
                    b't' => pieces.push(Piece::Byte(b'\t')),
                    b'q' => decoded.is_secret = true,
                    _ if !is_sent => pieces.push(Piece::Byte(letter)),
                    b'c' if text.is_empty() => adds_return = false,
                    b'd' => pieces.push(Piece::Pause(Duration::from_secs(1))),
                    b'p' => pieces.push(Piece::Pause(Duration::from_millis(100))),
                    b'K' => pieces.push(Piece::Break),
                    b'N' => pieces.push(Piece::Byte(0)),
                    b'T' | b'U'
                        if let Some(number) =
                            &substitutions.numbers[usize::from(letter - b'T')] =>
                    {
                        pieces.extend(number.iter().copied().map(Piece::Byte));
                    }
                    _ => pieces.push(Piece::Byte(letter)),
                }
            }
            _ => pieces.push(Piece::Byte(first)),
        }
    }
    pieces.extend(adds_return.then_some(Piece::Byte(b'\r')));
    decoded
}

fn take_while<'a>(text: &mut &'a [u8], max: usize, is_wanted: impl Fn(u8) -> bool) -> &'a [u8] {
    let count = text.iter().take(max).take_while(|byte| is_wanted(**byte)).count();
    text.split_off(..count).unwrap_or_default()
}
