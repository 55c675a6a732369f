//! Reads standard input as the keys arrive.

use std::collections::VecDeque;
use std::io;
use std::sync::Once;

use rustix::termios::{OptionalActions, Termios, tcgetattr, tcsetattr};
use tokio::io::AsyncReadExt;
use tokio::signal::unix::{SignalKind, signal};

use crate::base::fault::{Fault, Result};

const READ_BYTES: usize = 4096;

/// The user's keyboard, or a pipe in its place. Its futures are cancellation safe.
pub(in crate::cli) struct Keyboard {
    input: tokio::io::Stdin,
    unread: VecDeque<u8>,
}

impl Keyboard {
    pub fn new() -> Self {
        Self { input: tokio::io::stdin(), unread: VecDeque::new() }
    }

    /// Returns the keys that have been pressed, or `None` at the end of the input.
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>> {
        match self.fill().await {
            // A terminal that has been closed ends its input with this error.
            Err(error) if error.raw_os_error() == Some(libc::EIO) => Ok(None),
            Err(error) => {
                Err(Fault::Failed.because(format!("cannot read standard input: {error}")))
            }
            Ok(()) if self.unread.is_empty() => Ok(None),
            Ok(()) => Ok(Some(std::mem::take(&mut self.unread).into())),
        }
    }

    /// Returns the next key of a terminal, or `None` if the terminal has gone.
    pub async fn next_key(&mut self) -> Option<u8> {
        self.fill().await.ok()?;
        self.unread.pop_front()
    }

    /// Puts keys back, to be read again.
    pub fn unread(&mut self, keys: &[u8]) {
        keys.iter().rev().for_each(|key| self.unread.push_front(*key));
    }

    pub fn discard_unread(&mut self) {
        self.unread.clear();
    }

    async fn fill(&mut self) -> io::Result<()> {
        if self.unread.is_empty() {
            let mut keys = vec![0; READ_BYTES];
            let count = self.input.read(&mut keys).await?;
            self.unread.extend(&keys[..count]);
        }
        Ok(())
    }
}

/// While this guard lives, the user's terminal passes on every key, without an echo.
pub(in crate::cli) struct RawMode(Termios);

impl RawMode {
    pub fn enter() -> Result<Self> {
        let failed = |error| Fault::Failed.because(format!("cannot set the terminal: {error}"));
        let original = tcgetattr(io::stdin()).map_err(failed)?;
        // A signal that has once been caught stays caught, so its handler must last.
        static HANDLERS: Once = Once::new();
        HANDLERS.call_once(|| restore_on_fatal_signals(&original));
        let mut raw = original.clone();
        raw.make_raw();
        // Many devices end their lines with a bare line feed.
        raw.output_modes = original.output_modes;
        tcsetattr(io::stdin(), OptionalActions::Now, &raw).map_err(failed)?;
        Ok(Self(original))
    }
}

/// Makes the signals that nothing else catches restore the terminal as they end the process.
fn restore_on_fatal_signals(original: &Termios) {
    for number in [libc::SIGQUIT, libc::SIGUSR1, libc::SIGUSR2, libc::SIGALRM] {
        let Ok(mut fatal) = signal(SignalKind::from_raw(number)) else { continue };
        let original = original.clone();
        tokio::spawn(async move {
            if fatal.recv().await.is_some() {
                drop(RawMode(original));
                std::process::exit(128 + number);
            }
        });
    }
}

impl Drop for RawMode {
    fn drop(&mut self) {
        // This fails only if the terminal has gone.
        let _ = tcsetattr(io::stdin(), OptionalActions::Now, &self.0);
    }
}
