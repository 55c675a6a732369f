//! Recognises a modem's echo of a command and of its payload.

use super::reply::trimmed;

/// The part of what was sent whose echo has not arrived yet. A RING can split an echo in two.
pub(super) struct Echo<'a> {
    rest: &'a [u8],
    pub was_seen: bool,
}

impl<'a> Echo<'a> {
    pub fn of(sent: &'a [u8]) -> Self {
        Self { rest: trimmed(sent), was_seen: false }
    }

    /// Consumes `line` if it is the next part of the echo, and returns whether it was.
    pub fn consumes(&mut self, line: &[u8]) -> bool {
        // A modem prompts again for each line of a text.
        let unprompted = line.strip_prefix(b">").filter(|_| !self.rest.is_empty()).map(trimmed);
        let rest = self.rest.strip_prefix(line).or_else(|| self.rest.strip_prefix(unprompted?));
        self.rest = rest.map_or(self.rest, trimmed);
        self.was_seen |= rest.is_some();
        rest.is_some()
    }

    /// Expects no more of the echo.
    pub fn end(&mut self) {
        self.rest = &[];
    }
}
