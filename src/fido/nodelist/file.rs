//! Reads a nodelist as it is distributed: one file a week, in plain text or in a ZIP archive.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::{Path, PathBuf};

use crate::base::fault::Result;
use crate::base::limits::{MIB, SOURCE_BYTES};
use crate::store::database::about_file;
use crate::store::examine;

const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";
/// This is enough for the first line, which has the date.
const HEADING_BYTES: usize = 256;

/// Returns the text of the newest of these lists, or `None` if there are none. It blocks.
///
/// The number in a list's name is a day of the year, so the names do not say which is newest.
pub(crate) fn read_newest(paths: &[PathBuf]) -> Result<Option<Vec<u8>>> {
    let edition = |path: &&PathBuf| {
        let date = read(path, HEADING_BYTES).ok().and_then(|heading| date(&heading));
        (date, path.metadata().and_then(|metadata| metadata.modified()).ok())
    };
    let Some(path) = paths.iter().max_by_key(edition) else { return Ok(None) };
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
