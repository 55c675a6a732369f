//! The names of received files: made safe, numbered when taken, and hidden while partial.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use crate::base::escape::steers_terminal;

/// The longest name that file systems take.
const LONGEST: usize = 255;
/// What follows a later dot than this is too long to be an extension.
const LONGEST_EXTENSION: usize = 16;
/// The most folders that a peer's name may make.
const DEEPEST: usize = 16;
const PARTIAL_SUFFIX: &str = ".wpl-part";

/// A relative path that leads only downwards, and names nothing hidden.
#[derive(Clone, Debug)]
pub(in crate::slave::transfer) struct SafeName {
    pub(super) folders: PathBuf,
    file: Vec<u8>,
}

impl SafeName {
    pub fn new(given: &[u8], keeps_folders: bool) -> Self {
        let given = match given {
            [drive, b':', b'\\' | b'/', rest @ ..] if drive.is_ascii_alphabetic() => rest,
            _ => given,
        };
        let mut parts = given
            .split(|byte| matches!(byte, b'/' | b'\\'))
            .filter(|part| !matches!(*part, b"" | b"." | b".."))
            .map(harmless);
        let file = parts.next_back().unwrap_or_else(|| b"unnamed".to_vec());
        let depth = if keeps_folders { DEEPEST } else { 0 };
        Self { folders: parts.take(depth).map(OsString::from_vec).collect(), file }
    }

    pub fn path(&self) -> PathBuf {
        self.folders.join(self.numbered(0))
    }

    /// The file's own name for 0, then `report.1.csv` and so on.
    pub(super) fn numbered(&self, number: u32) -> OsString {
        let mark = if number == 0 { String::new() } else { format!(".{number}") };
        OsString::from_vec(with_mark(&self.file, &mark))
    }

    /// `.report.csv.wpl-part` for 0, then `.report.csv.wpl-part1` and so on.
    pub(super) fn partial(&self, number: u32) -> OsString {
        let suffix = match number {
            0 => PARTIAL_SUFFIX.to_owned(),
            _ => format!("{PARTIAL_SUFFIX}{number}"),
        };
        let name = shortened(&self.file, LONGEST - 1 - suffix.len());
        OsString::from_vec([b".", name, suffix.as_bytes()].concat())
    }
}

/// Puts `_` for control characters, and for a first character that would hide the file or make
/// its name an option. So no peer can name a partial file either.
fn harmless(part: &[u8]) -> Vec<u8> {
    let mut name = Vec::with_capacity(part.len());
    for chunk in part.utf8_chunks() {
        name.extend(chunk.valid().replace(steers_terminal, "_").bytes());
        name.extend(chunk.invalid());
    }
    if let Some(first @ (b'.' | b'-')) = name.first_mut() {
        *first = b'_';
    }
    with_mark(&name, "")
}

/// Puts `mark` before the extension, and shortens the stem as far as the whole needs.
fn with_mark(name: &[u8], mark: &str) -> Vec<u8> {
    let dot = memchr::memrchr(b'.', name).filter(|dot| name.len() - dot <= LONGEST_EXTENSION);
    let (stem, extension) = name.split_at(dot.unwrap_or(name.len()));
    [shortened(stem, LONGEST - mark.len() - extension.len()), mark.as_bytes(), extension].concat()
}

fn shortened(name: &[u8], most: usize) -> &[u8] {
    let length = str::from_utf8(name).map_or(most, |text| text.floor_char_boundary(most));
    name.get(..length).unwrap_or(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_leads_only_downwards() {
        let cases = [
            ("../../etc/passwd", "passwd", "etc/passwd"),
            ("/a/./b//c.txt", "c.txt", "a/b/c.txt"),
            ("C:\\dos\\..\\RUN.BAT", "RUN.BAT", "dos/RUN.BAT"),
            (".ssh/.x.wpl-part", "_x.wpl-part", "_ssh/_x.wpl-part"),
            ("-rf\x1b[2J\n\u{202e}é", "_rf_[2J__é", "_rf_[2J__é"),
            ("../..", "unnamed", "unnamed"),
        ];
        for (given, flat, deep) in cases {
            let paths = [false, true].map(|keeps| SafeName::new(given.as_bytes(), keeps).path());
            assert_eq!(paths, [flat, deep].map(PathBuf::from));
        }
    }

    #[test]
    fn a_long_name_keeps_its_extension_and_its_characters_whole() {
        let name = SafeName::new(format!("{}.csv", "é".repeat(300)).as_bytes(), false);
        assert_eq!(name.numbered(12), *format!("{}.12.csv", "é".repeat(124)));
        assert_eq!(name.partial(0), *format!(".{}.wpl-part", "é".repeat(122)));
    }
}
