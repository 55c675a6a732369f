//! The parts of a transcript that a person typed, and the corrections in them.
//!
//! A script sends the line that the person meant, without the slips. So replay and `wpl learn` both
//! read a transcript with the erased characters and the erasing keys removed.

use super::{Entry, Kind};

/// The notes around what a person typed. They are parsed, so their wording is part of the format.
pub(crate) const TYPING_BEGINS: &str = "a person is at the terminal";
pub(crate) const TYPING_ENDS: &str = "the person has left the terminal";

const BACKSPACE: u8 = 0x08;
const DELETE: u8 = 0x7f;
const CTRL_U: u8 = 0x15;

/// Applies Backspace, Delete and Ctrl-U to the text before them. An entry may become empty.
pub(crate) fn apply_corrections(entries: &mut [Entry]) {
    // For each byte that can still be erased, the entry that ends with it.
    let (mut erasable, mut is_typed) = (Vec::new(), false);
    for index in 0..entries.len() {
        let Entry { kind, bytes, .. } = &mut entries[index];
        match kind {
            Kind::Sent if is_typed => {
                for key in std::mem::take(bytes) {
                    press(key, index, entries, &mut erasable);
                }
                continue;
            }
            Kind::Received if !bytes.contains(&b'\n') => continue,
            Kind::Note if bytes == TYPING_BEGINS.as_bytes() => is_typed = true,
            Kind::Note if bytes == TYPING_ENDS.as_bytes() => is_typed = false,
            Kind::Opened => is_typed = false,
            _ => {}
        }
        erasable.clear();
    }
}

fn press(key: u8, index: usize, entries: &mut [Entry], erasable: &mut Vec<usize>) {
    let can_erase = !erasable.is_empty();
    let mut erase = || entries[erasable.pop()?].bytes.pop();
    match key {
        // A character in UTF-8 goes together with its continuation bytes.
        BACKSPACE | DELETE if can_erase => while matches!(erase(), Some(0x80..=0xbf)) {},
        CTRL_U if can_erase => while erase().is_some() {},
        _ => {
            let keys = &mut entries[index].bytes;
            keys.push(key);
            // After Tab, a cursor key or the like, only the device knows what the line holds.
            if key.is_ascii_control() || keys.contains(&0x1b) {
                erasable.clear();
            } else {
                erasable.push(index);
            }
        }
    }
}
