//! The transcript file format: a header, then one line per entry with a time, a mark and the bytes.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;
use std::time::SystemTime;

use jiff::Timestamp;

use super::{CallEvent, Kind};
use crate::base::escape::{Escaped, quoted};
use crate::base::fault::{Failure, Fault};
use crate::base::limits::MIB;
use crate::base::text::without_byte_order_mark;

/// The first line of every file. The number changes if old readers would misread the rest.
pub(crate) const HEADER: &str = "# wpl transcript 1";
/// The prefix of a failed transfer's summary.
pub(crate) const FAILED_TRANSFER: &str = "failed: ";
/// The note in a session that a slave gave up before using it, to wait for another port.
pub(crate) const RELEASED_UNUSED: &str = "released unused, to wait for another port";
const NEWLINE_NOTE: &str = "newline, in hexadecimal:";
/// The maximum number of traffic bytes on one line.
const LINE_BYTES: usize = 512;

/// The largest transcript that can be loaded.
const FILE_BYTES: usize = 64 * MIB;

const KINDS: [Kind; 11] = [
    Kind::Received,
    Kind::Sent,
    Kind::Typed,
    Kind::Opened,
    Kind::Closed,
    Kind::Lost,
    Kind::Signal,
    Kind::Late,
    Kind::Transfer,
    Kind::Call,
    Kind::Note,
];

/// One line of a transcript.
#[derive(Debug, PartialEq)]
pub(crate) struct Entry {
    /// The line number in the file.
    pub line: usize,
    pub at: Timestamp,
    pub kind: Kind,
    pub bytes: Vec<u8>,
}

impl Entry {
    pub fn call(&self) -> Option<CallEvent> {
        (self.kind == Kind::Call).then(|| CallEvent::parse(&self.bytes)).flatten()
    }

    /// Returns whether the script switches the power on or off here, if it does either.
    pub fn power(&self) -> Option<bool> {
        let is_noted = |on: &bool| self.bytes == power_note(*on).as_bytes();
        [true, false].into_iter().find(|on| self.kind == Kind::Note && is_noted(on))
    }

    /// Returns the port's line ending, if this is the note that gives it.
    pub fn newline(&self) -> Option<Vec<u8>> {
        let digits = self.bytes.strip_prefix(NEWLINE_NOTE.as_bytes());
        hex::decode(digits.filter(|_| self.kind == Kind::Note)?.trim_ascii()).ok()
    }
}

/// Returns the note which says that the script switches the device's power.
pub(crate) const fn power_note(on: bool) -> &'static str {
    if on { "power on" } else { "power off" }
}

/// Returns the note which gives the bytes that `SendLine` adds.
pub(crate) fn newline_note(newline: &[u8]) -> String {
    format!("{NEWLINE_NOTE} {}", hex::encode(newline))
}

/// A line that cannot be parsed, and the reason.
#[derive(Debug, PartialEq)]
pub(crate) struct Malformed {
    pub line: usize,
    pub why: String,
}

/// Appends the transcript lines for `bytes` to `text`. Traffic is split after each line feed.
pub(crate) fn write(text: &mut Vec<u8>, at: SystemTime, kind: Kind, mut bytes: &[u8]) {
    let at = Timestamp::try_from(at).unwrap_or_default();
    let quote = if kind.is_traffic() { "\"" } else { "" };
    let prefix = format!("{at:.6} {} {quote}", char::from(kind as u8));
    while !bytes.is_empty() {
        let head = &bytes[..bytes.len().min(LINE_BYTES)];
        let length = match kind.is_traffic() {
            true => memchr::memchr(b'\n', head).map_or(head.len(), |end| end + 1),
            false => bytes.len(),
        };
        text.extend_from_slice(prefix.as_bytes());
        escape(text, &bytes[..length]);
        text.extend_from_slice(quote.as_bytes());
        text.push(b'\n');
        bytes = &bytes[length..];
    }
}

fn escape(text: &mut Vec<u8>, bytes: &[u8]) {
    let (line, end) = match bytes {
        [line @ .., b'\r', b'\n'] => (line, r"\r\n"),
        [line @ .., b'\n'] => (line, r"\n"),
        line => (line, ""),
    };
    // Most lines are plain up to their end. A test without an early exit is compiled to SIMD.
    if line.iter().fold(true, |all, byte| all & matches!(byte, b' '..=b'~') & (*byte != b'\\')) {
        text.extend_from_slice(line);
        return text.extend_from_slice(end.as_bytes());
    }
    for (index, part) in bytes.split(|byte| *byte == b'\\').enumerate() {
        if index > 0 {
            text.extend_from_slice(br"\\");
        }
        // Writing to memory cannot fail.
        let _ = write!(text, "{}", Escaped(part));
    }
}

/// Whether a file that starts with these bytes is a transcript, in any format version.
pub(crate) fn is_transcript(start: &[u8]) -> bool {
    let unnumbered = HEADER.trim_end_matches(|last: char| last.is_ascii_digit());
    without_byte_order_mark(start).starts_with(unnumbered.as_bytes())
}

/// Reads a file, with the corrections applied to the lines that a person typed. This function
/// blocks.
pub(crate) fn load(path: &Path) -> Result<Vec<Entry>, Failure> {
    let mut text = Vec::new();
    let read =
        File::open(path).and_then(|file| file.take(FILE_BYTES as u64 + 1).read_to_end(&mut text));
    if read.map_err(|error| Fault::NoPort.because(error.to_string()))? > FILE_BYTES {
        let limit = FILE_BYTES / MIB;
        return Err(Fault::Script.because(format!("a replay is limited to {limit} MiB")));
    }
    let mut entries = parse(&text)
        .map_err(|bad| Fault::Script.because(format!("line {}: {}", bad.line, bad.why)))?;
    super::typing::apply_corrections(&mut entries);
    Ok(entries)
}

/// Parses a whole transcript.
pub(crate) fn parse(text: &[u8]) -> Result<Vec<Entry>, Malformed> {
    let text = without_byte_order_mark(text);
    let mut lines = (1..).zip(text.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii_end));
    if lines.next().is_none_or(|(_, first)| first != HEADER.as_bytes()) {
        return Err(Malformed { line: 1, why: format!("a transcript starts with \"{HEADER}\"") });
    }
    lines
        .filter(|(_, text)| !text.is_empty() && !text.starts_with(b"#"))
        .map(|(line, text)| parse_entry(line, text).map_err(|why| Malformed { line, why }))
        .collect()
}

pub(super) fn parse_entry(line: usize, text: &[u8]) -> Result<Entry, String> {
    let mut fields = text.splitn(3, |byte| *byte == b' ');
    let mut field = || fields.next().unwrap_or_default();
    let (at, mark, rest) = (field(), field(), field());
    let at = str::from_utf8(at)
        .ok()
        .and_then(|at| at.parse().ok())
        .ok_or_else(|| format!("{} is not a time like 2030-01-31T12:00:00Z", quoted(at)))?;
    let kind = KINDS
        .into_iter()
        .find(|kind| mark == [*kind as u8])
        .ok_or_else(|| format!("{} is not a mark such as < or >", quoted(mark)))?;
    let bytes = match rest {
        _ if !kind.is_traffic() => rest.to_vec(),
        [b'"', inner @ .., b'"'] => unescape(inner)?,
        _ => return Err("the bytes must be in double quotes".into()),
    };
    Ok(Entry { line, at, kind, bytes })
}

fn unescape(mut text: &[u8]) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::with_capacity(text.len());
    loop {
        let mut coded = [0];
        let (byte, rest) = match text {
            [] => return Ok(bytes),
            [b'\\', b'n', rest @ ..] => (b'\n', rest),
            [b'\\', b'r', rest @ ..] => (b'\r', rest),
            [b'\\', b't', rest @ ..] => (b'\t', rest),
            [b'\\', b'e', rest @ ..] => (0x1b, rest),
            [b'\\', byte @ (b'\\' | b'"'), rest @ ..] => (*byte, rest),
            [b'\\', b'x', high, low, rest @ ..]
                if hex::decode_to_slice([*high, *low], &mut coded).is_ok() =>
            {
                (coded[0], rest)
            }
            [b'\\', ..] => {
                return Err(format!("{} is not an escape", quoted(&text[..text.len().min(4)])));
            }
            [byte, rest @ ..] => (*byte, rest),
        };
        bytes.push(byte);
        text = rest;
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use proptest::prelude::*;

    use super::*;

    #[test]
    fn traffic_is_quoted_and_escaped_a_line_at_a_time() {
        let at = SystemTime::UNIX_EPOCH + Duration::from_millis(1500);
        let mut text = Vec::new();
        write(&mut text, at, Kind::Received, b"\x1b[m\"a\\b\" caf\xc3\xa9\xff\r\n=> ");
        write(&mut text, at, Kind::Note, b"hello");
        let expected = r#"1970-01-01T00:00:01.500000Z < "\e[m"a\\b" café\xff\r\n"
1970-01-01T00:00:01.500000Z < "=> "
1970-01-01T00:00:01.500000Z * hello
"#;
        assert_eq!(String::from_utf8(text).unwrap(), expected);
    }

    #[test]
    fn a_bad_line_is_refused_with_its_number() {
        let at = "2030-01-31T12:00:00Z";
        for (line, why) in [
            ("noon < \"x\"".to_owned(), "not a time"),
            (format!("{at} ? \"x\""), "not a mark"),
            (format!("{at} < \"x"), "double quotes"),
            (format!("{at} < \"\\xZZ\""), "not an escape"),
        ] {
            let malformed = parse(format!("{HEADER}\r\n\r\n{line}").as_bytes()).unwrap_err();
            assert!(malformed.line == 3 && malformed.why.contains(why), "{malformed:?}");
        }
    }

    proptest! {
        #[test]
        fn any_bytes_are_read_back_exactly(bytes in prop::collection::vec(any::<u8>(), 0..700)) {
            let mut text = format!("{HEADER}\n").into_bytes();
            write(&mut text, SystemTime::now(), Kind::Sent, &bytes);
            let read: Vec<u8> = parse(&text).unwrap().into_iter().flat_map(|e| e.bytes).collect();
            prop_assert_eq!(read, bytes);
        }
    }
}
