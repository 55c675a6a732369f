//! Finds the escape sequences and kernel messages that filters hide from matching.

use std::ops::Range;
use std::str::FromStr;

use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::screen::escape_length;

const ESC: u8 = 0x1b;
/// The maximum length of a segment. Noise that looks like the start of a sequence hides at most
/// this much.
const MAX_SEGMENT_BYTES: usize = 2048;

/// What is hidden from matching.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Filter {
    ansi: bool,
    printk: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Segment {
    Shown(usize),
    Hidden(usize),
}

impl Segment {
    pub fn length(self) -> usize {
        let (Self::Shown(length) | Self::Hidden(length)) = self;
        length
    }
}

impl Filter {
    /// Hides both escape sequences and kernel messages.
    pub const ALL: Self = Self { ansi: true, printk: true };

    /// Returns the parts of `raw` that the filter lets through.
    pub fn shown_ranges(self, raw: &[u8]) -> impl Iterator<Item = Range<usize>> {
        let mut end = 0;
        std::iter::from_fn(move || {
            loop {
                let (start, segment) = (end, self.first_segment(&raw[end..])?);
                end += segment.length();
                if let Segment::Shown(_) = segment {
                    return Some(start..end);
                }
            }
        })
    }

    pub(super) fn is_none(self) -> bool {
        self == Self::default()
    }

    /// Returns the first segment of `raw`, or `None` if more bytes are needed to decide.
    pub(super) fn first_segment(self, raw: &[u8]) -> Option<Segment> {
        let raw = &raw[..raw.len().min(MAX_SEGMENT_BYTES)];
        let segment = match raw {
            [] => return None,
            _ if self.is_none() => Some(Segment::Shown(raw.len())),
            [ESC, ..] if self.ansi => escape_length(raw).map(Segment::Hidden),
            [b'[', ..] if self.printk => kernel_message(raw),
            [_, rest @ ..] => {
                Some(Segment::Shown(1 + memchr::memchr2(ESC, b'[', rest).unwrap_or(rest.len())))
            }
        };
        segment.or((raw.len() == MAX_SEGMENT_BYTES).then_some(Segment::Shown(1)))
    }
}

/// Hides everything from a timestamp like `[   12.345678]` to the end of its line.
fn kernel_message(raw: &[u8]) -> Option<Segment> {
    let run = |from: usize, belongs: fn(&u8) -> bool| {
        raw[from..].iter().position(|byte| !belongs(byte)).map(|length| from + length)
    };
    let seconds = run(1, |byte| *byte == b' ')?;
    let point = run(seconds, u8::is_ascii_digit)?;
    if point == seconds || raw[point] != b'.' {
        return Some(Segment::Shown(1));
    }
    let close = run(point + 1, u8::is_ascii_digit)?;
    if close != point + 7 || raw[close] != b']' {
        return Some(Segment::Shown(1));
    }
    memchr::memchr(b'\n', raw).map(|end| Segment::Hidden(end + 1))
}

impl FromStr for Filter {
    type Err = Failure;

    fn from_str(text: &str) -> Result<Self> {
        let mut filter = Self::default();
        for name in text.split([',', '+', ' ']) {
            match name.to_ascii_lowercase().as_str() {
                "ansi" => filter.ansi = true,
                "printk" => filter.printk = true,
                "none" | "" => {}
                _ => {
                    return Err(Fault::Script.because(format!(
                        "{} is not a filter: write ansi, printk, ansi,printk or none",
                        quoted(name)
                    )));
                }
            }
        }
        Ok(filter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BOTH: Filter = Filter { ansi: true, printk: true };

    #[test]
    fn brackets_that_are_not_a_kernel_timestamp_are_shown() {
        for text in ["[root@box ~]# ", "[  OK  ] up\n", "[1.5] x\n", "[1]+ Done\n", "[.123456]\n"] {
            assert_eq!(BOTH.first_segment(text.as_bytes()), Some(Segment::Shown(1)), "{text}");
        }
    }

    #[test]
    fn a_broken_sequence_hides_no_line_end() {
        assert_eq!(BOTH.first_segment(b"\x1b[12\r\n"), Some(Segment::Hidden(4)));
        assert_eq!(BOTH.first_segment(b"\x1b]noise\nlogin"), Some(Segment::Hidden(7)));
        assert_eq!(BOTH.first_segment(b"\x1b\r"), Some(Segment::Hidden(1)));
    }

    #[test]
    fn an_endless_sequence_is_shown_after_the_limit() {
        let endless = [b"\x1b]".as_slice(), &[b'x'; MAX_SEGMENT_BYTES]].concat();
        assert_eq!(BOTH.first_segment(&endless[..100]), None);
        assert_eq!(BOTH.first_segment(&endless), Some(Segment::Shown(1)));
    }
}
