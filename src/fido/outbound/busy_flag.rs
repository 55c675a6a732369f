//! The `.bsy` file with which programs lock an address's flow files.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::NamedTempFile;

use super::read_bounded;

/// A flag older than this was left by a crash.
const STALE_FLAG: Duration = Duration::from_secs(12 * 3600);
/// The contents of our own flags.
const FLAG_TEXT: &[u8] = b"wpl queue import\n";

pub(super) struct BusyFlag {
    path: PathBuf,
    /// Locked, so that a later import can tell whether this one is still running.
    _file: File,
}

impl BusyFlag {
    /// Raises the flag for the flow files in `folder` whose names start with `stem`. Returns `None`
    /// if another program has raised it in either case, or is calling the address.
    pub fn raise(folder: &Path, stem: &str) -> io::Result<Option<Self>> {
        for stem in [stem.to_ascii_lowercase(), stem.to_ascii_uppercase()] {
            for extension in ["bsy", "BSY", "csy", "CSY"] {
                let other = folder.join(format!("{stem}.{extension}"));
                match Self::is_stale(&other) {
                    Ok(true) => fs::remove_file(other)?,
                    Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                    _ => return Ok(None),
                }
            }
        }
        let path = folder.join(format!("{}.bsy", stem.to_ascii_lowercase()));
        let mut temporary = NamedTempFile::new_in(folder)?;
        temporary.write_all(FLAG_TEXT)?;
        temporary.as_file().lock()?;
        match temporary.persist_noclobber(&path) {
            Ok(file) => Ok(Some(Self { path, _file: file })),
            Err(refused) if refused.error.kind() == io::ErrorKind::AlreadyExists => Ok(None),
            Err(refused) => Err(refused.error),
        }
    }

    fn is_stale(path: &Path) -> io::Result<bool> {
        let old = fs::metadata(path)?.modified()?.elapsed().is_ok_and(|age| age > STALE_FLAG);
        Ok(old || read_bounded(path)? == FLAG_TEXT && File::open(path)?.try_lock().is_ok())
    }
}

impl Drop for BusyFlag {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}
