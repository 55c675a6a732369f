//! How a test case has ended, in a form that is safe to show anywhere.

use std::fmt::Write;
use std::time::Duration;

use serde::Serialize;

use crate::base::escape::Escaped;
use crate::base::fault::{Failure, Fault, Place};
use crate::screen::{Token, tokens};
use crate::slave::{Console, Ending, Findings, SKIP_STATUS};

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Verdict {
    Passed,
    Failed,
    Skipped,
}

#[derive(Serialize)]
pub(super) struct CaseOutcome {
    pub outcome: Verdict,
    pub seconds: f64,
    /// Why the case has failed or was skipped.
    pub message: Option<String>,
    pub fault: Option<Fault>,
    pub trace: Vec<Place>,
    #[serde(skip)]
    pub has_setup_failed: bool,
    /// An error in `teardown` after the case had already failed.
    pub teardown_error: Option<String>,
    /// What the script has printed.
    pub output: String,
    pub consoles: Vec<ConsoleText>,
}

/// What the device on one line has said.
#[derive(Serialize)]
pub(super) struct ConsoleText {
    line: String,
    port: String,
    text: String,
    screen: Option<String>,
}

impl From<Console> for ConsoleText {
    fn from(Console { line, port, received, screen }: Console) -> Self {
        let screen = screen.map(|screen| as_text(screen.as_bytes()));
        Self { line, port: as_text(port.as_bytes()), text: as_text(&received), screen }
    }
}

impl CaseOutcome {
    pub fn of(ending: Ending, findings: Findings, output: &[u8], took: Duration) -> Self {
        let base = match ending {
            Ending::Exited(SKIP_STATUS) => Self::skipped(findings.skip_reason.unwrap_or_default()),
            ending => {
                ending.into_result().map_or_else(Self::failed, |_| Self::new(Verdict::Passed))
            }
        };
        Self {
            seconds: took.as_millis() as f64 / 1000.0,
            has_setup_failed: findings.has_setup_failed,
            teardown_error: findings.teardown_failure.as_ref().map(Failure::to_log_line),
            output: as_text(output),
            consoles: findings.consoles.into_iter().map(ConsoleText::from).collect(),
            ..base
        }
    }

    pub fn failed(failure: Failure) -> Self {
        let (message, fault) = (Some(failure.to_string()), Some(failure.fault()));
        Self { message, fault, trace: failure.trace().to_vec(), ..Self::new(Verdict::Failed) }
    }

    pub fn skipped(reason: String) -> Self {
        Self { message: Some(reason), ..Self::new(Verdict::Skipped) }
    }

    fn new(outcome: Verdict) -> Self {
        Self {
            outcome,
            seconds: 0.0,
            message: None,
            fault: None,
            trace: Vec::new(),
            has_setup_failed: false,
            teardown_error: None,
            output: String::new(),
            consoles: Vec::new(),
        }
    }

    /// Describes a failure: the error, the script's lines, and up to `max_lines` of what each
    /// device and the script said last.
    pub fn explanation(&self, max_lines: usize) -> String {
        let mut text = self.message.as_deref().unwrap_or_default().trim_end().to_owned();
        self.fault.iter().for_each(|fault| _ = write!(text, " [{fault}]"));
        text += &Place::listing(&self.trace);
        self.teardown_error.iter().for_each(|error| _ = write!(text, "\nand then {error}"));
        for console in &self.consoles {
            text += &console.describe(max_lines);
        }
        if !self.output.is_empty() {
            text += &block("the script printed", &self.output, max_lines);
        }
        text
    }
}

impl ConsoleText {
    /// Returns the last lines, and the screen if there is one. Each has a heading on a new line.
    pub fn describe(&self, max_lines: usize) -> String {
        let name = match self.line == self.port {
            true => self.line.clone(),
            false => format!("{} ({})", self.line, self.port),
        };
        let said = match self.text.trim() {
            "" => format!("\nthe device on {name} said nothing"),
            _ => block(&format!("the device on {name} said"), &self.text, max_lines),
        };
        let screen = self.screen.iter();
        screen.fold(said, |said, screen| said + &block("and its screen shows", screen, usize::MAX))
    }
}

fn block(heading: &str, text: &str, max_lines: usize) -> String {
    let lines: Vec<_> = text.trim_matches('\n').lines().collect();
    let omitted = lines.len().saturating_sub(max_lines);
    let mut block = match omitted {
        0 => format!("\n{heading}:"),
        _ => format!("\n{heading}, after {omitted} earlier lines:"),
    };
    lines[omitted..]
        .iter()
        .for_each(|line| _ = write!(block, "\n{}", format!("  | {line}").trim_end()));
    block
}

/// Converts a device's output to lines of text. Colours are dropped, a jump of the cursor starts a
/// new line, and anything else that a terminal or an XML parser would act on is escaped.
fn as_text(output: &[u8]) -> String {
    let (mut text, mut has_returned) = (String::new(), false);
    for token in tokens(output) {
        let is_text = !matches!(token, Token::Control(b'\r' | b'\n') | Token::Sequence(_));
        if is_text && std::mem::take(&mut has_returned) {
            // A full-screen program erases with spaces, which are not worth a line.
            text.truncate(text.trim_end_matches(' ').len());
            if !text.is_empty() && !text.ends_with('\n') {
                text.push('\n');
            }
        }
        match token {
            Token::Control(b'\r') | Token::Sequence([_, b'[', .., b'H' | b'f']) => {
                has_returned = true
            }
            Token::Control(control @ (b'\n' | b'\t')) => text.push(control.into()),
            Token::Control(control) => _ = write!(text, "{}", Escaped(&[control])),
            Token::Text(run) => _ = write!(text, "{}", Escaped(run)),
            Token::Sequence(_) => {}
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_devices_bytes_become_plain_lines() {
        let output =
            b"\x1b[1mboot\x1b[0m\r\n10%\r99%\r\n\x1b[5;1Hone\x1b[6;1Htwo \x00\xff\xef\xbf\xbf";
        assert_eq!(as_text(output), "boot\n10%\n99%\none\ntwo \\x00\\xff\\xef\\xbf\\xbf");
    }
}
