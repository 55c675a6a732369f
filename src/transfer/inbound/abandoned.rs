//! Removes the partial files that their senders will not come back for.

use std::path::PathBuf;
use std::time::Duration;

use super::name::IDENTIFIED_SUFFIX;
use crate::base::blocking;
use crate::base::escape::Escaped;

/// How long a partial file with an identity waits for its sender.
const KEPT_DAYS: u64 = 14;

/// Removes the partial files with an identity that have not grown for a long time. Their senders
/// have probably changed the files, and no other offer would ever reuse them.
pub(crate) async fn remove_abandoned(dir: PathBuf) {
    let is_abandoned = |entry: &std::fs::DirEntry| {
        let name = entry.file_name().into_encoded_bytes();
        let age = || entry.metadata().ok()?.modified().ok()?.elapsed().ok();
        name.starts_with(b".")
            && name.ends_with(IDENTIFIED_SUFFIX.as_bytes())
            && age().is_some_and(|age| age > Duration::from_secs(KEPT_DAYS * 24 * 3600))
    };
    let remove = move || {
        let entries = std::fs::read_dir(dir).into_iter().flatten().flatten();
        let paths = entries.filter(is_abandoned).map(|entry| entry.path());
        paths.filter(|path| std::fs::remove_file(path).is_ok()).collect::<Vec<_>>()
    };
    for path in blocking::FILES.run(remove).await {
        let path = Escaped(path.as_os_str().as_encoded_bytes());
        tracing::info!(
            "removed the partial file {path}, which was not resumed in {KEPT_DAYS} days"
        );
    }
}
