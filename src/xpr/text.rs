//! Converts received text to local form: CR LF becomes LF, and Ctrl-Z ends the text.

const CTRL_Z: u8 = 0x1a;

#[derive(Debug, Default)]
pub(super) struct LocalText {
    /// A CR whose meaning depends on the next byte.
    held_cr: bool,
    ended: bool,
}

impl LocalText {
    pub fn convert(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut text = Vec::with_capacity(bytes.len() + 1);
        for &byte in bytes {
            self.ended |= byte == CTRL_Z;
            if self.ended {
                break;
            }
            if std::mem::replace(&mut self.held_cr, byte == b'\r') && byte != b'\n' {
                text.push(b'\r');
            }
            if !self.held_cr {
                text.push(byte);
            }
        }
        text
    }

    /// Returns the bytes that are still to be written at the end of the file.
    pub fn rest(&self) -> &'static [u8] {
        if self.held_cr { b"\r" } else { b"" }
    }
}
