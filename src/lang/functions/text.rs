//! Functions that measure, cut and build text.

use super::{Output, Topic, format, list_of, plain, range_at, text_of, text_or};
use crate::base::escape::is_terminal_control;
use crate::base::fault::Result;
use crate::base::limits::VALUE_BYTES;
use crate::lang::{ListBuilder, Value, check_size};
use crate::screen::Charset;

#[rustfmt::skip]
pub(super) const TOPIC: Topic = Topic { title: "Text", functions: &[
    plain("len", "value", len, "The number of bytes in a text, items in a list or keys in a map.")
        .with_random_access(),
    plain("upper", "text", upper, "The text with its ASCII letters in upper case."),
    plain("lower", "text", lower, "The text with its ASCII letters in lower case."),
    plain("trim", "text[, bytes]", trim,
        "The text without white space, or without any of these bytes, at either end."),
    plain("substr", "text, start[, count]", substr,
        "Up to `count` bytes from `start`, which counts from 1, or back from -1.")
        .with_random_access(),
    plain("join", "list[, separator]", join, "The items joined into one text, with the separator between them."),
    plain("lines", "text", lines, "A list of the lines, without their endings (CR, LF or CRLF)."),
    plain("repeat", "text, count", repeat, "The text, repeated `count` times."),
    plain("pad", "text, width[, byte]", pad,
        "The text padded to `width` bytes with spaces or that byte. A negative width pads at the \
         start. Longer text is not cut."),
    plain("format", "template[, value]...", format::format,
        "As C's printf: `%s %d %u %x %X %o %b %f %e %E %g %G %c %%`, with flags `-+0#` and space, \
        a width and a precision, either of which may be `*`. Integers have 64 bits. \
        `format('%04X', 255)` is `00FF`."),
    plain("printable", "text", printable,
        "The text without escape sequences, control bytes or line endings, so that it is safe to \
         show."),
    plain("rendered", "text", rendered,
        "A console's output as a person would read it: Backspace, CR and erasing are applied, \
         colours and spaces at the ends of lines are dropped, and LF is between the lines."),
    plain("ansi_art", "bytes, charset", ansi_art,
        "The contents of an `.ANS` file in code page 437, ready to send to a `cp437` or `utf8` \
         terminal. The SAUCE record is left out."),
    plain("basename", "path", basename,
        "What follows the last `/` or `\\`; empty for `.` and `..`. It cannot name another \
         folder."),
]};

const ESCAPE: u8 = 0x1b;
const BELL: u8 = 0x07;

fn rendered(arguments: &[&Value]) -> Result<Value> {
    let text = crate::screen::rendered(&arguments[0].to_bytes(), VALUE_BYTES);
    check_size(text.len()).map(|()| text.into())
}

fn ansi_art(arguments: &[&Value]) -> Result<Value> {
    let charset = match &text_of(arguments[1])?.to_ascii_lowercase()[..] {
        b"cp437" => Charset::Cp437,
        b"utf8" => Charset::Utf8,
        _ => return Err(arguments[1].is_not("`cp437` or `utf8`")),
    };
    let shown = crate::screen::ansi_art(&text_of(arguments[0])?, charset);
    check_size(shown.len()).map(|()| shown.into())
}

fn len(arguments: &[&Value]) -> Result<Value> {
    Ok(match arguments[0] {
        Value::List(list) => list.len(),
        Value::Map(map) => map.len(),
        other => text_of(other)?.len(),
    }
    .into())
}

fn upper(arguments: &[&Value]) -> Result<Value> {
    Ok(text_of(arguments[0])?.to_ascii_uppercase().into())
}

fn lower(arguments: &[&Value]) -> Result<Value> {
    Ok(text_of(arguments[0])?.to_ascii_lowercase().into())
}

fn trim(arguments: &[&Value]) -> Result<Value> {
    let text = text_of(arguments[0])?;
    let mut unwanted = [false; 256];
    for &byte in text_or(arguments.get(1).copied(), b" \t\r\n\x0b\x0c")?.iter() {
        unwanted[usize::from(byte)] = true;
    }
    let wanted = |byte: &u8| !unwanted[usize::from(*byte)];
    let start = text.iter().position(wanted).unwrap_or(0);
    let end = text.iter().rposition(wanted).map_or(0, |last| last + 1);
    Ok(text[start..end].into())
}

fn substr(arguments: &[&Value]) -> Result<Value> {
    let text = text_of(arguments[0])?;
    Ok(text[range_at(text.len(), arguments[1], arguments.get(2).copied())?].into())
}

fn join(arguments: &[&Value]) -> Result<Value> {
    let separator = text_or(arguments.get(1).copied(), b"")?;
    let mut joined = Output::default();
    for (index, item) in list_of(arguments[0])?.iter().enumerate() {
        if index > 0 {
            joined.push(&separator)?;
        }
        joined.push(&item.to_bytes())?;
    }
    Ok(joined.into())
}

fn lines(arguments: &[&Value]) -> Result<Value> {
    let text = text_of(arguments[0])?;
    let mut lines = ListBuilder::default();
    let mut rest = &text[..];
    while !rest.is_empty() {
        let (line, end) = rest.split_at(memchr::memchr2(b'\r', b'\n', rest).unwrap_or(rest.len()));
        lines.push(line.into())?;
        rest = end.strip_prefix(b"\r\n").or(end.get(1..)).unwrap_or_default();
    }
    Ok(Value::List(lines.into()))
}

fn repeat(arguments: &[&Value]) -> Result<Value> {
    let (text, count) = (text_of(arguments[0])?, arguments[1].to_length()?);
    check_size(text.len().saturating_mul(count))?;
    Ok(if text.is_empty() { Vec::new() } else { text.repeat(count) }.into())
}

fn pad(arguments: &[&Value]) -> Result<Value> {
    let (text, width) = (text_of(arguments[0])?, arguments[1].to_int()?);
    let [filler] = *text_or(arguments.get(2).copied(), b" ")? else {
        return Err(arguments[2].is_not("one byte"));
    };
    let missing =
        usize::try_from(width.unsigned_abs()).unwrap_or(usize::MAX).saturating_sub(text.len());
    let (before, after) = if width < 0 { (missing, 0) } else { (0, missing) };
    let mut padded = Output::default();
    padded.fill(filler, before)?;
    padded.push(&text)?;
    padded.fill(filler, after)?;
    Ok(padded.into())
}

fn printable(arguments: &[&Value]) -> Result<Value> {
    let text = text_of(arguments[0])?;
    let mut kept = Vec::new();
    for (index, part) in text.split(|&byte| byte == ESCAPE).enumerate() {
        let part = if index == 0 { part } else { after_sequence(part) };
        for chunk in part.utf8_chunks() {
            kept.extend_from_slice(chunk.valid().replace(is_terminal_control, "").as_bytes());
            // The bytes below 0xA0 are the C1 controls of eight-bit terminals.
            kept.extend(chunk.invalid().iter().filter(|&&byte| byte >= 0xa0));
        }
    }
    Ok(kept.into())
}

/// Given the bytes after an ESC, returns those that follow the escape sequence.
fn after_sequence(bytes: &[u8]) -> &[u8] {
    let (body, is_last): (_, fn(&u8) -> bool) = match bytes {
        [b'[', body @ ..] => (body, |byte| !(0x20..0x40).contains(byte)),
        [b']' | b'P' | b'X' | b'^' | b'_', body @ ..] => (body, |&byte| byte == BELL),
        _ => (bytes, |byte| !(0x20..0x30).contains(byte)),
    };
    body.iter().position(is_last).map_or(&[], |last| &body[last + 1..])
}

fn basename(arguments: &[&Value]) -> Result<Value> {
    let path = text_of(arguments[0])?;
    let name = &path[memchr::memrchr2(b'/', b'\\', &path).map_or(0, |last| last + 1)..];
    Ok(if matches!(name, b"." | b"..") { "".into() } else { name.into() })
}

#[cfg(test)]
mod tests {
    use super::super::testing::{call, check};

    #[test]
    fn text_is_measured_and_cut_by_bytes_from_one() {
        check(&[
            (r#"len("é")"#, "2"),
            (r#"len({"a": 1})"#, "1"),
            (r#"upper("é-a")"#, "é-A"),
            (r#"lower(["A"])"#, "SCRIPT: a list is not text"),
            (r#"trim(" a b\r\n")"#, "a b"),
            (r#"trim("   ")"#, ""),
            (r#"trim("0120", "0")"#, "12"),
            (r#"substr("hello", 2, 3)"#, "ell"),
            (r#"substr("hello", -2)"#, "lo"),
            (r#"substr("hello", 9)"#, ""),
            (r#"substr("hello", 0)"#, "SCRIPT: positions count from 1, or back from -1"),
            (r#"lines("a\r\nb\r\rc\n")"#, r#"["a","b","","c"]"#),
        ]);
    }

    #[test]
    fn text_is_built_within_the_limit() {
        check(&[
            (r#"join([1, "b"], ", ")"#, "1, b"),
            (r#"repeat("ab", 2)"#, "abab"),
            (r#"repeat("ab", 99999999999)"#, "SCRIPT: a value may hold at most 64 MiB"),
            (r#"pad("ab", 4)"#, "ab  "),
            (r#"pad(7, -3, "0")"#, "007"),
            (r#"pad("long", 2)"#, "long"),
        ]);
    }

    #[test]
    fn a_callers_text_is_made_harmless() {
        check(&[
            (r#"printable("\u001b[1;31mred\u001b[0m\r\n é\u009b")"#, "red é"),
            (r#"printable("a\u001b]0;title\u0007b\u001b]0;t\u001b\\c\u001b(Bd\u001b[")"#, "abcd"),
            (r#"basename("../../etc\\passwd")"#, "passwd"),
            (r#"basename("a/..")"#, ""),
        ]);
        assert_eq!(call("printable", &[b"\x9b\xb0"[..].into()]), Ok(b"\xb0"[..].into()));
    }
}
