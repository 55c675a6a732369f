//! Reads standard input one key at a time.

use std::io;

use rustix::termios::{OptionalActions, Termios, tcgetattr, tcsetattr};
use tokio::io::AsyncReadExt;

use crate::base::fault::{Fault, Result};

const CTRL_C: u8 = 0x03;
const CTRL_BRACKET: u8 = 0x1d;

/// The user's keyboard. Dropping it restores the terminal's mode.
pub(super) struct Keyboard {
    input: tokio::io::Stdin,
    original_mode: Option<Termios>,
    /// Whether keys are sent to the line. If not, they can only quit.
    types: bool,
}

pub(super) struct Keys {
    pub bytes: Vec<u8>,
    /// The input has ended, or the quit key followed these keys.
    pub are_last: bool,
}

impl Keyboard {
    pub fn piped() -> Self {
        Self { input: tokio::io::stdin(), original_mode: None, types: true }
    }

    /// Puts the terminal in raw mode, so that it passes on every key without an echo.
    pub fn raw(types: bool) -> Result<Self> {
        let failed = |error| Fault::Failed.because(format!("cannot set the terminal: {error}"));
        let original_mode = tcgetattr(io::stdin()).map_err(failed)?;
        let mut raw = original_mode.clone();
        raw.make_raw();
        // Many devices end their lines with a bare line feed.
        raw.output_modes = original_mode.output_modes;
        tcsetattr(io::stdin(), OptionalActions::Now, &raw).map_err(failed)?;
        Ok(Self { input: tokio::io::stdin(), original_mode: Some(original_mode), types })
    }

    pub async fn next(&mut self) -> Keys {
        let mut bytes = vec![0; 4096];
        let count = self.input.read(&mut bytes).await.unwrap_or(0);
        let quits =
            |key: &u8| *key == CTRL_BRACKET || (!self.types && matches!(*key, b'q' | CTRL_C));
        let quit_at = bytes[..count].iter().position(quits);
        bytes.truncate(if self.types { quit_at.unwrap_or(count) } else { 0 });
        Keys { bytes, are_last: count == 0 || quit_at.is_some() }
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        if let Some(original_mode) = &self.original_mode {
            // This fails only if the terminal has gone.
            let _ = tcsetattr(io::stdin(), OptionalActions::Now, original_mode);
        }
    }
}
