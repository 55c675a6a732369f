//! Applies a console's line editing to output that scrolls.
//!
//! A terminal emulator has a fixed size, and would wrap long lines and forget early ones.

use super::{Charset, Token, tokens};

/// The furthest that the cursor moves beyond the end of a line's text.
const MAX_GAP: usize = 256;

/// Returns each line as a terminal of unlimited width would leave it, with LF between the lines.
///
/// It stops once the result is longer than `max_bytes`, so that the caller can refuse it.
pub(crate) fn rendered(output: &[u8], max_bytes: usize) -> String {
    let (mut text, mut row) = (String::new(), Row::default());
    for token in tokens(output) {
        match token {
            _ if text.len() + row.cells.len() > max_bytes => {
                text.extend(&row.cells);
                return text;
            }
            Token::Text(run) => Charset::Utf8.decode(run).chars().for_each(|cell| row.put(cell)),
            Token::Control(b'\t') => row.put('\t'),
            Token::Control(b'\r') => row.cursor = 0,
            Token::Control(0x08) => row.cursor = row.cursor.saturating_sub(1),
            Token::Control(b'\n') => {
                std::mem::take(&mut row).append_to(&mut text);
                text.push('\n');
            }
            Token::Sequence([_, b'[', digits @ .., command]) => row.edit(digits, *command),
            Token::Control(_) | Token::Sequence(_) => {}
        }
    }
    row.append_to(&mut text);
    text
}

#[derive(Default)]
struct Row {
    cells: Vec<char>,
    cursor: usize,
}

impl Row {
    fn put(&mut self, character: char) {
        if self.cells.len() <= self.cursor {
            self.cells.resize(self.cursor + 1, ' ');
        }
        self.cells[self.cursor] = character;
        self.cursor += 1;
    }

    fn edit(&mut self, digits: &[u8], command: u8) {
        let number = str::from_utf8(digits).ok().and_then(|digits| digits.parse::<u16>().ok());
        let number = usize::from(number.unwrap_or(0));
        let count = number.max(1);
        match (command, number) {
            (b'C', _) => self.cursor += count,
            (b'D', _) => self.cursor = self.cursor.saturating_sub(count),
            (b'G', _) => self.cursor = count - 1,
            (b'K' | b'J', 0) => self.cells.truncate(self.cursor),
            (b'K', 1) => self.cells.iter_mut().take(self.cursor + 1).for_each(|cell| *cell = ' '),
            (b'K', 2) => self.cells.clear(),
            _ => {}
        }
        self.cursor = self.cursor.min(self.cells.len() + MAX_GAP);
    }

    fn append_to(self, text: &mut String) {
        let length = self.cells.iter().rposition(|cell| *cell != ' ').map_or(0, |last| last + 1);
        text.extend(&self.cells[..length]);
    }
}
