//! Turns a transcript's entries into the lines of text that a person reads and searches.
//!
//! An entry ends wherever the line paused, so one line of text may be spread over many entries, with
//! those of the other direction between them.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::format::parse_entry;
use super::{Entry, Kind};
use crate::screen::rendered;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TextLine {
    /// When the line began. It is `None` for a line of the file that is not an entry.
    pub time: Option<Timestamp>,
    pub kind: Kind,
    /// Traffic is given as a terminal would leave it, without control characters.
    pub text: String,
}

/// Returns the lines in a block of a file, and how many bytes at its start are left for the block
/// before it, because they continue a line of that one.
pub(crate) fn text_lines(block: &[u8], starts_file: bool) -> (Vec<TextLine>, usize) {
    let skipped = if starts_file { 0 } else { first_clean_break(block) };
    let mut assembler = Assembler::default();
    // The last line of a file may still be being written.
    let whole = block[skipped..].split_inclusive(is_line_feed).filter(|line| line.ends_with(b"\n"));
    whole.for_each(|line| assembler.add(line));
    (assembler.finish(), skipped)
}

fn is_line_feed(byte: &u8) -> bool {
    *byte == b'\n'
}

/// Returns the first offset at which an entry starts and no line of text is unfinished. If the
/// first half of the block has none, it returns the first offset at which an entry starts.
fn first_clean_break(block: &[u8]) -> usize {
    let half = &block[..block.len() / 2];
    let first = half.iter().position(is_line_feed).map_or(0, |end| end + 1);
    let (mut assembler, mut offset) = (Assembler::default(), first);
    for line in half[first..].split_inclusive(is_line_feed).filter(|line| line.ends_with(b"\n")) {
        assembler.add(line);
        offset += line.len();
        if assembler.unfinished.is_empty() {
            return offset;
        }
    }
    first
}

#[derive(Default)]
struct Assembler {
    lines: Vec<(Option<Timestamp>, Kind, Vec<u8>)>,
    /// The indexes of the lines whose end has not been seen, at most one for each kind of traffic.
    unfinished: Vec<usize>,
}

impl Assembler {
    fn add(&mut self, line: &[u8]) {
        let line = line.trim_ascii_end();
        if line.is_empty() || line.starts_with(b"#") {
            return;
        }
        match parse_entry(0, line) {
            Ok(entry) if entry.kind.is_traffic() => self.add_traffic(&entry),
            Ok(Entry { at, kind, bytes, .. }) => {
                if matches!(kind, Kind::Opened | Kind::Closed | Kind::Lost | Kind::Transfer) {
                    self.unfinished.clear();
                }
                self.lines.push((Some(at), kind, bytes));
            }
            Err(_) => self.lines.push((None, Kind::Note, line.to_vec())),
        }
    }

    fn add_traffic(&mut self, Entry { at, kind, bytes, .. }: &Entry) {
        let is_end = |byte: &u8| matches!(byte, b'\r' | b'\n');
        for piece in bytes.split_inclusive(is_end) {
            let begun = self.unfinished.extract_if(.., |line| self.lines[*line].1 == *kind).next();
            let index = begun.unwrap_or_else(|| {
                self.lines.push((Some(*at), *kind, Vec::new()));
                self.lines.len() - 1
            });
            match piece.split_last() {
                Some((last, text)) if is_end(last) => self.lines[index].2.extend(text),
                _ => {
                    self.lines[index].2.extend(piece);
                    self.unfinished.push(index);
                }
            }
        }
    }

    fn finish(self) -> Vec<TextLine> {
        let lines = self.lines.into_iter().map(|(time, kind, bytes)| {
            let text = match kind.is_traffic() {
                true => rendered(&bytes, usize::MAX),
                false => String::from_utf8_lossy(&bytes).into_owned(),
            };
            TextLine { time, kind, text }
        });
        lines.filter(|line| !line.text.is_empty()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_and_their_echo_become_one_line_each_and_a_damaged_entry_is_shown() {
        let entries = [
            r#"< "\e[1m=> ""#,
            r#"+ "l""#,
            r#"< "l""#,
            r#"+ "s\r""#,
            r#"< "x\x08s\r\nboot""#,
            "] closed",
            r#"< "again"#,
        ];
        let file = entries.map(|entry| format!("2030-01-31T12:00:00Z {entry}\n")).concat();
        let (lines, _) = text_lines(format!("# header\n{file}2030-").as_bytes(), true);
        let shown: Vec<_> = lines.iter().map(|line| (line.kind, line.text.as_str())).collect();
        let expected = [
            (Kind::Received, "=> ls"),
            (Kind::Typed, "ls"),
            (Kind::Received, "boot"),
            (Kind::Closed, "closed"),
            (Kind::Note, r#"2030-01-31T12:00:00Z < "again"#),
        ];
        assert_eq!(shown, expected);
    }
}
