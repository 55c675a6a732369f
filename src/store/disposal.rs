//! Deletes or truncates delivered files.
//!
//! The intent is recorded in the transaction that removes the entry, so a crash between the two
//! steps neither sends a file again nor leaves it behind. A file is left alone while other entries
//! need it.

use std::ffi::OsStr;
use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rusqlite::{Connection, OptionalExtension, params};
use tracing::warn;

use super::database::{Database, DbResult, about_file};
use super::queue::After;

const UNNEEDED: &str = "NOT EXISTS (SELECT 1 FROM entries WHERE entries.path = disposals.path)";

/// The metadata that changes when a file is written to or replaced.
#[derive(PartialEq)]
pub(super) struct Fingerprint(String);

impl Fingerprint {
    pub fn of(file: &Metadata) -> Self {
        Self(format!("{} {} {}.{}", file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
    }
}

pub(super) fn schedule(
    connection: &Connection,
    path: &Path,
    after: After,
    sent: &Fingerprint,
) -> DbResult<()> {
    if after != After::Keep {
        connection
            .prepare_cached("INSERT OR REPLACE INTO disposals VALUES (?1, ?2, ?3)")?
            .execute(params![path.as_os_str().as_bytes(), after.name(), sent.0])?;
    }
    Ok(())
}

pub(super) fn cancel(connection: &Connection, path: &[u8]) -> DbResult<()> {
    connection.execute("DELETE FROM disposals WHERE path = ?1", [path])?;
    Ok(())
}

/// Carries out the scheduled disposal of each path, unless an entry still needs the file.
pub(super) fn finish<'p>(
    database: &Database,
    paths: impl Iterator<Item = &'p Path>,
) -> DbResult<()> {
    // If a power cut undoes this, the next process finds that the files are already disposed of.
    database.write_unsynced(|connection| {
        let mut take = connection.prepare_cached(&format!(
            "DELETE FROM disposals WHERE path = ?1 AND {UNNEEDED} RETURNING afterwards, fingerprint"
        ))?;
        for path in paths {
            let scheduled = take
                .query_row([path.as_os_str().as_bytes()], |row| {
                    Ok((row.get(0)?, Fingerprint(row.get(1)?)))
                })
                .optional()?;
            if let Some((after, sent)) = scheduled
                && let Err(error) = dispose(path, after, &sent)
                && error.kind() != io::ErrorKind::NotFound
            {
                warn!("a delivered file is left as it is: {}", about_file(path, error));
            }
        }
        Ok(())
    })
}

/// Carries out the disposals that an earlier process scheduled and did not finish.
pub(super) fn finish_all(database: &Database) -> DbResult<()> {
    let paths: Vec<Vec<u8>> = database
        .connection
        .prepare(&format!("SELECT path FROM disposals WHERE {UNNEEDED}"))?
        .query_map([], |row| row.get(0))?
        .collect::<Result<_, _>>()?;
    if paths.is_empty() {
        return Ok(());
    }
    finish(database, paths.iter().map(|path| Path::new(OsStr::from_bytes(path))))
}

fn dispose(path: &Path, after: After, sent: &Fingerprint) -> io::Result<()> {
    let now = fs::metadata(path)?;
    match after {
        After::Keep => Ok(()),
        After::Truncate if now.len() == 0 => Ok(()),
        _ if Fingerprint::of(&now) != *sent => {
            Err(io::Error::other("it has changed since it was sent"))
        }
        After::Truncate => File::options().write(true).open(path)?.set_len(0),
        After::Delete => fs::remove_file(path),
    }
}
