//! Cuts a modem's output into frames: a line, with the text or PDU of a message if it has one.

use std::time::Duration;

use memchr::memmem;

use super::Modem;
use super::reply::{self, Reply, fields, name_of};
use crate::base::fault::Result;
use crate::base::time::{Deadline, Time};
use crate::line::{LINE_ENDS, Line, Report};
use crate::pattern::Pattern;

/// The longest pause within a modem's output, other than in the middle of a message.
pub(super) const PAUSE: Time = Time::For(Duration::from_millis(100));
/// The longest pause in the middle of a message.
const MESSAGE_PAUSE: Time = Time::seconds(1);
/// The number of lines that are still read after a deadline, so that a flood cannot prolong a wait.
const MAX_LATE_LINES: usize = 256;

#[derive(Debug)]
pub(super) struct Frame {
    pub line: Vec<u8>,
    pub reply: Reply,
    /// An empty line came before it, as one does before each response and report.
    pub is_set_apart: bool,
    pub payload: Option<Vec<u8>>,
    /// The payload has no stated length and ended at an empty line, so it may go on after that.
    pub may_continue: bool,
}

impl Frame {
    /// Returns the line, with a numeric `ERROR` spelled out.
    pub fn into_result(self) -> Vec<u8> {
        if self.line == b"4" { b"ERROR".to_vec() } else { self.line }
    }
}

/// Reads frames until a deadline.
pub(super) struct FrameReader<'a> {
    modem: Modem<'a>,
    pub deadline: Deadline,
    late_lines: usize,
    /// A command is in progress, so a number may be its response, and a result code may follow a
    /// message.
    pub is_in_command: bool,
    /// The text with which the modem will ask for a payload.
    pub prompt: Option<&'a [u8]>,
}

/// How a message's payload is delimited (3GPP TS 27.005).
#[derive(Clone, Copy, Debug, PartialEq)]
enum PayloadKind {
    /// One line of hexadecimal digits.
    Pdu,
    /// Any bytes. The header states their number only after `AT+CSDH=1`.
    Text { length: Option<usize> },
    /// The rest of a quoted string that has line ends in it.
    Quoted,
}

/// Returns a line to the input if a read of what follows it is cancelled.
struct Unfinished<'a>(&'a Line, &'a [u8]);

impl Drop for Unfinished<'_> {
    fn drop(&mut self) {
        self.0.unread(&[b"\r\n", self.1, b"\r\n"].concat());
    }
}

impl<'a> Modem<'a> {
    pub(super) fn frames_until(self, deadline: Deadline) -> FrameReader<'a> {
        self.line.withdraw_reports();
        FrameReader { modem: self, deadline, late_lines: 0, is_in_command: false, prompt: None }
    }
}

impl FrameReader<'_> {
    /// Returns the next frame, or `None` at the deadline.
    pub async fn next(&mut self) -> Result<Option<Frame>> {
        let Some(mut frame) = self.next_line().await? else { return Ok(None) };
        if let Some(kind) = payload_after(&frame.line) {
            let unfinished = Unfinished(self.modem.line, &frame.line);
            let payload = self.payload(kind).await;
            std::mem::forget(unfinished);
            (frame.payload, frame.may_continue) = payload?;
        }
        Ok(Some(frame))
    }

    async fn next_line(&mut self) -> Result<Option<Frame>> {
        let Modem { line, abort_on, .. } = self.modem;
        let ends: Vec<_> =
            LINE_ENDS.iter().cloned().chain(self.prompt.map(Pattern::literal)).collect();
        let (mut is_set_apart, mut seen) = (false, Vec::new());
        while self.late_lines < MAX_LATE_LINES && seen.len() <= Report::MAX_BYTES {
            self.late_lines += usize::from(self.deadline.has_passed());
            tokio::task::consume_budget().await;
            let Some(end) = line.find(&ends, abort_on, self.deadline).await? else { break };
            seen.extend(end.before);
            let (text, ends_with_cr) = (reply::trimmed(&seen).to_vec(), end.text == b"\r");
            let reply = match (end.pattern < LINE_ENDS.len(), text.is_empty()) {
                (false, true) => Reply::Prompt,
                (false, false) => {
                    seen.extend(end.text);
                    continue;
                }
                (true, true) => {
                    (is_set_apart, seen) = (true, Vec::new());
                    continue;
                }
                (true, false) => match Reply::numeric(&text).filter(|_| ends_with_cr) {
                    Some(code) if !(self.is_in_command && self.line_feed_follows().await?) => {
                        is_set_apart = true;
                        code
                    }
                    _ => {
                        if ends_with_cr {
                            line.skip_line_feed();
                        }
                        Reply::read(&text)
                    }
                },
            };
            return Ok(Some(Frame {
                line: text,
                reply,
                is_set_apart,
                payload: None,
                may_continue: false,
            }));
        }
        line.unread(&seen);
        Ok(None)
    }

    async fn line_feed_follows(&self) -> Result<bool> {
        let peek = |unread: &[u8]| unread.first().map(|next| (0, matches!(next, b'\r' | b'\n')));
        Ok(self.modem.line.read_with(PAUSE.deadline(), peek).await?.unwrap_or(false))
    }

    /// Reads a payload, and returns whether it may go on.
    async fn payload(&self, kind: PayloadKind) -> Result<(Option<Vec<u8>>, bool)> {
        let line = self.modem.line;
        loop {
            let (count, tail) = (line.unread_count(), line.peek_unread(1));
            let pause = if tail == b"\n" { PAUSE } else { MESSAGE_PAUSE };
            let take = |is_silent: bool| {
                move |unread: &[u8]| {
                    let (length, may_continue) =
                        payload_end(kind, unread, self.is_in_command, is_silent)?;
                    let line_end = if unread[length..].starts_with(b"\r\n") { 2 } else { 0 };
                    Some((length + line_end, (Some(unread[..length].to_vec()), may_continue)))
                }
            };
            if let Some(found) = line.read_with(Time::seconds(0).deadline(), take(false)).await? {
                return Ok(found);
            }
            let has_grown = |unread: &[u8]| (unread.len() > count).then_some((0, ()));
            if line.read_with(pause.deadline(), has_grown).await?.is_none() {
                let found = line.read_with(Time::seconds(0).deadline(), take(true)).await?;
                return Ok(found.unwrap_or_default());
            }
        }
    }
}

/// Returns the kind of payload that follows this line, if any does.
fn payload_after(line: &[u8]) -> Option<PayloadKind> {
    let name = name_of(line)?;
    let values = line[name.len()..].strip_prefix(b":")?.trim_ascii();
    if name == b"+CUSD" {
        return (memchr::memchr_iter(b'"', values).count() % 2 == 1).then_some(PayloadKind::Quoted);
    }
    // A value in brackets answers `=?`.
    if !matches!(name, b"+CMT" | b"+CMGR" | b"+CMGL" | b"+CDS" | b"+CBM")
        || values.starts_with(b"(")
    {
        return None;
    }
    let fields = fields(values);
    let last = fields.last().and_then(|last| str::from_utf8(last).ok()?.parse::<u16>().ok());
    match (name, fields.len(), last) {
        (_, ..=4, Some(0)) => None,
        (_, ..=4, Some(_)) => Some(PayloadKind::Pdu),
        (b"+CDS", ..) => None,
        (b"+CBM", ..) => Some(PayloadKind::Text { length: None }),
        (.., length) => Some(PayloadKind::Text { length: length.map(usize::from) }),
    }
}

/// Returns the length of the payload that `unread` starts with, and whether it may go on, once that
/// is known.
fn payload_end(
    kind: PayloadKind,
    unread: &[u8],
    is_in_command: bool,
    is_silent: bool,
) -> Option<(usize, bool)> {
    let is_over = is_silent || unread.len() > Report::MAX_BYTES;
    let unread = &unread[..unread.len().min(Report::MAX_BYTES)];
    let mut line_ends = memmem::find_iter(unread, b"\r\n");
    let end = match kind {
        PayloadKind::Pdu => line_ends.next(),
        PayloadKind::Quoted => line_ends.find(|at| unread[..*at].contains(&b'"')),
        PayloadKind::Text { length: Some(length) } if length + 2 > unread.len() && !is_over => {
            return None;
        }
        PayloadKind::Text { length: Some(length) }
            if unread.get(length..length + 2) == Some(b"\r\n") =>
        {
            Some(length)
        }
        PayloadKind::Text { .. } => {
            let next = line_ends.find(|at| starts_frame(&unread[at + 2..], is_in_command));
            if next.is_some() {
                return next.map(|at| (at, true));
            }
            None
        }
    };
    let all = || {
        // A numeric result code has no empty line before it, and no LF after it.
        let last_line = memmem::rfind(unread, b"\r\n").filter(|at| match &unread[at + 2..] {
            [code @ .., b'\r'] => Reply::numeric(code).is_some(),
            rest => rest.is_empty(),
        });
        last_line.unwrap_or(unread.len())
    };
    end.or_else(|| is_over.then(all)).map(|length| (length, false))
}

/// Whether a text of unknown length can end before `rest`.
fn starts_frame(rest: &[u8], is_in_command: bool) -> bool {
    match rest.strip_prefix(b"\r\n") {
        Some([]) => false,
        Some(_) if is_in_command => true,
        // With no command to answer, only another report can follow. A ring will be repeated.
        Some(line) => name_of(line).is_some_and(|name| {
            line.get(name.len()) == Some(&b':') && !matches!(name, b"+CRING" | b"+CLIP" | b"+CNAP")
        }),
        None => is_in_command && rest.starts_with(b"+CMGL: "),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_header_says_how_its_payload_is_delimited() {
        let text = |length| Some(PayloadKind::Text { length });
        for (header, kind) in [
            ("+CMT: ,24", Some(PayloadKind::Pdu)),
            ("+CMGL: 1,0,\"a, b\",24", Some(PayloadKind::Pdu)),
            ("+CMT: \"1\",,\"26/01/02,03:04:05+00\"", text(None)),
            ("+CMT: \"1\",,\"26/01/02,03:04:05+00\",145,4,0,0,\"2\",145,7", text(Some(7))),
            ("+CMGR: 0,,0", None),
            ("+CMT: 1,2,3,4,18446744073709551615", text(None)),
            ("+CMGL: (0-4)", None),
            ("+CMTI: \"SM\",1", None),
            ("+CUSD: 0,\"Balance", Some(PayloadKind::Quoted)),
        ] {
            assert_eq!(payload_after(header.as_bytes()), kind, "{header}");
        }
    }
}
