//! Deleting or truncating delivered files.
//!
//! The intent is recorded in the transaction that removes the entry, so a crash between the two
//! neither sends a file again nor leaves it behind. It waits while other entries need the file.

use std::ffi::OsStr;
use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rusqlite::{Connection, OptionalExtension, params};
use tracing::warn;

use super::database::{Database, Outcome, about_file};
use super::queue::After;

const UNNEEDED: &str = "NOT EXISTS (SELECT 1 FROM entries WHERE entries.path = disposals.path)";

/// What differs once a file has been written to or replaced.
#[derive(PartialEq)]
pub(super) struct Fingerprint(String);

impl Fingerprint {
    pub fn of(file: &Metadata) -> Self {
        Self(format!("{} {} {}.{}", file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
    }
}

pub(super) fn promise(
    connection: &Connection,
    path: &Path,
    after: After,
    sent: &Fingerprint,
) -> Outcome<()> {
    if after != After::Keep {
        connection
            .prepare_cached("INSERT OR REPLACE INTO disposals VALUES (?1, ?2, ?3)")?
            .execute(params![path.as_os_str().as_bytes(), after.name(), sent.0])?;
    }
    Ok(())
}

pub(super) fn cancel(connection: &Connection, path: &[u8]) -> Outcome<()> {
    connection.execute("DELETE FROM disposals WHERE path = ?1", [path])?;
    Ok(())
}

/// Does what was promised for `path`, unless an entry still needs the file.
pub(super) fn finish(database: &Database, path: &Path) -> Outcome<()> {
    database.write(|connection| {
        let promised = connection
            .prepare_cached(&format!(
                "DELETE FROM disposals WHERE path = ?1 AND {UNNEEDED} RETURNING afterwards, fingerprint"
            ))?
            .query_row([path.as_os_str().as_bytes()], |row| Ok((row.get(0)?, Fingerprint(row.get(1)?))))
            .optional()?;
        if let Some((after, sent)) = promised
            && let Err(error) = dispose(path, after, &sent)
            && error.kind() != io::ErrorKind::NotFound
        {
            warn!("a delivered file is left as it is: {}", about_file(path, error));
        }
        Ok(())
    })
}

/// Does what an earlier process promised and did not live to do.
pub(super) fn finish_all(database: &Database) -> Outcome<()> {
    let paths: Vec<Vec<u8>> = database
        .connection
        .prepare(&format!("SELECT path FROM disposals WHERE {UNNEEDED}"))?
        .query_map([], |row| row.get(0))?
        .collect::<Result<_, _>>()?;
    paths.iter().try_for_each(|path| finish(database, Path::new(OsStr::from_bytes(path))))
}

fn dispose(path: &Path, after: After, sent: &Fingerprint) -> io::Result<()> {
    let now = fs::metadata(path)?;
    match after {
        After::Keep => Ok(()),
        After::Truncate if now.len() == 0 => Ok(()),
        _ if Fingerprint::of(&now) != *sent => Err(io::Error::other("it has changed since")),
        After::Truncate => File::options().write(true).open(path)?.set_len(0),
        After::Delete => fs::remove_file(path),
    }
}
