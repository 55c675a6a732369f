//! Reads a nodelist as it is distributed: one file a week, in plain text or in a ZIP archive.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::base::fault::Result;
use crate::base::limits::{MIB, SOURCE_BYTES};
use crate::store::database::about_file;
use crate::store::examine;

const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";
/// This is enough for the first line, which has the date.
const HEADING_BYTES: usize = 256;

/// Returns the text of the newest of these lists, or `None` if there are none. It blocks.
pub(crate) fn read_newest(paths: &[PathBuf]) -> Result<Option<Vec<u8>>> {
    let Some(path) = newest(paths) else { return Ok(None) };
    let text = read(path, SOURCE_BYTES + 1).map_err(|error| about_file(path, error))?;
    if text.len() > SOURCE_BYTES {
        let limit = SOURCE_BYTES / MIB;
        return Err(about_file(path, format!("a nodelist may hold at most {limit} MiB")));
    }
    if text.contains(&0) {
        return Err(about_file(path, "it is not a nodelist in plain text or in a ZIP archive"));
    }
    // A failed download leaves an empty file or an error page, which would list no node.
    if !super::has_entries(&text) {
        return Err(about_file(path, "it has no line of a nodelist"));
    }
    Ok(Some(text))
}

/// Chooses the list with the latest date, and warns of a more recent file that has no date, which
/// may be a failed download.
///
/// The number in a list's name is a day of the year, so the names do not say which is newest.
fn newest(paths: &[PathBuf]) -> Option<&Path> {
    let editions: Vec<_> = paths.iter().map(|path| Edition::of(path)).collect();
    let newest = editions.iter().max_by_key(|edition| (edition.date, edition.modified))?;
    for other in &editions {
        if other.date.is_none() && other.modified > newest.modified {
            let reason = "no nodelist's date can be read from it, so an older file is used";
            tracing::warn!("skipped {}", about_file(other.path, reason));
        }
    }
    Some(newest.path)
}

/// A file that may be the newest list.
struct Edition<'a> {
    path: &'a Path,
    /// The year and the day in its first line.
    date: Option<(u16, u16)>,
    modified: Option<SystemTime>,
}

impl<'a> Edition<'a> {
    fn of(path: &'a Path) -> Self {
        Self {
            path,
            date: read(path, HEADING_BYTES).ok().and_then(|heading| date(&heading)),
            modified: path.metadata().and_then(|metadata| metadata.modified()).ok(),
        }
    }
}

/// Reads up to `limit` bytes of a list's text.
fn read(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    examine(path)?;
    let (mut file, mut text) = (BufReader::new(File::open(path)?), Vec::new());
    file.by_ref().take(limit as u64).read_to_end(&mut text)?;
    if text.starts_with(ZIP_SIGNATURE) {
        text.clear();
        file.rewind()?;
        let mut archive = zip::ZipArchive::new(file)?;
        let members = 0..archive.len();
        // An archive may also hold a short description.
        let size = |index: &usize| archive.by_index_raw(*index).map_or(0, |member| member.size());

        let largest = members.max_by_key(size).unwrap_or(0);
        archive.by_index(largest)?.take(limit as u64).read_to_end(&mut text)?;
    }
    Ok(text)
}

/// Returns the year and the day in a line such as `;A Nodelist for Friday, July 3, 2026 -- Day
/// number 184 : 12345`.
pub(super) fn date(list: &[u8]) -> Option<(u16, u16)> {
    let line = String::from_utf8_lossy(list.split(|byte| *byte == b'\n').next()?);
    let (before, after) = line.split_once("Day number")?;
    let number = |word: &str| word.parse().ok();
    Some((
        before.split_whitespace().rev().find_map(number)?,
        number(after.split_whitespace().next()?)?,
    ))
}
