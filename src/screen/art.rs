//! Prepares ANSI art, which is drawn for the IBM PC's screen, for a caller's terminal.

use super::{Charset, Token, tokens};

const END_OF_FILE: u8 = 0x1a;
const SAUCE_BYTES: usize = 128;
const COMMENT_BYTES: usize = 64;
const DEFAULT_WIDTH: usize = 80;
/// What the PC shows for the bytes below 0x20.
const SYMBOLS: &str = " ☺☻♥♦♣♠•◘○◙♂♀♪♫☼►◄↕‼¶§▬↨↑↓→←∟↔▲▼";

/// Returns what to send for the contents of an `.ANS` file.
///
/// Art that fills a row has no line ending there, and relies on the screen to wrap. A UTF-8
/// terminal can have any width, so it is sent the line ending.
pub(crate) fn ansi_art(file: &[u8], charset: Charset) -> Vec<u8> {
    let (art, width) = without_sauce(file);
    let mut page = Page { shown: Vec::new(), charset, width, column: 0, saved_column: 0 };
    for token in tokens(art) {
        match token {
            Token::Text(text) => text.iter().for_each(|byte| page.draw(*byte)),
            Token::Control(byte) => page.control(byte),
            Token::Sequence(sequence) => page.follow(sequence),
        }
    }
    page.shown
}

/// Returns the picture and its width. A SAUCE record and its comments describe a file at its end,
/// usually after a Ctrl-Z.
fn without_sauce(file: &[u8]) -> (&[u8], usize) {
    let (mut art, mut width) = (file, DEFAULT_WIDTH);
    if let Some((before, record)) = file.split_last_chunk::<SAUCE_BYTES>()
        && record.starts_with(b"SAUCE")
    {
        let (is_text, comments) = (record[94] == 1, usize::from(record[104]));
        let columns = u16::from_le_bytes([record[96], record[97]]);
        if is_text && columns > 0 {
            width = columns.into();
        }
        let start = before.len().saturating_sub(b"COMNT".len() + comments * COMMENT_BYTES);
        art = if before[start..].starts_with(b"COMNT") { &before[..start] } else { before };
    }
    (&art[..memchr::memchr(END_OF_FILE, art).unwrap_or(art.len())], width)
}

/// The output so far, and the column in which it leaves the cursor, counted from 0.
struct Page {
    shown: Vec<u8>,
    charset: Charset,
    width: usize,
    column: usize,
    saved_column: usize,
}

impl Page {
    fn draw(&mut self, byte: u8) {
        // 0xFF is blank, and a raw TCP caller would see telnet's escape for it.
        let byte = if byte == 0xff { b' ' } else { byte };
        if self.charset == Charset::Cp437 {
            return self.shown.push(byte);
        }
        let symbol = match byte {
            0x7f => Some('⌂'),
            _ => SYMBOLS.chars().nth(byte.into()),
        };
        let text = symbol.map_or_else(|| Charset::Cp437.decode(&[byte]), String::from);
        self.shown.extend(text.as_bytes());
        self.column += 1;
        if self.column >= self.width {
            self.control(b'\n');
        }
    }

    fn control(&mut self, byte: u8) {
        self.column = match byte {
            b'\r' | b'\n' | 0x0c => 0,
            0x07 | 0x1b => self.column,
            0x08 => self.column.saturating_sub(1),
            b'\t' => (self.column / 8 + 1) * 8,
            _ => return self.draw(byte),
        };
        if byte == b'\n' && !self.shown.ends_with(b"\r") {
            self.shown.push(b'\r');
        }
        self.shown.push(byte);
    }

    fn follow(&mut self, sequence: &[u8]) {
        self.shown.extend(sequence);
        let [_, b'[', parameters @ .., action] = sequence else { return };
        let number = |index| {
            let digits = parameters.split(|byte| *byte == b';').nth(index)?;
            str::from_utf8(digits).ok()?.parse::<u16>().ok()
        };
        let count = |index| usize::from(number(index).unwrap_or(1).max(1));
        match action {
            b'C' => self.column += count(0),
            b'D' => self.column = self.column.saturating_sub(count(0)),
            b'G' => self.column = count(0) - 1,
            b'H' | b'f' => self.column = count(1) - 1,
            b's' => self.saved_column = self.column,
            b'u' => self.column = self.saved_column,
            // On the PC, clearing the screen also moves the cursor to its corner.
            b'J' if number(0) == Some(2) => {
                self.column = 0;
                if self.charset == Charset::Utf8 {
                    self.shown.extend(b"\x1b[H");
                }
            }
            _ => {}
        }
        self.column = self.column.min(self.width - 1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn utf8(file: &[u8]) -> String {
        String::from_utf8(ansi_art(file, Charset::Utf8)).unwrap()
    }

    fn sauce(width: u8, comments: u8) -> Vec<u8> {
        let mut record = [&b"SAUCE00"[..], &[0; 121]].concat();
        (record[94], record[96], record[104]) = (1, width, comments);
        record
    }

    #[test]
    fn a_sauce_record_is_left_out_with_or_without_a_ctrl_z() {
        let comment = [&b"COMNT"[..], &[b'c'; 64]].concat();
        assert_eq!(utf8(&[&b"art\x1a"[..], &sauce(0, 0)].concat()), "art");
        assert_eq!(utf8(&[&b"art"[..], &comment, &sauce(80, 1)].concat()), "art");
        assert_eq!(utf8(&[&b"art"[..], &sauce(2, 200)].concat()), "ar\r\nt");
    }

    #[test]
    fn a_utf_8_terminal_gets_the_pcs_characters_and_its_wrapping() {
        assert_eq!(utf8(b"\x1b[2J\xdb\xb0\x10\x03\n"), "\x1b[2J\x1b[H█░►♥\r\n");
        assert_eq!(utf8(b"\x1b[78Cabc\x1b[5;80Hde"), "\x1b[78Cab\r\nc\x1b[5;80Hd\r\ne");
    }

    #[test]
    fn a_pc_terminal_gets_the_bytes_of_the_file() {
        let art = [&b"\x1b[2J\x10\r\n"[..], &[0xdb; 100]].concat();
        assert_eq!(ansi_art(&art, Charset::Cp437), art);
    }
}
