//! Escapes bytes so that they are safe to show in logs, listings and messages.

use std::fmt::{self, Write};

/// The maximum number of bytes of a value that a message quotes.
const QUOTED_BYTES: usize = 120;

/// Displays bytes with WPL's escapes in place of anything that a terminal would act on.
#[derive(Clone, Copy)]
pub(crate) struct Escaped<'a>(pub &'a [u8]);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hex = |f: &mut fmt::Formatter<'_>, bytes: &[u8]| {
            bytes.iter().try_for_each(|byte| write!(f, "\\x{byte:02x}"))
        };
        for chunk in self.0.utf8_chunks() {
            for character in chunk.valid().chars() {
                match character {
                    '\n' => f.write_str("\\n")?,
                    '\r' => f.write_str("\\r")?,
                    '\t' => f.write_str("\\t")?,
                    '\x1b' => f.write_str("\\e")?,
                    // XML cannot hold the last two.
                    _ if is_terminal_control(character)
                        || matches!(character, '\u{fffe}' | '\u{ffff}') =>
                    {
                        hex(f, character.encode_utf8(&mut [0; 4]).as_bytes())?;
                    }
                    _ => f.write_char(character)?,
                }
            }
            hex(f, chunk.invalid())?;
        }
        Ok(())
    }
}

/// Whether this is a control character, or a Unicode mark that reorders or breaks a displayed line.
pub(crate) fn is_terminal_control(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Returns the source of a regular expression that matches exactly these bytes.
pub(crate) fn for_regex(bytes: &[u8]) -> String {
    let escape = |&byte: &u8| match byte.is_ascii_alphanumeric() {
        true => char::from(byte).to_string(),
        false => format!("\\x{byte:02x}"),
    };
    bytes.iter().map(escape).collect()
}

/// Returns at most the first `max` bytes, escaped.
pub(crate) fn shortened(bytes: &[u8], max: usize) -> String {
    match bytes.split_at_checked(max) {
        Some((head, [_, ..])) => format!("{}...", Escaped(head)),
        _ => Escaped(bytes).to_string(),
    }
}

/// Returns the start of `bytes`, escaped, quoted and short enough for a message.
pub(crate) fn quoted(bytes: impl AsRef<[u8]>) -> String {
    let bytes = bytes.as_ref();
    match bytes.split_at_checked(QUOTED_BYTES) {
        Some((head, [_, ..])) => format!("\"{}\"...", Escaped(head)),
        _ => format!("\"{}\"", Escaped(bytes)),
    }
}

/// Returns the end of `bytes`, escaped, quoted and short enough for a message.
pub(crate) fn quoted_tail(bytes: &[u8]) -> String {
    match bytes.len().saturating_sub(QUOTED_BYTES) {
        0 => quoted(bytes),
        cut => format!("...{}", quoted(&bytes[cut..])),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_terminal_control_is_escaped() {
        let shown = Escaped(b"\x1b[2J\r\n\x00\xff caf\xc3\xa9 \xc2\x9b").to_string();
        assert_eq!(shown, r"\e[2J\r\n\x00\xff café \xc2\x9b");
    }

    #[test]
    fn long_values_are_cut() {
        let long = [b"a".repeat(500), b"z".repeat(500)].concat();
        assert_eq!(quoted(&long), format!("\"{}\"...", "a".repeat(120)));
        assert_eq!(quoted_tail(&long), format!("...\"{}\"", "z".repeat(120)));
    }
}
