//! Parses a chat script into steps. All of it is checked before anything is sent.

use std::io::Read;
use std::path::Path;

use super::escapes::{Substitutions, plain};
use super::{DEFAULT_TIMEOUT, Stop};
use crate::base::escape::{Escaped, quoted};
use crate::base::limits::MIB;
use crate::base::text::without_byte_order_mark;

/// The limit for a script, and for a file that is sent.
const MAX_FILE_BYTES: usize = MIB;
/// The limit for a string that is looked for.
pub(super) const MAX_STRING_BYTES: usize = 1024;

#[derive(Debug, PartialEq)]
pub(crate) enum Step {
    /// Strings to expect, each with the string to send if it times out. The first that arrives ends
    /// the step.
    Expect(Vec<(Vec<u8>, Option<Vec<u8>>)>),
    /// A string whose escapes have not been decoded, because it may name a file.
    Send(Vec<u8>),
    Abort(Vec<u8>),
    ClearAbort(Vec<u8>),
    Report(Vec<u8>),
    ClearReport(Vec<u8>),
    Say(Vec<u8>),
    Timeout(u32),
    Echo(bool),
    HangUp(bool),
}

pub(super) fn read_file(path: &Path) -> Result<Vec<u8>, Stop> {
    let refuse = |reason: String| {
        Stop::usage(format!("{}: {reason}", Escaped(path.as_os_str().as_encoded_bytes())))
    };
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes));
    match read.map_err(|error| refuse(error.to_string()))? {
        ..=MAX_FILE_BYTES => Ok(bytes),
        _ => Err(refuse(format!("it is larger than {} MiB", MAX_FILE_BYTES / MIB))),
    }
}

pub(crate) fn load(path: &Path, substitutions: &Substitutions) -> Result<Vec<Step>, Stop> {
    parse_file(&read_file(path)?, &path.display().to_string(), substitutions)
}

pub(super) fn parse_file(
    bytes: &[u8],
    name: &str,
    substitutions: &Substitutions,
) -> Result<Vec<Step>, Stop> {
    let decoded = crate::lang::decode_utf16(bytes).map(String::into_bytes);
    let bytes = decoded.as_deref().unwrap_or(bytes);
    let bytes = without_byte_order_mark(bytes);
    let bytes = bytes.strip_suffix(b"\x1a").unwrap_or(bytes);
    let line_end = if bytes.contains(&b'\n') { b'\n' } else { b'\r' };
    let mut words = Vec::new();
    for (mut line, number) in bytes.split(|byte| *byte == line_end).zip(1..) {
        let refuse = |reason| Stop::usage(format!("{name}:{number}: {reason}"));
        if line.contains(&0) {
            return Err(refuse("the line has a NUL byte, so this is not a chat script"));
        }

        if line.starts_with(b"#") {
            continue;
        }
        while let [_, ..] = line.trim_ascii_start() {
            let word;
            (word, line) = first_word(line.trim_ascii_start())
                .ok_or_else(|| refuse("a quote is not closed"))?;
            words.push(word.to_vec());
        }
    }
    parse_words(words, substitutions)
}

/// Returns the first word without its quotes, and the rest of the line.
fn first_word(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let [quote @ (b'"' | b'\''), rest @ ..] = line else {
        return Some(
            line.split_at(line.iter().position(u8::is_ascii_whitespace).unwrap_or(line.len())),
        );
    };
    split_unescaped(rest, *quote)
}

/// Splits at the first `separator` that no backslash precedes.
fn split_unescaped(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let mut is_escaped = false;
    let at = text.iter().position(|byte| {
        let was_escaped = is_escaped;
        is_escaped = !was_escaped && *byte == b'\\';
        !was_escaped && *byte == separator
    })?;
    Some((&text[..at], &text[at + 1..]))
}

pub(crate) fn parse_words(
    words: impl IntoIterator<Item = Vec<u8>>,
    substitutions: &Substitutions,
) -> Result<Vec<Step>, Stop> {
    let sought = |text: &[u8]| match plain(text, substitutions) {
        long if long.len() > MAX_STRING_BYTES => {
            Err(Stop::usage(format!("{} is longer than {MAX_STRING_BYTES} bytes", quoted(long))))
        }
        text => Ok(text),
    };
    let (mut words, mut steps) = (words.into_iter(), Vec::new());
    while let Some(first) = words.next() {
        let second = words.next();
        let value = second.as_deref().unwrap_or_default();
        let keyword = match first.as_slice() {
            b"ABORT" => Step::Abort(sought(value)?),
            b"CLR_ABORT" => Step::ClearAbort(sought(value)?),
            b"REPORT" => Step::Report(sought(value)?),
            b"CLR_REPORT" => Step::ClearReport(sought(value)?),
            b"SAY" => Step::Say(plain(value, substitutions)),
            b"TIMEOUT" => Step::Timeout(seconds(&plain(value, substitutions))),
            b"ECHO" => Step::Echo(value == b"ON"),
            b"HANGUP" => Step::HangUp(value != b"OFF"),
            _ => {
                let mut parts = alternatives(&first).into_iter();
                let mut tries = Vec::new();
                while let Some(expected) = parts.next() {
                    tries.push((sought(expected)?, parts.next().map(<[u8]>::to_vec)));
                }
                steps.push(Step::Expect(tries));
                steps.extend(second.map(Step::Send));
                continue;
            }
        };
        steps.extend(second.map(|_| keyword));
    }
    Ok(steps)
}

/// Splits `expect-send-expect` at its dashes. A final dash adds nothing.
fn alternatives(mut text: &[u8]) -> Vec<&[u8]> {
    let mut parts = Vec::new();
    while !text.is_empty() {
        let part;
        (part, text) = split_unescaped(text, b'-').unwrap_or((text, &[]));
        parts.push(part);
    }
    parts
}

/// Reads the digits that a timeout starts with. Without any, it is the default.
pub(crate) fn seconds(text: &[u8]) -> u32 {
    let digits = text.trim_ascii().split(|byte| !byte.is_ascii_digit()).next().unwrap_or_default();
    String::from_utf8_lossy(digits).parse().unwrap_or(DEFAULT_TIMEOUT)
}
