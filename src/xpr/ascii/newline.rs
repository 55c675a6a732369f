//! Rewrites the line ends of a stream.

/// Turns each CR, LF or CRLF into one chosen line end, however the stream is split.
#[derive(Clone, Copy)]
pub(super) struct Newlines {
    end: Option<&'static [u8]>,
    after_return: bool,
}

impl Newlines {
    pub const NAMES: &[&str] = &["keep", "cr", "lf", "crlf"];

    pub fn named(name: &str) -> Self {
        let end: Option<&[u8]> = match name {
            "cr" => Some(b"\r"),
            "lf" => Some(b"\n"),
            "crlf" => Some(b"\r\n"),
            _ => None,
        };
        Self { end, after_return: false }
    }

    pub fn convert(&mut self, bytes: &[u8]) -> Vec<u8> {
        let Some(end) = self.end else { return bytes.to_vec() };
        let mut converted = Vec::with_capacity(bytes.len());
        for &byte in bytes {
            match (byte, std::mem::replace(&mut self.after_return, byte == b'\r')) {
                (b'\n', true) => {}
                (b'\r' | b'\n', _) => converted.extend(end),
                _ => converted.push(byte),
            }
        }
        converted
    }
}
