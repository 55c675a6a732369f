//! Tells the lines of a command's response from the reports that arrived among them.
//!
//! A line that has the command's name belongs to it, and one with another name does not. A line
//! without a name belongs to it unless it comes before the named lines.

use std::ops::Range;

use super::Modem;
use super::caller_id;
use super::frames::Frame;
use super::reply::{Reply, name_of};

/// The reports without a name, as far as they are known. Where a response has no name either,
/// nothing else tells the two apart.
const BARE_REPORTS: [&str; 12] = [
    "RDY",
    "APP RDY",
    "START",
    "SMS Ready",
    "Call Ready",
    "SMS DONE",
    "PB DONE",
    "NORMAL POWER DOWN",
    "WIFI ",
    "VOICE CALL:",
    "MISSED_CALL:",
    "CLOSED",
];

/// The frames that have arrived during a command. Those that are still here when it is dropped are
/// kept as reports.
pub(super) struct Received<'a> {
    modem: Modem<'a>,
    /// The command, in upper case.
    command: Vec<u8>,
    pub frames: Vec<Frame>,
}

impl<'a> Received<'a> {
    pub fn new(modem: Modem<'a>, command: &[u8]) -> Self {
        Self { modem, command: command.to_ascii_uppercase(), frames: Vec::new() }
    }

    /// Whether the line has the name of the command, or of one of the commands on its line.
    pub fn is_named_in_command(&self, line: &[u8]) -> bool {
        name_of(line).is_some_and(|name| self.command_names().any(|own| own == name))
    }

    pub fn has_response_in(&self, frames: Range<usize>) -> bool {
        self.frames[frames].iter().any(|frame| self.is_named_in_command(&frame.line))
    }

    fn command_names(&self) -> impl Iterator<Item = &[u8]> {
        (2..self.command.len()).filter_map(|at| name_of(&self.command[at..]))
    }

    /// Whether a word of the line's is part of the command's name, as in `SHUT OK` for
    /// `AT+CIPSHUT`.
    pub fn is_about_command(&self, word: &[u8]) -> bool {
        word.len() > 2 && self.command_names().any(|name| name.ends_with(word))
    }

    /// Takes these frames to be more of the payload of the frame before them.
    pub fn extend_payload(&mut self, frames: Range<usize>) {
        let message = frames.start - 1;
        for frame in self.frames.drain(frames).collect::<Vec<_>>() {
            let payload = self.frames[message].payload.get_or_insert_default();
            payload.extend(if frame.is_set_apart { &b"\r\n\r\n"[..] } else { b"\r\n" });
            payload.extend(frame.line);
            payload
                .extend(frame.payload.iter().flat_map(|more| [b"\r\n", more.as_slice()].concat()));
        }
    }

    /// Returns the lines of the response among the first `count` frames.
    pub fn into_response(mut self, count: usize) -> Vec<Vec<u8>> {
        let belongs = self.classify(&self.frames[..count]);
        let (mut belongs, mut lines) = (belongs.into_iter(), Vec::new());
        self.frames.retain_mut(|frame| {
            let belongs = belongs.next().unwrap_or(false);
            if belongs {
                lines.push(std::mem::take(&mut frame.line));
                let payload = frame.payload.take().unwrap_or_default();
                let rows = payload.split(|byte| matches!(byte, b'\r' | b'\n'));
                lines.extend(rows.filter(|row| !row.is_empty()).map(<[u8]>::to_vec));
            }
            !belongs
        });
        lines
    }

    fn classify(&self, frames: &[Frame]) -> Vec<bool> {
        let is_own = |frame: &Frame| self.is_named_in_command(&frame.line) && !is_caller_id(frame);
        // Some modems answer under a longer name, such as `+ICCID` for `AT+CCID`.
        let is_similar = |frame: &Frame| {
            let name = name_of(&frame.line).unwrap_or_default();
            self.command_names().any(|own| name.ends_with(&own[1..]) && name[0] == own[0])
        };
        let first_named = frames.iter().position(is_own);
        let (mut last_belongs, mut is_in_message) = (false, false);
        let belongs = |(index, frame): (usize, &Frame)| {
            last_belongs = match name_of(&frame.line) {
                _ if is_in_message => true,
                _ if is_own(frame) => true,
                _ if frame.payload.is_some() || is_caller_id(frame) => false,
                _ if matches!(frame.reply, Reply::Ring | Reply::NoConnect(_)) => false,
                _ if last_belongs && !frame.is_set_apart => true,
                // `AT+CLAC` lists names.
                Some(_) if self.command.ends_with(b"+CLAC") && !frame.line.contains(&b':') => true,
                Some(_) => first_named.is_none() && is_similar(frame),
                None if BARE_REPORTS.iter().any(|report| is_report(&frame.line, report)) => false,
                None => first_named.is_none_or(|first| index > first),
            };
            is_in_message |= last_belongs && frame.may_continue;
            last_belongs
        };
        frames.iter().enumerate().map(belongs).collect()
    }
}

impl Drop for Received<'_> {
    fn drop(&mut self) {
        self.frames.drain(..).for_each(|frame| self.modem.note_unsolicited(frame));
    }
}

fn is_caller_id(frame: &Frame) -> bool {
    caller_id::is_unmistakable(&frame.line) && caller_id::parse(&frame.line).is_some()
}

/// Compares a line with a report, or with its start if that ends with a space or a colon.
fn is_report(line: &[u8], report: &str) -> bool {
    line == report.as_bytes() || report.ends_with([' ', ':']) && line.starts_with(report.as_bytes())
}
