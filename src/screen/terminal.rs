//! A screen that a person watches: it keeps the rows that leave it, and reports what has changed.

use serde::Serialize;

use super::styled::{Span, spans};
use super::{Screen, ScreenFormat, Token};
use crate::base::escape::Escaped;

/// More rows than one token can push off the narrowest screen.
const ROWS_PER_TOKEN: usize = 1024;

type Row = Vec<Span>;

/// What has changed since the previous frame.
#[derive(Debug, Serialize)]
pub(crate) struct Frame {
    /// The rows that have left the screen, oldest first.
    pub scrolled: Vec<Row>,
    /// Every row of the screen, or `None` for one that has not changed.
    pub rows: Vec<Option<Row>>,
    /// Whether the device wants the cursor keys to send `ESC O` instead of `ESC [`.
    pub application_cursor: bool,
    /// Whether the device wants pasted text to be marked as such.
    pub bracketed_paste: bool,
}

pub(crate) struct Terminal {
    screen: Screen,
    /// Output that has not been drawn, because it may be an unfinished token.
    undrawn: Vec<u8>,
    scrolled: Vec<Row>,
    reported: Vec<Row>,
}

impl Terminal {
    pub fn new(format: ScreenFormat) -> Self {
        let (undrawn, scrolled, reported) = Default::default();
        Self {
            screen: Screen::with_scrollback(format, ROWS_PER_TOKEN),
            undrawn,
            scrolled,
            reported,
        }
    }

    /// Adds output, which [`Self::draw`] then draws.
    pub fn push(&mut self, bytes: &[u8]) {
        self.undrawn.extend(bytes);
    }

    /// Draws output for as long as `may_go_on` accepts the number of rows that have left the screen
    /// since the last frame. Returns whether it has drawn all that it can.
    pub fn draw(&mut self, mut may_go_on: impl FnMut(usize) -> bool) -> bool {
        let (mut undrawn, mut drawn) = (std::mem::take(&mut self.undrawn), 0);
        let is_complete = loop {
            let Some(token) = Token::first_so_far(&undrawn[drawn..]) else { break true };
            if !may_go_on(self.scrolled.len()) {
                break false;
            }
            self.draw_token(token);
            drawn += token.length();
        };
        undrawn.drain(..drawn);
        self.undrawn = undrawn;
        is_complete
    }

    /// Draws a remark about the line, on a row of its own.
    pub fn note(&mut self, text: &[u8]) {
        let (_, column) = self.screen.parser.screen().cursor_position();
        let line_end = if column > 0 { "\r\n" } else { "" };
        let note = format!("{line_end}\x1b[0;2;3m[{}]\x1b[m\r\n", Escaped(text));
        self.screen.parser.process(note.as_bytes());
        self.collect_scrolled();
    }

    pub fn frame(&mut self) -> Frame {
        let screen = self.screen.parser.screen();
        let (cursor_row, column) = screen.cursor_position();
        // The cursor is beyond the last column once a row is full.
        let cursor = column.min(self.screen.format.size.columns.get() - 1);
        let cursor_in = |row| (row == cursor_row && !screen.hide_cursor()).then_some(cursor);
        let rows = (0..self.height()).map(|row| spans(screen, row, cursor_in(row))).collect();
        let before = std::mem::replace(&mut self.reported, rows);
        let changed = |(index, row)| Some(row).filter(|row| before.get(index) != Some(row));
        Frame {
            scrolled: std::mem::take(&mut self.scrolled),
            rows: self.reported.iter().cloned().enumerate().map(changed).collect(),
            application_cursor: screen.application_cursor(),
            bracketed_paste: screen.bracketed_paste(),
        }
    }

    fn height(&self) -> u16 {
        self.screen.format.size.rows.get()
    }

    fn draw_token(&mut self, token: Token) {
        if !self.screen.parser.screen().alternate_screen() {
            match token {
                // Many devices end their lines with a bare line feed.
                Token::Control(b'\n') => self.screen.draw(Token::Control(b'\r')),
                // Boot loaders clear the screen, which would hide why the board has restarted.
                _ if self.screen.is_cleared_by(token) => self.keep_screen(),
                _ => {}
            }
        }
        self.screen.draw(token);
        self.collect_scrolled();
    }

    fn keep_screen(&mut self) {
        let screen = self.screen.parser.screen();
        let mut rows: Vec<_> = (0..self.height()).map(|row| spans(screen, row, None)).collect();
        while rows.pop_if(|row| row.is_empty()).is_some() {}
        self.scrolled.extend(rows);
    }

    fn collect_scrolled(&mut self) {
        let screen = self.screen.parser.screen_mut();
        for age in (1..=screen.scrollback_len()).rev() {
            screen.set_scrollback(age);
            self.scrolled.push(spans(screen, 0, None));
        }
        screen.clear_scrollback();
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value as Json, json};

    use super::*;

    fn terminal() -> Terminal {
        Terminal::new(ScreenFormat { size: "10x3".parse().unwrap(), ..ScreenFormat::default() })
    }

    fn frame_after(terminal: &mut Terminal, output: &[u8]) -> Json {
        terminal.push(output);
        assert!(terminal.draw(|_| true));
        json!(terminal.frame())
    }

    fn texts(rows: &Json) -> Vec<String> {
        let text = |row: &Json| {
            row.as_array().unwrap().iter().map(|span| span["text"].as_str().unwrap()).collect()
        };
        rows.as_array().unwrap().iter().map(text).collect()
    }

    #[test]
    fn a_frame_has_the_colours_and_the_cursor_and_only_the_rows_that_changed() {
        let mut terminal = terminal();
        let first =
            frame_after(&mut terminal, b"\x1b[1;31mno\x1b[0;48;2;1;2;255m \x1b[m\r\n\x1b[3");
        let expected = json!([
            [{"text": "no", "fg": 1, "attributes": ["bold"]}, {"text": " ", "bg": "#0102ff"}],
            [{"text": " ", "attributes": ["cursor"]}],
            [],
        ]);
        assert_eq!(first["rows"], expected);
        let second = frame_after(&mut terminal, b"2mok\x1b[?25l");
        assert_eq!(second["rows"], json!([null, [{"text": "ok", "fg": 2}], null]));
    }

    #[test]
    fn rows_that_scroll_off_or_are_cleared_are_reported_once_and_in_order() {
        let mut terminal = terminal();
        let frame = frame_after(&mut terminal, b"one\ntwo\r\n0123456789abcdefghijABC");
        assert_eq!(texts(&frame["scrolled"]), ["one", "two"]);
        let frame = frame_after(&mut terminal, b"\x1b[2J\x1b[H\x1b[2Jnew");
        assert_eq!(texts(&frame["scrolled"]), ["0123456789", "abcdefghij", "ABC"]);
        assert_eq!(texts(&frame["rows"]), ["new ", "", ""]);
    }

    #[test]
    fn drawing_can_pause_and_loses_nothing() {
        let mut terminal = terminal();
        terminal.push(b"1\n2\n3\n4\n5\n6");
        assert!(!terminal.draw(|scrolled| scrolled < 1));
        assert_eq!(texts(&json!(terminal.frame().scrolled)), ["1"]);
        assert_eq!(texts(&frame_after(&mut terminal, b"")["scrolled"]), ["2", "3"]);
    }

    #[test]
    fn a_note_has_its_own_row_and_stays_text() {
        let mut terminal = terminal();
        frame_after(&mut terminal, b"=>");
        terminal.note(b"\x1b[2J");
        assert_eq!(texts(&json!(terminal.frame().rows)), ["=>", r"[\e[2J]", " "]);
    }
}
