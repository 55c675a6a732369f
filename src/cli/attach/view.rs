//! Shows a port's events: its bytes on standard output, and notes about them on standard error.

use std::io::{self, IsTerminal};

use super::screen::Screen;
use crate::base::escape::Escaped;
use crate::base::fault::Result;
use crate::cli::terminal;
use crate::transcript::Kind;

const HEX_ROW_BYTES: usize = 16;

#[derive(Clone, Copy)]
pub(super) enum Style {
    Received,
    Sent,
    Hex,
}

pub(super) struct View {
    style: Style,
    /// Present if standard output is a terminal.
    screen: Option<Screen>,
    is_within_line: bool,
}

impl View {
    pub fn new(style: Style) -> Self {
        let screen = io::stdout().is_terminal().then(Screen::default);
        Self { style, screen, is_within_line: false }
    }

    /// Shows an event, and returns whether standard output is still being read.
    pub fn show(&mut self, kind: Kind, bytes: &[u8]) -> Result<bool> {
        match (self.style, kind) {
            _ if !kind.is_traffic() => self.note(bytes),
            (Style::Hex, _) => return terminal::print_while_read(hex_rows(kind, bytes)),
            (Style::Received, Kind::Received) | (Style::Sent, Kind::Sent | Kind::Typed) => {
                let Some(screen) = &mut self.screen else {
                    return terminal::print_while_read(bytes);
                };
                let allowed = screen.filter(bytes);
                self.is_within_line =
                    allowed.last().map_or(self.is_within_line, |last| *last != b'\n');
                return terminal::print_while_read(allowed);
            }
            _ => {}
        }
        Ok(true)
    }

    pub fn note(&mut self, text: &[u8]) {
        terminal::note(format_args!("{}[{}]", self.end_line(), Escaped(text)));
    }

    fn end_line(&mut self) -> &'static str {
        if std::mem::take(&mut self.is_within_line) { "\n" } else { "" }
    }
}

impl Drop for View {
    fn drop(&mut self) {
        if let Some(screen) = &self.screen {
            let _ = terminal::print(screen.restoration() + self.end_line());
        }
    }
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
