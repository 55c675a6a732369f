//! Keeps a screen in step with a line's input. A line has one only once a script has asked for it.

use super::State;
use crate::screen::{Screen, ScreenFormat, ScreenPart, Token};

/// A screen that shows all the input that has been read, and the input that is still to be drawn.
///
/// Unread input is left for a wait to draw, so that the wait sees each state of the screen.
pub(in crate::line) struct ScreenFeed {
    pub screen: Screen,
    /// This ends where the line's unread input ends.
    undrawn: crate::line::input::Buffer,
}

impl ScreenFeed {
    pub fn undrawn(&self) -> &[u8] {
        &self.undrawn
    }

    /// Draws the token that `first` finds at the start of the undrawn input, and returns whether it
    /// was text.
    pub fn draw_next(&mut self, first: impl FnOnce(&[u8]) -> Option<Token<'_>>) -> Option<bool> {
        let token = first(&self.undrawn)?;
        let is_text = matches!(token, Token::Text(_));
        self.screen.draw(token);
        self.undrawn.consume(token.length());
        Some(is_text)
    }

    /// Draws everything before the last `unread` bytes.
    fn catch_up(&mut self, unread: usize) {
        let read = |undrawn: &[u8]| undrawn.len().saturating_sub(unread);
        while self
            .draw_next(|undrawn| Token::first(undrawn).filter(|it| it.length() <= read(undrawn)))
            .is_some()
        {}
    }

    pub(super) fn push(&mut self, bytes: &[u8], unread: usize) {
        self.undrawn.push(bytes);
        self.catch_up(unread);
    }

    /// Returns what the screen shows once all input is drawn.
    pub fn latest_text(&self, part: ScreenPart) -> String {
        let (mut screen, mut rest) = (self.screen.clone(), self.undrawn());
        while let Some(token) = Token::first_so_far(rest) {
            screen.draw(token);
            rest = &rest[token.length()..];
        }
        screen.text(part)
    }
}

impl State {
    /// Returns the line's screen. A new one starts from what the port's scrollback still has.
    pub fn screen_feed(&mut self, format: ScreenFormat, has_history: bool) -> &mut ScreenFeed {
        let unread = self.input.raw();
        self.screen.take_if(|feed| feed.screen.format != format);
        let feed = self.screen.get_or_insert_with(|| {
            let mut feed = ScreenFeed { screen: Screen::new(format), undrawn: Default::default() };
            let history = if has_history { self.recorder.on_screen() } else { Vec::new() };
            feed.undrawn.push(&history[..history.len().saturating_sub(unread.len())]);
            feed.undrawn.push(unread);
            Box::new(feed)
        });
        feed.catch_up(unread.len());
        feed
    }
}
