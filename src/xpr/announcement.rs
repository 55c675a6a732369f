//! The file header that YMODEM's block 0 and ZMODEM's ZFILE share.
//!
//! It holds the name, a NUL, and optional fields: the size, the date, the mode, a serial number and
//! the number of files that remain. The date and the mode are in octal.

use std::time::{Duration, SystemTime};

use super::{Offer, Outbound};

/// The bits of a mode that give a file's type, and their value for a regular Unix file.
const FILE_TYPE: u32 = 0o170_000;
const REGULAR_FILE: u32 = 0o100_000;
const PERMISSIONS: u32 = 0o777;

pub(super) fn encode(file: &Outbound) -> Vec<u8> {
    let since_1970 =
        file.info.modified.and_then(|at| at.duration_since(SystemTime::UNIX_EPOCH).ok());
    let date = since_1970.unwrap_or_default().as_secs();
    let mode = file.info.mode.map_or(0, |mode| REGULAR_FILE | mode & PERMISSIONS);
    [&file.name, format!("\0{} {date:o} {mode:o}\0", file.info.size).as_bytes()].concat()
}

/// Parses a file header. Returns `None` for the empty header that ends a batch.
pub(super) fn parse(data: &[u8]) -> Option<Offer> {
    let name = data.split(|&byte| byte == 0).next().filter(|name| !name.is_empty())?.to_vec();
    let modified = field(data, 1, 8)
        .filter(|&seconds| seconds > 0)
        .and_then(|seconds| SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(seconds)));
    // Senders on other systems leave the type out, or give the type and no permissions.
    let mode = field(data, 2, 8)
        .and_then(|mode| u32::try_from(mode).ok())
        .filter(|mode| mode & FILE_TYPE == REGULAR_FILE && mode & PERMISSIONS != 0)
        .map(|mode| mode & PERMISSIONS);
    Some(Offer { name, size: field(data, 0, 10), modified, mode, ..Offer::default() })
}

/// Whether a file header says that no other file follows this one.
pub(super) fn is_last(data: &[u8]) -> bool {
    field(data, 4, 10) == Some(1)
}

fn field(data: &[u8], index: usize, radix: u32) -> Option<u64> {
    let fields = String::from_utf8_lossy(data.split(|&byte| byte == 0).nth(1)?);
    u64::from_str_radix(fields.split_ascii_whitespace().nth(index)?, radix).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_permissions_of_a_regular_unix_file_are_taken() {
        let cases = [
            ("100755", Some(0o755)),
            ("106755", Some(0o755)),
            ("100000", None),
            ("0o100000", None),
            ("0", None),
            ("120777", None),
            ("77777777777777", None),
            ("", None),
        ];
        for (written, mode) in cases {
            let offer = parse(format!("f\x005 0 {written}\0").as_bytes()).unwrap();
            assert_eq!((offer.size, offer.mode), (Some(5), mode), "{written}");
        }
    }
}
