//! The fuzz target for terminal output.

use super::{Charset, Frame, Screen, ScreenFormat, ScreenPart, Terminal, rendered, tokens};

/// Draws `output` on a usual and on a tiny screen. No escape character may reach the text.
pub(crate) fn screen(output: &[u8]) {
    let tiny = "2x2".parse().unwrap_or_default();
    for format in [ScreenFormat::default(), ScreenFormat { size: tiny, charset: Charset::Cp437 }] {
        let mut screen = Screen::new(format);
        tokens(output).for_each(|token| screen.draw(token));
        for part in [ScreenPart::All, ScreenPart::Highlighted] {
            assert!(!screen.text(part).contains('\x1b'));
        }
        let mut terminal = Terminal::new(format);
        for half in output.chunks(output.len().div_ceil(2).max(1)) {
            terminal.push(half);
            terminal.draw(|_| true);
            terminal.note(half);
            let Frame { scrolled, rows, .. } = terminal.frame();
            let mut spans = scrolled.into_iter().chain(rows.into_iter().flatten()).flatten();
            assert!(!spans.any(|span| span.text.contains('\x1b')));
        }
    }
    assert!(!rendered(output, usize::MAX).contains(['\x1b', '\r']));
}
