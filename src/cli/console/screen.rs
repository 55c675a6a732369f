//! Filters a line's output so that it can draw on the user's terminal, and do nothing else.
//!
//! A terminal answers some escape sequences, and the answer would be typed on the line. Others set
//! the clipboard or the window title.

use std::collections::BTreeSet;

use crate::screen::escape_length;

const ESC: u8 = 0x1b;
const ENQ: u8 = 0x05;
/// The first byte of a C1 control in UTF-8.
const C1_LEAD: u8 = 0xc2;
/// An unfinished sequence of this length is noise.
const MAX_SEQUENCE: usize = 2048;
/// The private modes that are on by default: line wrapping and a visible cursor.
const DEFAULT_MODES: [u16; 2] = [7, 25];

#[derive(Default)]
pub(super) struct Screen {
    /// The start of a sequence that has not ended yet.
    unfinished: Vec<u8>,
    /// The private modes that differ from their defaults, such as mouse reporting.
    changed_modes: BTreeSet<u16>,
}

impl Screen {
    /// Returns the bytes that are text or drawing commands, and drops the rest.
    pub fn filter(&mut self, bytes: &[u8]) -> Vec<u8> {
        let input = [&self.unfinished, bytes].concat();
        let (mut rest, mut allowed) = (input.as_slice(), Vec::new());
        loop {
            let (length, passes) = match rest {
                [ESC, ..] => match escape_length(&rest[..rest.len().min(MAX_SEQUENCE)]) {
                    Some(length) => (length, draws(&rest[1..length])),
                    None if rest.len() >= MAX_SEQUENCE => (1, false),
                    None => break,
                },
                [] | [C1_LEAD] => break,
                [C1_LEAD, 0x80..=0x9f, ..] => (2, false),
                [C1_LEAD, 0xa0..=0xbf, ..] => (2, true),
                [byte, ..] => (1, !matches!(*byte, ENQ | C1_LEAD)),
            };
            if passes {
                self.note_modes(&rest[..length]);
                allowed.extend(&rest[..length]);
            }
            rest = &rest[length..];
        }
        self.unfinished = rest.to_vec();
        allowed
    }

    /// Returns the sequence that resets the colours and modes that the line has set.
    pub fn restoration(&self) -> String {
        let undo =
            |mode| format!("\x1b[?{mode}{}", if DEFAULT_MODES.contains(mode) { 'h' } else { 'l' });
        self.changed_modes.iter().map(undo).collect::<String>() + "\x1b[0m"
    }

    fn note_modes(&mut self, sequence: &[u8]) {
        let [ESC, b'[', b'?', modes @ .., act] = sequence else { return };
        for mode in String::from_utf8_lossy(modes).split(';').flat_map(str::parse) {
            if DEFAULT_MODES.contains(&mode) == (*act == b'h') {
                self.changed_modes.remove(&mode);
            } else {
                self.changed_modes.insert(mode);
            }
        }
    }
}

/// Whether the bytes after an ESC set colours or modes, move the cursor, or edit the screen.
fn draws(sequence: &[u8]) -> bool {
    let are_numbers = |bytes: &[u8]| bytes.iter().all(|byte| matches!(byte, b'0'..=b';'));
    match sequence {
        [b'[', b'?', modes @ .., b'h' | b'l'] => are_numbers(modes),
        [b'[', numbers @ .., act] => {
            are_numbers(numbers) && b"@ABCDEFGHJKLMPSTXbdfhlmrsu".contains(act)
        }
        [b'(' | b')', b'0' | b'B'] | [b'7' | b'8' | b'=' | b'>' | b'D' | b'E' | b'M'] => true,
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_modes_that_are_still_changed_are_undone() {
        let mut screen = Screen::default();
        screen.filter(b"\x1b[?1049;1000h\x1b[?25l\x1b[?1049l");
        assert_eq!(screen.restoration(), "\x1b[?25h\x1b[?1000l\x1b[0m");
    }

    #[test]
    fn colours_pass_and_queries_do_not_however_they_are_split() {
        let line =
            "\x1b[1;32m£\x1b[6n\x1b]52;c;aGk=\x07\u{9b}\x05\x1b[?25l\x1b[>c\x1bZ\r\n".as_bytes();
        for split in 0..line.len() {
            let mut screen = Screen::default();
            let shown = [screen.filter(&line[..split]), screen.filter(&line[split..])].concat();
            assert_eq!(shown, "\x1b[1;32m£\x1b[?25l\r\n".as_bytes(), "split at {split}");
        }
    }
}
