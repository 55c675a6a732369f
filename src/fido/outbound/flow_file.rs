//! One file of an outbound, and the queue entries that it becomes.

use std::fs;
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::busy_flag::BusyFlag;
use super::references::References;
use super::{Imported, Outbound, failed, is_empty, read_bounded};
use crate::base::fault::Result;
use crate::store::database::{Database, DbResult, about_file};
use crate::store::queue::{self, After, Priority, QueuedFile, Work};
use crate::store::{Address, hold};

/// The suffix of a packet that has been renamed so that the tosser no longer adds to it.
const TAKEN: &str = "queued";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// A list of files to send. An empty one asks for a poll.
    References,
    Netmail,
    Request,
    /// The time before which the address is not to be called.
    Hold,
}

pub(super) struct FlowFile {
    path: PathBuf,
    pub address: Address,
    pub kind: Kind,
    priority: Priority,
    /// The serial number in its name, if an earlier import has renamed it.
    taken: Option<String>,
}

impl FlowFile {
    /// Returns `None` if `extension` is not that of a flow file.
    pub fn new(path: PathBuf, address: &str, extension: &str) -> Result<Option<Self>> {
        let (extension, taken) = match extension.split('.').collect::<Vec<_>>()[..] {
            [extension] => (extension, None),
            [extension, serial, TAKEN] => (extension, Some(serial.to_owned())),
            _ => return Ok(None),
        };
        let Some((kind, priority)) = parse_extension(extension) else { return Ok(None) };
        Ok(Some(Self { path, address: address.parse()?, kind, priority, taken }))
    }

    pub fn import(
        &self,
        database: &Database,
        outbound: &Outbound,
        imported: &mut Imported,
    ) -> DbResult<()> {
        if self.kind == Kind::Hold {
            return self.apply_hold(database);
        }
        let folder = self.path.parent().unwrap_or(Path::new(""));
        let Some(_flag) = BusyFlag::raise(folder, &self.stem()).map_err(failed(folder))? else {
            imported.note(&self.path, "left for later: the address is busy");
            return Ok(());
        };
        // Another mailer may have sent it since the folder was listed.
        if !self.path.try_exists().map_err(failed(&self.path))? && !self.path.is_symlink() {
            return Ok(());
        }
        if self.kind != Kind::References && !self.is_empty_packet() {
            let packet = self.take_packet(database)?;
            return self.enqueue(database, packet.into_iter().map(Some).collect(), imported);
        }
        let mut references = References::read(&self.path, &outbound.paths, imported)?;
        self.enqueue(database, std::mem::take(&mut references.files), imported)?;
        Ok(references.remove_imported(&self.path)?)
    }

    fn enqueue(
        &self,
        database: &Database,
        files: Vec<Option<QueuedFile>>,
        imported: &mut Imported,
    ) -> DbResult<()> {
        let count = files.len();
        database.write(|connection| {
            files.into_iter().try_for_each(|file| {
                let work = Work { address: self.address.clone(), priority: self.priority, file };
                queue::insert(connection, &work).map(drop)
            })
        })?;
        imported.entries += count;
        Ok(())
    }

    /// An empty flow file of either type asks for a poll (FTS-5005, 3.4). If it were sent, the
    /// peer's tosser would take it for a damaged packet.
    fn is_empty_packet(&self) -> bool {
        self.kind == Kind::Netmail && self.taken.is_none() && is_empty(&self.path)
    }

    fn stem(&self) -> String {
        self.path.file_prefix().unwrap_or_default().to_string_lossy().into_owned()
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
            Kind::Request => format!("{}.req", self.stem()),
            _ => format!("{serial}.pkt"),
        };
        Ok(Some(QueuedFile::new(path, Some(name.into()), After::Delete)))
    }

    /// Keeps the address from being called until the file's time, or removes a file that is past.
    fn apply_hold(&self, database: &Database) -> DbResult<()> {
        let text = read_bounded(&self.path).map_err(failed(&self.path))?;
        let digits = text.trim_ascii().split(|byte| !byte.is_ascii_digit()).next();
        let seconds = digits.and_then(|digits| str::from_utf8(digits).ok()?.parse().ok());
        let until = seconds.and_then(|seconds| Timestamp::from_second(seconds).ok());
        match until
            .ok_or_else(|| about_file(&self.path, "it holds no time in seconds since 1970"))?
        {
            until if until > Timestamp::now() => hold(database, &self.address, until),
            _ => Ok(fs::remove_file(&self.path).map_err(failed(&self.path))?),
        }
    }
}

fn parse_extension(extension: &str) -> Option<(Kind, Priority)> {
    let (flavour, kind) = match extension.split_at_checked(1)? {
        ("r", "eq") => return Some((Kind::Request, Priority::REQUEST)),
        ("h", "ld") => ("h", Kind::Hold),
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
