//! Names for received files: sanitised, numbered when taken, and hidden while partial.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use crate::base::escape::is_terminal_control;

/// The longest name that file systems accept.
const MAX_NAME_BYTES: usize = 255;
/// A longer suffix than this is not treated as an extension.
const MAX_EXTENSION_BYTES: usize = 16;
/// The maximum number of folder levels that a peer's name may create.
const MAX_DEPTH: usize = 16;
const PARTIAL_SUFFIX: &str = ".wpl-part";

/// A relative path that cannot leave its folder and names no hidden file.
#[derive(Clone, Debug)]
pub(crate) struct SafeName {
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
            .map(sanitise);
        let file = parts.next_back().unwrap_or_else(|| b"unnamed".to_vec());
        let depth = if keeps_folders { MAX_DEPTH } else { 0 };
        Self { folders: parts.take(depth).map(OsString::from_vec).collect(), file }
    }

    pub fn path(&self) -> PathBuf {
        self.folders.join(self.numbered(0))
    }

    /// Returns the plain name for 0, then `report.1.csv` and so on.
    pub(super) fn numbered(&self, number: u32) -> OsString {
        let mark = if number == 0 { String::new() } else { format!(".{number}") };
        OsString::from_vec(with_mark(&self.file, &mark))
    }

    /// Returns `.report.csv.wpl-part` for 0, then `.report.csv.wpl-part1` and so on.
    pub(super) fn partial(&self, number: u32) -> OsString {
        let suffix = match number {
            0 => PARTIAL_SUFFIX.to_owned(),
            _ => format!("{PARTIAL_SUFFIX}{number}"),
        };
        let name = shortened(&self.file, MAX_NAME_BYTES - 1 - suffix.len());
        OsString::from_vec([b".", name, suffix.as_bytes()].concat())
    }
}

/// Replaces control characters with `_`, and also a leading `.` or `-`. A peer therefore cannot
/// create a hidden file, a name that looks like an option, or the name of a partial file.
fn sanitise(part: &[u8]) -> Vec<u8> {
    let mut name = Vec::with_capacity(part.len());
    for chunk in part.utf8_chunks() {
        name.extend(chunk.valid().replace(is_terminal_control, "_").bytes());
        name.extend(chunk.invalid());
    }
    if let Some(first @ (b'.' | b'-')) = name.first_mut() {
        *first = b'_';
    }
    with_mark(&name, "")
}

/// Inserts `mark` before the extension, and shortens the stem if the name would be too long.
fn with_mark(name: &[u8], mark: &str) -> Vec<u8> {
    let dot = memchr::memrchr(b'.', name).filter(|dot| name.len() - dot <= MAX_EXTENSION_BYTES);
    let (stem, extension) = name.split_at(dot.unwrap_or(name.len()));
    [shortened(stem, MAX_NAME_BYTES - mark.len() - extension.len()), mark.as_bytes(), extension]
        .concat()
}

fn shortened(name: &[u8], max: usize) -> &[u8] {
    let length = str::from_utf8(name).map_or(max, |text| text.floor_char_boundary(max));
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
