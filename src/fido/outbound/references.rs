//! Reads a flow file that lists files to send, which a tosser for DOS or Windows may have written.

use std::ffi::OsStr;
use std::fs;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::{Imported, failed, is_empty, read_bounded};
use crate::base::escape::quoted;
use crate::base::fault::Result;
use crate::base::text::dos_lines;
use crate::store::database::about_file;
use crate::store::queue::{After, QueuedFile};

#[derive(Default)]
pub(super) struct References {
    /// An empty list has a single `None`, which is a poll.
    pub files: Vec<Option<QueuedFile>>,
    /// The lines whose paths mean nothing on this system.
    untranslated: Vec<Vec<u8>>,
}

impl References {
    /// Reads the list at `flow`. `rules` say which folder the start of a path stands for.
    pub fn read(
        flow: &Path,
        rules: &[(Vec<u8>, PathBuf)],
        imported: &mut Imported,
    ) -> Result<Self> {
        let text = read_bounded(flow).map_err(failed(flow))?;
        if text.contains(&0) {
            return Err(about_file(flow, "it is not a list of files in plain text"));
        }
        let (mut references, folder) = (Self::default(), flow.with_file_name(""));
        let lines = dos_lines(&text).map(<[u8]>::trim_ascii);
        let lines: Vec<_> = lines.filter(|line| !line.is_empty()).collect();
        if lines.is_empty() {
            references.files.push(None);
        }
        for line in lines {
            let (written, after) = match line {
                [b'~' | b'!', ..] => continue,
                [b'#', path @ ..] => (path, After::Truncate),
                [b'^' | b'-', path @ ..] => (path, After::Delete),
                [b'@', path @ ..] | path => (path, After::Keep),
            };
            let as_written = folder.join(OsStr::from_bytes(written));
            let translated = translate(written, rules);
            let is_foreign = translated.is_none() && is_dos_path(written);
            let beside = is_foreign.then(|| folder.join(OsStr::from_bytes(dos_file_name(written))));
            let path = translated.unwrap_or(as_written);
            let found = match find_in_any_case(&path).map_err(failed(&path))? {
                Some(found) => Some(found),
                None => beside.and_then(|beside| find_in_any_case(&beside).ok().flatten()),
            };
            match found {
                // A mailer whose session broke off leaves the lines of the bundles that it sent.
                Some(path) if after == After::Truncate && is_empty(&path) => {
                    imported.note(&path, "already sent and truncated; its line is dropped");
                }
                Some(path) => references.files.push(Some(QueuedFile::new(path, None, after))),
                None if is_foreign || is_dos_path(written) && !has_folder(&path) => {
                    references.untranslated.push(line.to_vec());
                }
                None => imported.note(&path, "no such file; its line is dropped"),
            }
        }
        Ok(references)
    }

    /// Removes the list, once its files are queued. If it has lines that could not be understood,
    /// it keeps those, and this fails.
    pub fn remove_imported(self, flow: &Path) -> Result<()> {
        let Some(first) = self.untranslated.first() else {
            return fs::remove_file(flow).map_err(failed(flow));
        };
        let mut text = self.untranslated.join(&b"\r\n"[..]);
        text.extend(b"\r\n");
        replace(flow, &text).map_err(failed(flow))?;
        let what = "is left in it, because the file is not found: say where such paths lead";
        Err(about_file(flow, format!("{} {what}, as `outbound_paths` does", quoted(first))))
    }
}

fn replace(path: &Path, text: &[u8]) -> io::Result<()> {
    if fs::read(path)? == text {
        return Ok(());
    }
    let mut new = NamedTempFile::new_in(path.with_file_name(""))?;
    new.write_all(text)?;
    new.as_file().set_permissions(fs::metadata(path)?.permissions())?;
    new.as_file().sync_all()?;
    Ok(new.persist(path).map(drop)?)
}

fn is_dos_path(path: &[u8]) -> bool {
    path.contains(&b'\\') || matches!(path, [drive, b':', ..] if drive.is_ascii_alphabetic())
}

fn dos_file_name(path: &[u8]) -> &[u8] {
    let name = path.rsplit(|byte| b"\\/:".contains(byte)).next().unwrap_or(path);
    if name.is_empty() { path } else { name }
}

/// Applies the rule with the longest start that `written` has, in any case and with either slash.
fn translate(written: &[u8], rules: &[(Vec<u8>, PathBuf)]) -> Option<PathBuf> {
    fn parts(path: &[u8]) -> impl Iterator<Item = &[u8]> {
        path.split(|byte| b"\\/".contains(byte)).filter(|part| !part.is_empty())
    }
    let applying = rules.iter().filter_map(|(start, folder)| {
        let mut rest = parts(written);
        let matches = parts(start).all(|a| rest.next().is_some_and(|b| a.eq_ignore_ascii_case(b)));
        matches.then(|| (start.len(), folder.join(PathBuf::from_iter(rest.map(OsStr::from_bytes)))))
    });
    applying.max_by_key(|(length, _)| *length).map(|(_, path)| path)
}

fn has_folder(path: &Path) -> bool {
    path.parent().is_some_and(|folder| find_in_any_case(folder).is_ok_and(|it| it.is_some()))
}

/// Returns `path` if it exists, or else the one path that differs from it only in case.
fn find_in_any_case(path: &Path) -> io::Result<Option<PathBuf>> {
    if path.try_exists()? {
        return Ok(Some(path.to_owned()));
    }
    let mut missing = Vec::new();
    let mut found = path.to_owned();
    while !found.try_exists()?
        && let Some(name) = found.file_name()
    {
        missing.push(name.to_owned());
        found.pop();
    }
    for wanted in missing.iter().rev() {
        let entries = fs::read_dir(&found).into_iter().flatten().flatten();
        let mut names =
            entries.map(|entry| entry.file_name()).filter(|name| name.eq_ignore_ascii_case(wanted));
        match (names.next(), names.next()) {
            (Some(name), None) => found.push(name),
            (None, _) => return Ok(None),
            _ => return Err(io::Error::other("several names differ from this only in case")),
        }
    }
    Ok(found.try_exists()?.then_some(found))
}
