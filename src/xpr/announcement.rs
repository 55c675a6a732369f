//! The file header (name, size and date) that YMODEM's block 0 and ZMODEM's ZFILE share.

use std::time::{Duration, SystemTime};

use super::{Offer, Outbound};

pub(super) fn encode(file: &Outbound) -> Vec<u8> {
    let since_1970 =
        file.info.modified.and_then(|at| at.duration_since(SystemTime::UNIX_EPOCH).ok());
    let fields = format!("\0{} {:o}\0", file.info.size, since_1970.unwrap_or_default().as_secs());
    [&file.name, fields.as_bytes()].concat()
}

/// Parses a file header. Returns `None` for the empty header that ends a batch.
pub(super) fn parse(data: &[u8]) -> Option<Offer> {
    let mut parts = data.split(|&byte| byte == 0);
    let name = parts.next().filter(|name| !name.is_empty())?.to_vec();
    let fields = String::from_utf8_lossy(parts.next().unwrap_or_default());
    let mut fields = fields.split_ascii_whitespace();
    let size = fields.next().and_then(|size| size.parse().ok());
    let seconds = fields.next().and_then(|seconds| u64::from_str_radix(seconds, 8).ok());
    let modified = seconds
        .filter(|&seconds| seconds > 0)
        .and_then(|seconds| SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(seconds)));
    Some(Offer { name, size, modified, resumable: false })
}
