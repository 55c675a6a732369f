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
/// The suffix of a partial file that only the same offer can resume.
pub(super) const IDENTIFIED_SUFFIX: &str = ".wpl-resume";

/// A relative path that cannot leave its folder and names no hidden file.
#[derive(Clone, Debug)]
pub(crate) struct SafeName {
    pub(super) folders: PathBuf,
    pub(super) file: Vec<u8>,
    /// The offer's identity, which becomes part of the partial file's name.
    pub(super) identity: Option<u64>,
    /// The file may be FidoNet mail, which a tosser finds by the form of its name.
    pub(super) is_mail: bool,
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
        let folders = parts.take(depth).map(OsString::from_vec).collect();
        Self { folders, file, identity: None, is_mail: false }
    }

    pub fn path(&self) -> PathBuf {
        self.folders.join(self.numbered(0))
    }

    /// Returns the plain name for 0, then `report.1.csv` and so on. After `0000fffe.mo0`, mail gets
    /// `0000ffff.mo0`.
    pub(super) fn numbered(&self, number: u32) -> OsString {
        if let Some(name) = self.numbered_as_mail(number) {
            return name.into();
        }
        let mark = if number == 0 { String::new() } else { format!(".{number}") };
        OsString::from_vec(with_mark(&self.file, &mark))
    }

    fn numbered_as_mail(&self, number: u32) -> Option<String> {
        let name = str::from_utf8(&self.file).ok().filter(|_| self.is_mail && number > 0)?;
        let (stem, extension) =
            name.rsplit_once('.').filter(|(stem, it)| is_mail_name(stem, it))?;
        let first = u32::from_str_radix(stem, 16).unwrap_or(0);
        Some(format!("{:08x}.{extension}", first.wrapping_add(number)))
    }

    /// Returns `.report.csv.wpl-part` for 0, then `.report.csv.wpl-part1` and so on. With an
    /// identity, the name is `.report.csv.0123456789abcdef.wpl-resume`.
    pub(super) fn partial(&self, number: u32) -> OsString {
        let number = if number == 0 { String::new() } else { number.to_string() };
        let suffix = match self.identity {
            Some(identity) => format!(".{identity:016x}{number}{IDENTIFIED_SUFFIX}"),
            None => format!("{PARTIAL_SUFFIX}{number}"),
        };
        let name = shortened(&self.file, MAX_NAME_BYTES - 1 - suffix.len());
        OsString::from_vec([b".", name, suffix.as_bytes()].concat())
    }
}

/// Whether this is the name of a packet, a `.tic` file or a bundle.
///
/// A bundle's extension is a weekday and a digit or a letter. With a letter, it could as well be
/// that of `song.mod` or `game.sav`, so the stem must then be a bundle's eight hexadecimal digits.
fn is_mail_name(stem: &str, extension: &str) -> bool {
    const WEEKDAYS: [&str; 7] = ["mo", "tu", "we", "th", "fr", "sa", "su"];
    let extension = extension.to_ascii_lowercase();
    let has_weekday = extension.len() == 3 && WEEKDAYS.iter().any(|day| extension.starts_with(day));
    let has_hex_stem = stem.len() == 8 && stem.bytes().all(|byte| byte.is_ascii_hexdigit());
    let is_bundle = has_weekday && (has_hex_stem || extension.as_bytes()[2].is_ascii_digit());
    is_bundle || extension == "pkt" || extension == "tic"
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
    fn mail_keeps_the_form_of_its_name() {
        for (given, second) in [
            ("0000ffff.mo0", "00010000.mo0"),
            ("FFFFFFFF.PKT", "00000000.PKT"),
            ("notahex!.tic", "00000001.tic"),
            ("0000ffff.mod", "00010000.mod"),
            ("echomail.su0", "00000001.su0"),
            ("nodelist.zip", "nodelist.1.zip"),
            ("song.mod", "song.1.mod"),
        ] {
            let name = SafeName { is_mail: true, ..SafeName::new(given.as_bytes(), false) };
            assert_eq!([name.numbered(0), name.numbered(1)], [given, second]);
        }
    }

    #[test]
    fn a_long_name_keeps_its_extension_and_its_characters_whole() {
        let name = SafeName::new(format!("{}.csv", "é".repeat(300)).as_bytes(), false);
        assert_eq!(name.numbered(12), *format!("{}.12.csv", "é".repeat(124)));
        assert_eq!(name.partial(0), *format!(".{}.wpl-part", "é".repeat(122)));
    }
}
