//! Imports work from a Binkley-style outbound (FTS-5005), which is what tossers write.
//!
//! A flow file is removed only after its entries are on disk, and queueing a file twice makes one
//! entry. An interrupted import can therefore simply be run again.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::{MIB, SOURCE_BYTES};
use crate::store::database::{Database, DbResult, about_file};
use crate::store::queue::{self, After, Priority, QueuedFile, Work};
use crate::store::{Address, Store, examine};

/// A busy flag older than this was left by a crash.
const STALE_FLAG: Duration = Duration::from_secs(12 * 3600);
/// The contents of our own busy flags.
const FLAG_TEXT: &[u8] = b"wpl queue import\n";
/// The suffix of a packet that has been renamed so that the tosser no longer adds to it.
const TAKEN: &str = "queued";

/// An outbound folder, with the address parts that its file names do not include.
#[derive(Clone, Debug)]
pub(crate) struct Outbound {
    pub folder: PathBuf,
    /// The zone of a folder whose name has none.
    pub zone: Option<u16>,
    pub domain: Option<String>,
}

/// The result of an import.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Imported {
    pub entries: usize,
    /// What was skipped for ordinary reasons: busy addresses and missing files.
    pub notes: Vec<String>,
    /// The flow files that could not be imported, and are still there.
    pub errors: Vec<String>,
}

impl Imported {
    /// Fails if any flow file could not be imported.
    pub fn into_result(self) -> Result<()> {
        match self.errors.is_empty() {
            true => Ok(()),
            false => Err(Fault::Failed.because(self.errors.join("; "))),
        }
    }
}

impl Outbound {
    /// Imports the outbound, the folders of other zones next to it, and their points.
    pub async fn import(self, store: &Store) -> Result<Imported> {
        store
            .run(move |database| {
                let mut imported = Imported::default();
                for flow in self.flow_files()? {
                    if let Err(failure) =
                        database.attempt(|database| flow.import(database, &mut imported))
                    {
                        imported.errors.push(failure.to_string());
                    }
                }
                Ok(imported)
            })
            .await
    }

    fn flow_files(&self) -> Result<Vec<FlowFile>> {
        let mut flows = Vec::new();
        for (folder, zone) in self.zones()? {
            for path in listing(&folder)? {
                let Some((number, extension)) = numbered(&path) else { continue };
                let zone = zone.ok_or_else(|| {
                    about_file(&folder, "its name does not say which zone it is for: give one")
                })?;
                let node = format!("{zone}:{}/{}", number >> 16, number & 0xffff);
                if extension != "pnt" {
                    flows.extend(self.flow_file(path, &node, &extension)?);
                    continue;
                }
                for path in listing(&path)? {
                    let Some((point, extension)) = numbered(&path) else { continue };
                    flows.extend(self.flow_file(path, &format!("{node}.{point}"), &extension)?);
                }
            }
        }
        Ok(flows)
    }

    /// Returns the folder itself, and its siblings whose extension is a zone in hexadecimal.
    fn zones(&self) -> Result<Vec<(PathBuf, Option<u16>)>> {
        let zone_of = |folder: &Path| {
            let digits = folder.extension()?.to_str().filter(|digits| digits.len() >= 3)?;
            u16::from_str_radix(digits, 16).ok()
        };
        let folder = std::path::absolute(&self.folder).map_err(failed(&self.folder))?;
        if let Some(zone) = zone_of(&folder) {
            return Ok(vec![(folder, Some(zone))]);
        }
        let beside = listing(folder.parent().unwrap_or(&folder))?
            .into_iter()
            .filter(|other| other.file_stem() == folder.file_name() && other.is_dir())
            .filter_map(|other| zone_of(&other).map(|zone| (other, Some(zone))));
        Ok([(folder.clone(), self.zone)].into_iter().chain(beside).collect())
    }

    fn flow_file(&self, path: PathBuf, node: &str, extension: &str) -> Result<Option<FlowFile>> {
        let (extension, taken) = match extension.split('.').collect::<Vec<_>>()[..] {
            [extension] => (extension, None),
            [extension, serial, TAKEN] => (extension, Some(serial.to_owned())),
            _ => return Ok(None),
        };
        let Some((kind, priority)) = parse_extension(extension) else { return Ok(None) };
        let address = format!("{}#{node}", self.domain.as_deref().unwrap_or_default()).parse()?;
        Ok(Some(FlowFile { path, address, kind, priority, taken }))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// A list of files to send. An empty one asks for a poll.
    References,
    Netmail,
    Request,
}

fn parse_extension(extension: &str) -> Option<(Kind, Priority)> {
    let (flavour, kind) = match extension.split_at_checked(1)? {
        ("r", "eq") => ("f", Kind::Request),
        (flavour, "lo") => (flavour, Kind::References),
        (flavour, "ut") => (flavour, Kind::Netmail),
        _ => return None,
    };
    let priority = match flavour {
        "i" => Priority::IMMEDIATE,
        "c" => Priority::CRASH,
        "d" => Priority::DIRECT,
        "f" | "o" | "n" => Priority::NORMAL,
        "h" => Priority::HOLD,
        _ => return None,
    };
    Some((kind, priority))
}

struct FlowFile {
    path: PathBuf,
    address: Address,
    kind: Kind,
    priority: Priority,
    /// The serial number in its name, if an earlier import has renamed it.
    taken: Option<String>,
}

impl FlowFile {
    fn import(&self, database: &Database, imported: &mut Imported) -> DbResult<()> {
        let flag = self.path.with_file_name(self.stem()).with_extension("bsy");
        let Some(_flag) = BusyFlag::raise(&flag).map_err(failed(&flag))? else {
            imported
                .notes
                .push(about_file(&self.path, "left for later: the address is busy").to_string());
            return Ok(());
        };
        let files = match self.kind {
            Kind::References => self.references(&mut imported.notes)?,
            Kind::Netmail | Kind::Request => {
                self.take_packet(database)?.into_iter().map(Some).collect()
            }
        };
        let count = files.len();
        database.write(|connection| {
            files.into_iter().try_for_each(|file| {
                let work = Work { address: self.address.clone(), priority: self.priority, file };
                queue::insert(connection, &work).map(drop)
            })
        })?;
        imported.entries += count;
        if self.kind == Kind::References {
            fs::remove_file(&self.path).map_err(failed(&self.path))?;
        }
        Ok(())
    }

    fn stem(&self) -> &OsStr {
        self.path.file_prefix().unwrap_or_default()
    }

    fn references(&self, notes: &mut Vec<String>) -> Result<Vec<Option<QueuedFile>>> {
        let text = read_bounded(&self.path).map_err(failed(&self.path))?;
        let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&text);
        if text.contains(&0) {
            return Err(about_file(&self.path, "it is not a list of files in plain text"));
        }
        if text.trim_ascii().is_empty() {
            return Ok(vec![None]);
        }
        let mut files = Vec::new();
        for line in text.split(|byte| b"\r\n\x1a".contains(byte)) {
            let (path, after) = match line.trim_ascii() {
                [] | [b'~' | b'!', ..] => continue,
                [b'#', path @ ..] => (path, After::Truncate),
                [b'^' | b'-', path @ ..] => (path, After::Delete),
                [b'@', path @ ..] | path => (path, After::Keep),
            };
            let path = self.path.with_file_name("").join(OsStr::from_bytes(path));
            match path.try_exists().map_err(failed(&path))? {
                true => files.push(Some(QueuedFile::new(path, None, after))),
                false => {
                    notes.push(about_file(&path, "no such file; its line is dropped").to_string())
                }
            }
        }
        Ok(files)
    }

    /// Renames a packet, so that the tosser starts a new one instead of adding to it.
    fn take_packet(&self, database: &Database) -> DbResult<Option<QueuedFile>> {
        let (path, serial) = match &self.taken {
            Some(_) if queue::holds(&database.connection, &self.path)? => return Ok(None),
            Some(serial) => (self.path.clone(), serial.clone()),
            None => {
                let serial = format!("{:08x}", fastrand::u32(..));
                let path = self.path.with_added_extension(format!("{serial}.{TAKEN}"));
                fs::rename(&self.path, &path).map_err(failed(&self.path))?;
                (path, serial)
            }
        };
        let name = match self.kind {
            Kind::Request => format!("{}.req", self.stem().display()),
            _ => format!("{serial}.pkt"),
        };
        Ok(Some(QueuedFile::new(path, Some(name.into()), After::Delete)))
    }
}

/// The `.bsy` file with which programs lock an address's flow files.
struct BusyFlag {
    path: PathBuf,
    /// Locked, so that a later import can tell whether this one is still running.
    _file: File,
}

impl BusyFlag {
    fn raise(path: &Path) -> io::Result<Option<Self>> {
        if Self::is_stale(path).unwrap_or(false) {
            fs::remove_file(path)?;
        }
        if path.with_extension("BSY").exists() {
            return Ok(None);
        }
        let mut temporary = NamedTempFile::new_in(path.with_file_name(""))?;
        temporary.write_all(FLAG_TEXT)?;
        temporary.as_file().lock()?;
        match temporary.persist_noclobber(path) {
            Ok(file) => Ok(Some(Self { path: path.to_owned(), _file: file })),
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

/// Splits a name into its eight hexadecimal digits, as a number, and its extension in lower case.
fn numbered(path: &Path) -> Option<(u32, String)> {
    let (digits, extension) = path.file_name()?.to_str()?.split_once('.')?;
    let number = u32::from_str_radix(digits, 16).ok().filter(|_| digits.len() == 8)?;
    Some((number, extension.to_ascii_lowercase()))
}

fn listing(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>())
        .map_err(failed(folder))?;
    paths.sort();
    Ok(paths)
}

fn read_bounded(path: &Path) -> io::Result<Vec<u8>> {
    if examine(path)?.len() > SOURCE_BYTES as u64 {
        let limit = SOURCE_BYTES / MIB;
        return Err(io::Error::other(format!("a flow file may hold at most {limit} MiB")));
    }
    fs::read(path)
}

fn failed(path: &Path) -> impl FnOnce(io::Error) -> Failure {
    move |error| about_file(path, error)
}
