//! The text of a script or configuration, normalised from whichever encoding it was saved in.

use crate::base::fault::{Fault, Result};
use crate::base::limits::{MIB, SOURCE_BYTES};

const CTRL_Z: u8 = 0x1a;

/// A range of bytes in a [`Source`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub start: usize,
    pub end: usize,
}

impl From<std::ops::Range<usize>> for Span {
    fn from(range: std::ops::Range<usize>) -> Self {
        Self { start: range.start, end: range.end }
    }
}

/// A file's bytes with LF line endings, converted from UTF-16, and without a byte-order mark or a
/// final Ctrl-Z.
#[derive(Debug)]
pub(crate) struct Source {
    name: String,
    text: Vec<u8>,
    line_starts: Vec<u32>,
}

impl Source {
    /// Normalises a file's bytes. Messages refer to the file as `name`.
    pub fn new(name: impl Into<String>, saved: &[u8]) -> Result<Self> {
        let name = name.into();
        if saved.len() > SOURCE_BYTES {
            let limit = SOURCE_BYTES / MIB;
            return Err(
                Fault::Script.because(format!("{name}: a file may hold at most {limit} MiB"))
            );
        }
        let text = match utf16_order(saved) {
            Some(unit) => from_utf16(saved, unit).map(|text| clean(text.as_bytes())),
            None => Some(clean(saved)),
        }
        .ok_or_else(|| {
            Fault::Script.because(format!("{name}: damaged UTF-16; save it as UTF-8"))
        })?;
        let after_line_ends = memchr::memchr_iter(b'\n', &text).map(|end| end as u32 + 1);
        let line_starts = std::iter::once(0).chain(after_line_ends).collect();
        Ok(Self { name, text, line_starts })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn text(&self) -> &[u8] {
        &self.text
    }

    /// Returns the number, from 1, of the line that contains `offset`.
    pub fn line_at(&self, offset: usize) -> u32 {
        self.line_starts.partition_point(|&start| start as usize <= offset) as u32
    }

    /// Returns the span of a line, without its ending. Past the last line, the span is empty.
    pub fn line_span(&self, number: u32) -> Span {
        let start_of = |number: u32| {
            self.line_starts.get(number.saturating_sub(1) as usize).map(|&start| start as usize)
        };
        let start = start_of(number).unwrap_or(self.text.len());
        let end = start_of(number + 1).map_or(self.text.len(), |next| next.saturating_sub(1));
        Span { start, end }
    }

    pub fn slice(&self, span: Span) -> &[u8] {
        self.text.get(span.start..span.end).unwrap_or_default()
    }
}

/// Returns the text, if `saved` is valid UTF-16.
pub(crate) fn decode_utf16(saved: &[u8]) -> Option<String> {
    from_utf16(saved, utf16_order(saved)?)
}

type ReadUnit = fn([u8; 2]) -> u16;

/// Detects UTF-16 by its byte-order mark, or by the zero bytes in its first two characters.
fn utf16_order(saved: &[u8]) -> Option<ReadUnit> {
    match saved {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, _, 0, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, _, ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

fn from_utf16(saved: &[u8], unit: ReadUnit) -> Option<String> {
    let (pairs, [] | [CTRL_Z]) = saved.as_chunks() else { return None };
    char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
}

fn clean(saved: &[u8]) -> Vec<u8> {
    let mut rest = saved;
    while let Some(unmarked) = rest.strip_prefix("\u{feff}".as_bytes()) {
        rest = unmarked;
    }
    while let Some(shorter) = rest.strip_suffix(&[CTRL_Z]) {
        rest = shorter;
    }
    let mut text = Vec::with_capacity(rest.len());
    while let Some(end) = memchr::memchr(b'\r', rest) {
        text.extend_from_slice(&rest[..end]);
        text.push(b'\n');
        rest = &rest[end + 1..];
        rest = rest.strip_prefix(b"\n").unwrap_or(rest);
    }
    text.extend_from_slice(rest);
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLEAN: &str = "Print \"é\"\nExit\n";

    #[test]
    fn every_way_of_saving_gives_the_clean_text() {
        let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(unit).collect()
        };
        let marked = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
        for saved in [
            CLEAN.replace('\n', "\r").into_bytes(),
            format!("{marked}\x1a").into_bytes(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(CLEAN, u16::to_le_bytes),
        ] {
            assert_eq!(Source::new("a", &saved).unwrap().text(), CLEAN.as_bytes(), "{saved:?}");
        }
    }

    #[test]
    fn legacy_bytes_pass_through() {
        assert_eq!(Source::new("a", b"Print '\xb0\xe9'").unwrap().text(), b"Print '\xb0\xe9'");
    }
}
