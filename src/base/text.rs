//! Helpers for reading the text files that users give us.

/// Removes the UTF-8 byte-order mark with which some editors start a file.
pub(crate) fn without_byte_order_mark(text: &[u8]) -> &[u8] {
    text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text)
}

/// Splits a file that may come from DOS at each CR, LF and Ctrl-Z. Empty lines are left out.
pub(crate) fn dos_lines(file: &[u8]) -> impl Iterator<Item = &[u8]> {
    let lines = without_byte_order_mark(file).split(|byte| b"\r\n\x1a".contains(byte));
    lines.filter(|line| !line.is_empty())
}
