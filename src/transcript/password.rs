//! Keeps a password that a person types out of the record, together with its echo.

use std::collections::VecDeque;

use crate::base::redact::MASK;

/// The echo of a longer password is hidden only until Enter.
const MAX_BYTES: usize = 4096;

/// A password that is being typed, or whose echo may still come.
#[derive(Default)]
pub(super) struct TypedPassword {
    unechoed: VecDeque<u8>,
    has_begun: bool,
    has_ended: bool,
}

impl TypedPassword {
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// Whether nothing is left to hide.
    pub fn is_over(&self) -> bool {
        self.has_ended && self.unechoed.is_empty()
    }

    /// Returns what to record for these keys: one mask for the whole password, and what follows it.
    pub fn hide_keys(&mut self, keys: &[u8]) -> Vec<u8> {
        if self.has_ended {
            return keys.to_vec();
        }
        // Ctrl-C and Ctrl-D give up on the prompt.
        let end = keys.iter().position(|key| matches!(key, b'\r' | b'\n' | 0x03 | 0x04));
        let (password, rest) = keys.split_at(end.unwrap_or(keys.len()));
        let printable = password.iter().filter(|key| !key.is_ascii_control());
        self.unechoed.extend(printable.take(MAX_BYTES - self.unechoed.len()));
        let is_first = !password.is_empty() && !std::mem::replace(&mut self.has_begun, true);
        self.has_ended = end.is_some();
        [if is_first { MASK.as_bytes() } else { &[] }, rest].concat()
    }

    /// Returns `received` with asterisks in place of what may be the password's echo.
    pub fn hide_echo(&mut self, received: &[u8]) -> Vec<u8> {
        let hide = |&byte: &u8| {
            let is_echo = self.unechoed.pop_front_if(|next| *next == byte).is_some();
            if self.has_ended && !is_echo && !matches!(byte, 0x08 | b' ') {
                self.unechoed.clear();
            }
            // Hiding only the matching bytes of other output would give the password away.
            let is_suspect = self.has_begun && !self.has_ended && !byte.is_ascii_control();
            if is_echo || is_suspect { b'*' } else { byte }
        };
        received.iter().map(hide).collect()
    }
}
