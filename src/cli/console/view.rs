//! Shows a port's events: its bytes on standard output, and notes about them on standard error.

use std::io::{self, IsTerminal};

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::screen::Screen;
use crate::base::escape::Escaped;
use crate::base::fault::Result;
use crate::cli::terminal::{self, Results};
use crate::transcript::Kind;

const HEX_ROW_BYTES: usize = 16;

#[derive(Clone, Copy, PartialEq)]
pub(in crate::cli) enum Style {
    Received,
    Sent,
    Hex,
}

pub(in crate::cli) struct View {
    pub style: Style,
    /// Whether each line starts with the time at which it began to arrive.
    pub has_timestamps: bool,
    /// Whether a CR starts a new line, for a device that sends no LF.
    pub breaks_at_cr: bool,
    destination: Results,
    /// Present if the destination is a terminal.
    screen: Option<Screen>,
    is_within_line: bool,
    is_after_cr: bool,
}

impl View {
    pub fn new(style: Style) -> Self {
        Self::on(Results::StandardOutput, io::stdout().is_terminal(), style)
    }

    pub fn on_standard_error() -> Self {
        Self::on(Results::StandardError, io::stderr().is_terminal(), Style::Received)
    }

    fn on(destination: Results, is_terminal: bool, style: Style) -> Self {
        Self {
            style,
            has_timestamps: false,
            breaks_at_cr: false,
            destination,
            screen: is_terminal.then(Screen::default),
            is_within_line: false,
            is_after_cr: false,
        }
    }

    /// Shows an event, and returns whether the destination is still being read.
    pub fn show(&mut self, kind: Kind, bytes: &[u8]) -> Result<bool> {
        match (self.style, kind) {
            _ if !kind.is_traffic() => self.note(bytes),
            (Style::Hex, _) => return self.show_text(hex_rows(kind, bytes).into_bytes()),
            (Style::Received, Kind::Received) | (Style::Sent, Kind::Sent | Kind::Typed) => {
                let allowed = self.screen.as_mut().map(|screen| screen.filter(bytes));
                return self.show_text(allowed.unwrap_or_else(|| bytes.to_vec()));
            }
            _ => {}
        }
        Ok(true)
    }

    fn show_text(&mut self, mut text: Vec<u8>) -> Result<bool> {
        if self.breaks_at_cr {
            text = self.with_line_feeds(&text);
        }
        let was_within_line = self.is_within_line;
        self.is_within_line = text.last().map_or(was_within_line, |last| *last != b'\n');
        if self.has_timestamps {
            text = with_timestamps(&text, was_within_line);
        }
        match self.destination {
            Results::StandardOutput => terminal::print_while_read(text),
            Results::StandardError => self.destination.print(text).map(|_| true),
        }
    }

    fn with_line_feeds(&mut self, text: &[u8]) -> Vec<u8> {
        let mut broken = Vec::with_capacity(text.len());
        for &byte in text {
            match (std::mem::replace(&mut self.is_after_cr, byte == b'\r'), byte) {
                (_, b'\r') => broken.extend(b"\r\n"),
                (true, b'\n') => {}
                _ => broken.push(byte),
            }
        }
        broken
    }

    pub fn note(&mut self, text: impl AsRef<[u8]>) {
        self.end_line();
        terminal::note(format_args!("[{}]", Escaped(text.as_ref())));
    }

    /// Moves to the start of a line, so that a message can follow.
    pub fn end_line(&mut self) {
        if self.screen.is_some() && std::mem::take(&mut self.is_within_line) {
            self.destination.print("\n").ok();
        }
    }

    pub fn clear(&mut self) {
        if self.screen.is_some() {
            self.destination.print("\x1b[H\x1b[2J").ok();
            self.is_within_line = false;
        }
    }
}

impl Drop for View {
    fn drop(&mut self) {
        if let Some(screen) = &self.screen {
            self.destination.print(screen.restoration()).ok();
            self.end_line();
        }
    }
}

fn with_timestamps(text: &[u8], is_within_line: bool) -> Vec<u8> {
    let now = Timestamp::now().to_zoned_datetime(TimeZone::system());
    let (stamp, mut stamped) = (now.strftime("[%T%.3f] ").to_string(), Vec::new());
    for (index, line) in text.split_inclusive(|byte| *byte == b'\n').enumerate() {
        let starts_line = index > 0 || !is_within_line;
        // A CR at the start of the line would let the text overwrite the time.
        let returns = line.iter().take_while(|byte| starts_line && **byte == b'\r').count();
        stamped.extend(&line[..returns]);
        stamped.extend(stamp.bytes().filter(|_| starts_line));
        stamped.extend(&line[returns..]);
    }
    stamped
}

/// Formats a hex dump. Each row starts with the transcript's mark for this kind of traffic.
fn hex_rows(kind: Kind, bytes: &[u8]) -> String {
    let row = |bytes: &[u8]| {
        let digits: String = bytes.iter().map(|byte| format!(" {byte:02x}")).collect();
        let shown = |byte: &u8| if matches!(byte, b' '..=b'~') { char::from(*byte) } else { '.' };
        let (text, width) = (bytes.iter().map(shown).collect::<String>(), 3 * HEX_ROW_BYTES);
        format!("{}{digits:width$}  |{text}|\n", char::from(kind as u8))
    };
    bytes.chunks(HEX_ROW_BYTES).map(row).collect()
}
