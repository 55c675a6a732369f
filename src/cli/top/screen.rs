//! Takes over the terminal for the screen, and restores it however the program ends.

use std::io::{self, IsTerminal};
use std::mem::ManuallyDrop;

use ratatui::crossterm::event::{self, Event};
use ratatui::style::Color;
use ratatui::{DefaultTerminal, Frame};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::mpsc;

use crate::base::fault::{Failure, Fault, Result};
use crate::cli::signals::Signals;
use crate::cli::terminal;

pub(super) struct Screen {
    /// Dropping the terminal panics if it has gone, as it has after a lost SSH connection.
    terminal: ManuallyDrop<DefaultTerminal>,
    events: mpsc::Receiver<Event>,
    signals: Signals,
    quit_signal: Signal,
}

impl Screen {
    pub fn require_terminal() -> Result<()> {
        if io::stdin().is_terminal() && io::stdout().is_terminal() {
            return Ok(());
        }
        Err(Fault::Script.because("wpl top needs a terminal (`wpl status` prints the same once)"))
    }

    pub fn take() -> Result<Self> {
        let signals = Signals::catch()?;
        let quit_signal = signal(SignalKind::quit()).map_err(broken)?;
        let terminal = ratatui::try_init().inspect_err(|_| restore_terminal()).map_err(broken)?;
        let (sender, events) = mpsc::channel(16);
        std::thread::spawn(move || {
            while event::read().is_ok_and(|event| sender.blocking_send(event).is_ok()) {}
        });
        Ok(Self { terminal: ManuallyDrop::new(terminal), events, signals, quit_signal })
    }

    pub fn draw(&mut self, paint: impl FnOnce(&mut Frame)) -> Result<()> {
        let drawn = self.terminal.draw(|frame| {
            paint(frame);
            if terminal::is_colour_disabled() {
                for cell in &mut frame.buffer_mut().content {
                    cell.set_fg(Color::Reset).set_bg(Color::Reset);
                }
            }
        });
        drawn.map(drop).map_err(broken)
    }

    /// Returns the next key or resize, or `None` after a signal or the loss of the terminal.
    pub async fn next_event(&mut self) -> Option<Event> {
        tokio::select! {
            event = self.events.recv() => event,
            _ = self.signals.next() => None,
            _ = self.quit_signal.recv() => None,
        }
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        let _ = self.terminal.show_cursor();
        restore_terminal();
    }
}

/// If this fails, there is no terminal left to restore.
fn restore_terminal() {
    let _ = ratatui::try_restore();
}

fn broken(error: io::Error) -> Failure {
    Fault::Failed.because(format!("cannot use the terminal: {error}"))
}
