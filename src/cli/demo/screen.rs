//! Shows a line's traffic for the demo, as whole lines with a time and a direction.

use std::io::IsTerminal;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use tokio::time::Instant;

use crate::base::escape::Escaped;
use crate::base::fault::Result;
use crate::cli::terminal;
use crate::screen::escape_length;
use crate::slave::Progress;
use crate::transcript::{Kind, TrafficEvent};

const ESCAPE: u8 = 0x1b;
/// This byte is in every ZMODEM header, and never in readable text.
const ZDLE: u8 = 0x18;
const BAR: &str = "        = {msg} {bar:30} {bytes} of {total_bytes}";

/// The parameters of an SGR sequence.
#[derive(Clone, Copy)]
struct Colour(&'static str);

const PLAIN: Colour = Colour("0");
const BOLD: Colour = Colour("1");
const FAINT: Colour = Colour("2");
const GREEN: Colour = Colour("1;32");
const YELLOW: Colour = Colour("33");
const CYAN: Colour = Colour("1;36");

pub(super) struct Screen {
    began: Instant,
    has_colour: bool,
    /// A received line that has not ended yet.
    unfinished: Vec<u8>,
    /// The last text that was sent, so that its echo can be left out.
    sent: String,
    bar: Option<ProgressBar>,
}

impl Screen {
    pub fn new() -> Self {
        Self {
            began: Instant::now(),
            has_colour: terminal::has_colour() && std::io::stdout().is_terminal(),
            unfinished: Vec::new(),
            sent: String::new(),
            bar: None,
        }
    }

    pub fn paragraph(&self, heading: &str, body: &str) -> Result<()> {
        terminal::print(format!("{}\n{body}\n", self.coloured(BOLD, heading))).map(drop)
    }

    pub fn verdict(&self, text: &str) -> Result<()> {
        terminal::print(format!("\n{} {text}\n\n", self.coloured(GREEN, "OK"))).map(drop)
    }

    pub fn remark(&mut self, text: &str) -> Result<()> {
        self.row('*', YELLOW, text)
    }

    /// Shows an event, and returns the received lines that it completes.
    pub fn show(&mut self, event: &TrafficEvent) -> Result<Vec<String>> {
        let mut lines = Vec::new();
        if event.kind == Kind::Received {
            for &byte in &event.bytes {
                match byte {
                    b'\r' | b'\n' => lines.extend(self.finish_line()?),
                    _ => self.unfinished.push(byte),
                }
            }
            return Ok(lines);
        }
        lines.extend(self.finish_line()?);
        let text = readable(&event.bytes);
        match event.kind {
            Kind::Sent if !text.is_empty() => {
                self.row('>', CYAN, &text)?;
                self.sent = text;
            }
            Kind::Transfer => self.row('=', YELLOW, &text)?,
            Kind::Opened => self.remark("The schedule has started NIGHTLY.")?,
            Kind::Signal if text == "dtr off" => self.remark("NIGHTLY hangs up.")?,
            _ => {}
        }
        Ok(lines)
    }

    /// Draws a transfer's progress, if standard output is a terminal.
    pub fn progress(&mut self, transfer: Option<Progress>) {
        let Some(Progress { file: Some(file), size: Some(size), bytes, .. }) = transfer else {
            return;
        };
        let bar = self.bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template(BAR).unwrap_or(ProgressStyle::default_bar());
            let bar = ProgressBar::with_draw_target(Some(size), ProgressDrawTarget::stdout());
            bar.with_style(style).with_message(file)
        });
        bar.set_position(bytes);
    }

    fn finish_line(&mut self) -> Result<Option<String>> {
        let line = std::mem::take(&mut self.unfinished);
        let text = readable(&line);
        let is_echo = text == self.sent || text.bytes().all(|byte| byte == b'*');
        let is_protocol = text == "rz" || line.contains(&ZDLE) || !line.is_ascii();
        if is_echo || is_protocol {
            return Ok(None);
        }
        self.row('<', PLAIN, &text)?;
        Ok(Some(text))
    }

    fn row(&mut self, mark: char, colour: Colour, text: &str) -> Result<()> {
        if let Some(bar) = self.bar.take() {
            bar.finish_and_clear();
        }
        let time = self.coloured(FAINT, &format!("{:5.1}s", self.began.elapsed().as_secs_f64()));
        terminal::print(format!("{time}  {}\n", self.coloured(colour, &format!("{mark} {text}"))))
            .map(drop)
    }

    fn coloured(&self, Colour(colour): Colour, text: &str) -> String {
        if self.has_colour { format!("\x1b[{colour}m{text}\x1b[0m") } else { text.to_owned() }
    }
}

/// Returns the text without escape sequences or its line ending.
fn readable(mut bytes: &[u8]) -> String {
    let mut text = Vec::new();
    while let Some(&byte) = bytes.first() {
        let length = if byte == ESCAPE { escape_length(bytes).unwrap_or(bytes.len()) } else { 1 };
        text.extend(Some(byte).filter(|byte| !byte.is_ascii_control()));
        bytes = &bytes[length..];
    }
    Escaped(text.trim_ascii_end()).to_string()
}
