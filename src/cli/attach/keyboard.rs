//! Standard input, a key at a time.

use std::io;

use rustix::termios::{OptionalActions, Termios, tcgetattr, tcsetattr};
use tokio::io::AsyncReadExt;

use crate::base::fault::{Fault, Result};

const CTRL_C: u8 = 0x03;
const CTRL_BRACKET: u8 = 0x1d;

/// Dropping it puts the terminal back as it was.
pub(super) struct Keyboard {
    input: tokio::io::Stdin,
    found: Option<Termios>,
    /// Whether keys are for the line. If not, they can only leave.
    types: bool,
}

pub(super) struct Keys {
    pub bytes: Vec<u8>,
    /// The input has ended, or the key to leave came after these.
    pub are_last: bool,
}

impl Keyboard {
    pub fn piped() -> Self {
        Self { input: tokio::io::stdin(), found: None, types: true }
    }

    /// Has the terminal pass on every key at once, without an echo.
    pub fn raw(types: bool) -> Result<Self> {
        let refusal = |error| Fault::Failed.because(format!("cannot set the terminal: {error}"));
        let found = tcgetattr(io::stdin()).map_err(refusal)?;
        let mut raw = found.clone();
        raw.make_raw();
        // Many devices end their lines with a bare line feed.
        raw.output_modes = found.output_modes;
        tcsetattr(io::stdin(), OptionalActions::Now, &raw).map_err(refusal)?;
        Ok(Self { input: tokio::io::stdin(), found: Some(found), types })
    }

    pub async fn next(&mut self) -> Keys {
        let mut bytes = vec![0; 4096];
        let count = self.input.read(&mut bytes).await.unwrap_or(0);
        let leaves =
            |key: &u8| *key == CTRL_BRACKET || (!self.types && matches!(*key, b'q' | CTRL_C));
        let leaving = bytes[..count].iter().position(leaves);
        bytes.truncate(if self.types { leaving.unwrap_or(count) } else { 0 });
        Keys { bytes, are_last: count == 0 || leaving.is_some() }
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        if let Some(found) = &self.found {
            // It fails only on a terminal that has gone.
            let _ = tcsetattr(io::stdin(), OptionalActions::Now, found);
        }
    }
}
