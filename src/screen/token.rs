//! Splits a terminal's input into text, control characters and escape sequences.

const ESC: u8 = 0x1b;
const BEL: u8 = 0x07;
/// The longest run of text, and the longest escape sequence, that counts as one token.
const MAX_TEXT_BYTES: usize = 256;
const MAX_SEQUENCE_BYTES: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Token<'a> {
    Text(&'a [u8]),
    Control(u8),
    /// A whole escape sequence, with its ESC.
    Sequence(&'a [u8]),
}

impl<'a> Token<'a> {
    /// Returns the token at the start of `bytes`, or `None` if more bytes could make it longer. The
    /// tokens of a stream therefore do not depend on how it was split into reads.
    pub fn first(bytes: &'a [u8]) -> Option<Self> {
        match *bytes.first()? {
            ESC => match escape_length(&bytes[..bytes.len().min(MAX_SEQUENCE_BYTES)]) {
                Some(length) => Some(Self::Sequence(&bytes[..length])),
                None => (bytes.len() >= MAX_SEQUENCE_BYTES).then_some(Self::Control(ESC)),
            },
            control if control.is_ascii_control() => Some(Self::Control(control)),
            _ => {
                let longest = &bytes[..bytes.len().min(MAX_TEXT_BYTES)];
                match longest.iter().position(u8::is_ascii_control) {
                    Some(end) => Some(Self::Text(&bytes[..end])),
                    None if longest.len() == MAX_TEXT_BYTES => Self::whole_characters(longest),
                    None => None,
                }
            }
        }
    }

    /// Like [`Self::first`], but also returns text at the very end of `bytes`.
    pub fn first_so_far(bytes: &'a [u8]) -> Option<Self> {
        let is_text = bytes.first() != Some(&ESC);
        Self::first(bytes).or_else(|| Self::whole_characters(bytes).filter(|_| is_text))
    }

    /// Returns `text` without the start of a UTF-8 character that it may end in.
    fn whole_characters(text: &'a [u8]) -> Option<Self> {
        let tail = text.utf8_chunks().last()?.invalid();
        let is_unfinished = str::from_utf8(tail).is_err_and(|error| error.error_len().is_none());
        let length = text.len() - if is_unfinished { tail.len() } else { 0 };
        (length > 0).then(|| Self::Text(&text[..length]))
    }

    pub fn length(self) -> usize {
        match self {
            Self::Text(bytes) | Self::Sequence(bytes) => bytes.len(),
            Self::Control(_) => 1,
        }
    }
}

/// Returns the tokens of text that is complete. An unfinished escape sequence at its end is left
/// out.
pub(crate) fn tokens(mut bytes: &[u8]) -> impl Iterator<Item = Token<'_>> {
    std::iter::from_fn(move || {
        let rest = bytes.first().is_some_and(|first| *first != ESC).then_some(Token::Text(bytes));
        let token = Token::first(bytes).or(rest)?;
        bytes = &bytes[token.length()..];
        Some(token)
    })
}

/// Returns the length of the escape sequence at the start of `raw`, or `None` if it is unfinished.
///
/// A byte that cannot be part of the sequence ends it, and is not counted.
pub(crate) fn escape_length(raw: &[u8]) -> Option<usize> {
    let ended_by_final = |from: usize, body: std::ops::RangeInclusive<u8>| {
        let end = from + raw[from..].iter().position(|byte| !body.contains(byte))?;
        Some(end + usize::from(raw[end].is_ascii_graphic()))
    };
    match raw.get(1)? {
        b'[' => ended_by_final(2, 0x20..=0x3f),
        b'O' => ended_by_final(2, b'0'..=b'9'),
        // A string, such as a window title. The ESC of its terminator starts the next sequence.
        b']' | b'P' | b'X' | b'^' | b'_' => {
            let end = 2 + raw[2..].iter().position(|b| matches!(*b, BEL | ESC | b'\r' | b'\n'))?;
            Some(end + usize::from(raw[end] == BEL))
        }
        _ => ended_by_final(1, 0x20..=0x2f),
    }
}
