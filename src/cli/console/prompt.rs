//! Asks the person at the terminal for a line of text.

use super::Keyboard;
use super::menu::CTRL_C;
use super::session::Session;
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::cli::terminal::{self, Results};
use crate::slave::Wpi;

const MAX_ANSWER_BYTES: usize = 4096;
const CTRL_U: u8 = 0x15;
const ESCAPE: u8 = 0x1b;

enum Editing {
    GoesOn,
    Entered,
    Cancelled,
}

/// Applies a key to an answer. `None` means that the terminal has gone.
fn edit(answer: &mut Vec<u8>, key: Option<u8>) -> Editing {
    match key {
        Some(b'\r' | b'\n') => return Editing::Entered,
        None | Some(CTRL_C | ESCAPE) => return Editing::Cancelled,
        Some(0x08 | 0x7f) => while matches!(answer.pop(), Some(0x80..=0xbf)) {},
        Some(CTRL_U) => answer.clear(),
        Some(key) if !key.is_ascii_control() && answer.len() < MAX_ANSWER_BYTES => answer.push(key),
        Some(_) => {}
    }
    Editing::GoesOn
}

/// Asks for a password, on a terminal that is in raw mode.
pub(in crate::cli) async fn read_hidden(
    keyboard: &mut Keyboard,
    question: &str,
) -> Result<Vec<u8>> {
    Results::StandardError.print(format!("{question}: "))?;
    let mut answer = Vec::new();
    let outcome = loop {
        match edit(&mut answer, keyboard.next_key().await) {
            Editing::GoesOn => {}
            Editing::Entered => break Ok(answer),
            Editing::Cancelled => break Err(Fault::Aborted.because("no password was entered")),
        }
    };
    terminal::note("");
    outcome
}

impl Session<'_> {
    /// Returns the answer, or `None` if it is empty or the person has cancelled with Escape or
    /// Ctrl-C.
    pub async fn ask(&mut self, wpi: &mut Wpi, question: &str) -> Result<Option<String>> {
        self.view.end_line();
        let mut answer = Vec::new();
        loop {
            let shown = String::from_utf8_lossy(&answer);
            Results::StandardError.print(format!("\r\x1b[K{question}: {shown}"))?;
            match edit(&mut answer, wpi.wait(self.keyboard.next_key()).await?) {
                Editing::GoesOn => {}
                Editing::Entered => break,
                Editing::Cancelled => {
                    // The rest of a cursor key's sequence must not go to the line.
                    self.keyboard.discard_unread();
                    answer.clear();
                    break;
                }
            }
        }
        terminal::note("");
        Ok(Some(String::from_utf8_lossy(&answer).trim().to_owned()).filter(|text| !text.is_empty()))
    }

    /// Asks for words, which may be quoted as in a shell and may start with `~/`.
    pub async fn ask_for_words(&mut self, wpi: &mut Wpi, question: &str) -> Result<Vec<String>> {
        let answer = self.ask(wpi, question).await?.unwrap_or_default();
        let unmatched =
            || Fault::Script.because(format!("{} has an unmatched quote", quoted(&answer)));
        let expand = |word: String| match (word.strip_prefix("~/"), std::env::var("HOME")) {
            (Some(rest), Ok(home)) => format!("{home}/{rest}"),
            _ => word,
        };
        Ok(shlex::split(&answer).ok_or_else(unmatched)?.into_iter().map(expand).collect())
    }
}
