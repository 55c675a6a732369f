//! What a terminal would show for a device's output.
//!
//! A [`Screen`] is a grid of a fixed size, for programs that move the cursor. [`rendered`] is for
//! output that scrolls, and has lines of any number and length. A [`Terminal`] is a screen for a
//! person to watch.

mod art;
mod charset;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod scrolling;
mod styled;
mod terminal;
#[cfg(test)]
mod tests;
mod token;

use std::num::NonZeroU16;
use std::str::FromStr;

pub(crate) use art::ansi_art;
pub(crate) use charset::Charset;
pub(crate) use scrolling::rendered;
pub(crate) use terminal::{Frame, Terminal};
pub(crate) use token::{Token, escape_length, tokens};

use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};

/// The longest sequence that repeats a character, as in `ESC [ 999 b`. A few bytes with a greater
/// count would take milliseconds to draw.
const MAX_REPEAT_BYTES: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ScreenSize {
    columns: NonZeroU16,
    rows: NonZeroU16,
}

impl Default for ScreenSize {
    /// The screen of a PC, which also fits a VT100's.
    fn default() -> Self {
        const ROWS: NonZeroU16 = NonZeroU16::new(25).unwrap();
        const COLUMNS: NonZeroU16 = NonZeroU16::new(80).unwrap();
        Self { columns: COLUMNS, rows: ROWS }
    }
}

impl FromStr for ScreenSize {
    type Err = Failure;

    fn from_str(text: &str) -> Result<Self> {
        let side = |digits: &str| {
            digits.parse::<NonZeroU16>().ok().filter(|side| (2..=255).contains(&side.get()))
        };
        let size = text
            .split_once(['x', 'X'])
            .and_then(|(columns, rows)| Some(Self { columns: side(columns)?, rows: side(rows)? }));
        size.ok_or_else(|| {
            Fault::Script.because(format!(
                "{} is not a screen size: write columns and rows from 2 to 255, as in 80x25",
                quoted(text)
            ))
        })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ScreenFormat {
    pub size: ScreenSize,
    pub charset: Charset,
}

/// The part of a screen that is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ScreenPart {
    All,
    /// The text in reverse video or on white, which is how a menu marks its selected entry.
    Highlighted,
}

impl FromStr for ScreenPart {
    type Err = Failure;

    fn from_str(text: &str) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "all" => Ok(Self::All),
            "highlighted" => Ok(Self::Highlighted),
            _ => Err(Fault::Script.because(format!(
                "{} is not a part of the screen: write all or highlighted",
                quoted(text)
            ))),
        }
    }
}

pub(crate) struct Screen {
    parser: vt100::Parser,
    pub format: ScreenFormat,
}

impl Screen {
    pub fn new(format: ScreenFormat) -> Self {
        Self::with_scrollback(format, 0)
    }

    fn with_scrollback(format: ScreenFormat, rows: usize) -> Self {
        Self { parser: vt100::Parser::new(format.size.rows, format.size.columns, rows), format }
    }

    fn is_cleared_by(&self, token: Token) -> bool {
        matches!(token, Token::Sequence(b"\x1b[2J" | b"\x1bc"))
            || token == Token::Control(0x0c) && self.format.charset == Charset::Cp437
    }

    pub fn draw(&mut self, token: Token) {
        // Art in CP437 was drawn for ANSI.SYS, which also homes the cursor when it clears.
        let is_pc = self.format.charset == Charset::Cp437;
        match token {
            Token::Text(text) => self.parser.process(self.format.charset.decode(text).as_bytes()),
            Token::Control(0x0c) | Token::Sequence(b"\x1b[2J") if is_pc => {
                self.parser.process(b"\x1b[2J\x1b[H");
            }
            Token::Control(control @ 0x08..=0x0d) => self.parser.process(&[control]),
            Token::Sequence(b"\x1b[s") => self.parser.process(b"\x1b7"),
            Token::Sequence(b"\x1b[u") => self.parser.process(b"\x1b8"),
            Token::Sequence(repeat @ [.., b'b']) if repeat.len() > MAX_REPEAT_BYTES => {}
            Token::Sequence(
                sequence @ ([_, b'[', .., b'@'..=b'~'] | [_, b'7' | b'8' | b'M' | b'c']),
            ) => self.parser.process(sequence),
            // The others draw nothing. A broken one would make the parser swallow what follows.
            Token::Control(_) | Token::Sequence(_) => {}
        }
    }

    /// Returns the rows, without spaces at their ends and without blank rows at the bottom.
    pub fn text(&self, part: ScreenPart) -> String {
        let (screen, ScreenSize { columns, rows }) = (self.parser.screen(), self.format.size);
        let highlighted = |row| {
            let cells = (0..columns.get()).filter_map(|column| screen.cell(row, column));
            let cells = cells.filter(|cell| is_highlighted(cell) && !cell.is_wide_continuation());
            cells.map(|cell| if cell.has_contents() { cell.contents() } else { " " }).collect()
        };
        let rows: Vec<String> = match part {
            ScreenPart::All => screen.rows(0, columns.get()).collect(),
            ScreenPart::Highlighted => (0..rows.get()).map(highlighted).collect(),
        };
        let rows: Vec<_> = match part {
            ScreenPart::All => rows.iter().map(|row| row.trim_end()).collect(),
            _ => rows.iter().map(|row| row.trim()).filter(|row| !row.is_empty()).collect(),
        };
        rows.join("\n").trim_end().to_owned()
    }
}

/// A UEFI console has no reverse video, so its programs set the colours instead.
fn is_highlighted(cell: &vt100::Cell) -> bool {
    cell.inverse() || matches!(cell.bgcolor(), vt100::Color::Idx(7 | 15))
}

impl Clone for Screen {
    /// The parser is only ever given whole tokens, so it has no state but its screen.
    fn clone(&self) -> Self {
        let mut copy = Self::new(self.format);
        copy.parser.screen_mut().clone_from(self.parser.screen());
        copy
    }
}
