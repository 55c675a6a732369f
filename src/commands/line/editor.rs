//! The line editor of `Gets`, which turns keys into an answer and its echo.

use crate::base::escape::is_terminal_control;
use crate::screen::escape_length;

const BEL: u8 = 0x07;
const BACKSPACE: u8 = 0x08;
const CTRL_U: u8 = 0x15;
const CTRL_X: u8 = 0x18;
const ESC: u8 = 0x1b;
const DELETE: u8 = 0x7f;
/// No key sends a longer escape sequence.
const MAX_KEY_BYTES: usize = 32;

/// Returns the length of the first key in `input`, or `None` if more bytes are needed to decide.
pub(super) fn key_length(input: &[u8]) -> Option<usize> {
    let input = &input[..input.len().min(MAX_KEY_BYTES)];
    match *input.first()? {
        ESC => escape_length(input).or((input.len() == MAX_KEY_BYTES).then_some(MAX_KEY_BYTES)),
        _ => Some(1),
    }
}

/// An answer that is being typed. It never contains a control character.
pub(super) struct Editor {
    answer: Vec<u8>,
    /// The offset of each character. A byte that is not UTF-8 counts as one character.
    starts: Vec<usize>,
    max_characters: usize,
    /// What is echoed in place of each character.
    mask: Option<Vec<u8>>,
}

impl Editor {
    pub fn new(max_characters: usize, mask: Option<Vec<u8>>) -> Self {
        Self { answer: Vec::new(), starts: Vec::new(), max_characters, mask }
    }

    /// Handles a key other than Enter, and returns its echo.
    pub fn press(&mut self, key: &[u8]) -> Vec<u8> {
        match *key {
            [BACKSPACE | DELETE] => self.erase(1),
            [CTRL_U | CTRL_X] => self.erase(self.starts.len()),
            [byte] if !byte.is_ascii_control() => self.insert(byte),
            _ => Vec::new(),
        }
    }

    pub fn into_answer(self) -> Vec<u8> {
        self.answer
    }

    fn insert(&mut self, byte: u8) -> Vec<u8> {
        let start = self.starts.last().copied().unwrap_or(0);
        let grown = [&self.answer[start..], &[byte]].concat();
        let continues = grown.len() > 1
            && match str::from_utf8(&grown) {
                Ok(text) if text.contains(is_terminal_control) => {
                    self.answer.truncate(start);
                    self.starts.pop();
                    return Vec::new();
                }
                Ok(text) => text.chars().count() == 1,
                Err(error) => error.valid_up_to() == 0 && error.error_len().is_none(),
            };
        if !continues {
            if self.starts.len() >= self.max_characters {
                return vec![BEL];
            }
            self.starts.push(self.answer.len());
        }
        self.answer.push(byte);
        match &self.mask {
            // Echoed on their own, these would put our own modem into command mode.
            None if self.answer.ends_with(b"+++") => b"+ \x08".to_vec(),
            None => vec![byte],
            Some(_) if continues => Vec::new(),
            Some(mask) => mask.clone(),
        }
    }

    fn erase(&mut self, characters: usize) -> Vec<u8> {
        let kept = self.starts.len().saturating_sub(characters);
        let erased = self.starts.split_off(kept);
        self.answer.truncate(erased.first().copied().unwrap_or(self.answer.len()));
        let width =
            self.mask.as_ref().map_or(1, |mask| String::from_utf8_lossy(mask).chars().count());
        b"\x08 \x08".repeat(erased.len() * width)
    }

    /// Returns the answer so far, as it has been shown to the far end.
    pub fn shown(&self) -> Vec<u8> {
        self.mask
            .as_ref()
            .map_or_else(|| self.answer.clone(), |mask| mask.repeat(self.starts.len()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the answer and the echo.
    fn typed(mut editor: Editor, mut input: &[u8]) -> (Vec<u8>, Vec<u8>) {
        let mut echo = Vec::new();
        while let Some(length) = key_length(input) {
            echo.extend(editor.press(&input[..length]));
            input = &input[length..];
        }
        (editor.into_answer(), echo)
    }

    fn answer(input: &[u8]) -> Vec<u8> {
        typed(Editor::new(80, None), input).0
    }

    #[test]
    fn backspace_takes_one_character_in_utf_8_and_in_a_code_page() {
        assert_eq!(answer("\x08a€é\x7f\x08b".as_bytes()), b"ab");
        assert_eq!(answer(b"caf\xe9\xe8\x08\x82!\x08"), b"caf\xe9\x82");
        assert_eq!(answer(b"wrong\x15right"), b"right");
    }

    #[test]
    fn no_terminal_control_gets_into_the_answer() {
        assert_eq!(answer("a\x1b[A\x1bOP\x00\x07\u{9b}\u{202e}b".as_bytes()), b"ab");
    }

    #[test]
    fn the_echo_never_ends_in_a_modems_escape() {
        assert_eq!(typed(Editor::new(80, None), b"+++").1, b"+++ \x08");
    }

    #[test]
    fn a_full_answer_rings_the_bell_and_a_mask_hides_each_character() {
        let (answer, echo) = typed(Editor::new(2, Some(b"*".to_vec())), "éxy\x08".as_bytes());
        assert_eq!((&answer[..], &echo[..]), ("é".as_bytes(), &b"**\x07\x08 \x08"[..]));
    }
}
