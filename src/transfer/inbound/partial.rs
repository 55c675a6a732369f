//! The hidden file that data is received into, and its rename to the final name.
//!
//! Every function here blocks.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::fs::{File, TryLockError};
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use cap_std::fs::Dir;
use rustix::fs::{Advice, AtFlags, Mode, OFlags, RenameFlags};
use rustix::io::Errno;

use super::SafeName;
use crate::transfer::policy::Exists;

/// The maximum number of numbered variants that are tried for one name.
const MAX_NUMBERS: u32 = 100_000;

/// A locked partial file. No other transfer, in any process, writes to it.
pub(super) struct Partial {
    pub file: Arc<File>,
    pub hidden_name: OsString,
    folder: Dir,
    name: SafeName,
}

/// A partial file that has all its data, and how it is to be published.
pub(super) struct Complete {
    pub partial: Arc<Partial>,
    pub exists: Exists,
    pub modified: Option<SystemTime>,
    pub mode: Option<u32>,
}

/// Syncs the files of one transfer, renames them, and syncs their folders. Returns each final name.
///
/// Each step is done for all files before the next, so that they share the journal's commits.
pub(super) fn publish(files: &[Complete]) -> Vec<io::Result<OsString>> {
    for Complete { partial, modified, mode, .. } in files {
        if let Some((mode, created)) = mode.zip(partial.file.metadata().ok()) {
            partial.set_mode(safe_mode(mode, created.mode()));
        }
        if let Some(modified) = modified {
            partial.file.set_modified(*modified).ok();
        }
        if files.len() > 1 {
            // This starts the write without waiting for it.
            rustix::fs::fadvise(&partial.file, 0, None, Advice::DontNeed).ok();
        }
    }
    let synced: Vec<_> = files.iter().map(|file| file.partial.file.sync_all()).collect();
    let rename = |(file, synced): (&Complete, io::Result<()>)| {
        synced.and_then(|()| file.partial.rename(file.exists))
    };
    let names: Vec<_> = files.iter().zip(synced).map(rename).collect();
    let mut synced_folders = HashSet::new();
    let sync_folder = |(Complete { partial, .. }, name): (&Complete, io::Result<OsString>)| {
        if name.is_ok() && !synced_folders.contains(&partial.name.folders) {
            partial.sync_folder()?;
            synced_folders.insert(partial.name.folders.clone());
        }
        name
    };
    files.iter().zip(names).map(sync_folder).collect()
}

/// Opens the folder within `dir` that `name` belongs in, and creates it if it is missing. Symbolic
/// links cannot lead out of `dir`.
pub(super) fn folder_for(dir: &Path, name: &SafeName) -> io::Result<Dir> {
    std::fs::create_dir_all(dir)?;
    let top = Dir::open_ambient_dir(Path::new(".").join(dir), cap_std::ambient_authority())?;
    if name.folders.as_os_str().is_empty() {
        return Ok(top);
    }
    top.create_dir_all(&name.folders)?;
    top.open_dir(&name.folders)
}

impl Partial {
    /// Locks the first partial file for this name that is not in use, and keeps its contents.
    pub fn claim(folder: Dir, name: SafeName) -> io::Result<Self> {
        for hidden_name in (0..MAX_NUMBERS).map(|number| name.partial(number)) {
            if let Some(file) = lock(&folder, &hidden_name)? {
                return Ok(Self { file: Arc::new(file), hidden_name, folder, name });
            }
        }
        Err(io::Error::other("too many partial files have this name"))
    }

    /// Opens the regular file that already has the final name, if there is a readable one.
    pub fn existing(&self) -> Option<File> {
        let file = open(&self.folder, &self.name.numbered(0), OFlags::RDONLY).ok()?;
        file.metadata().ok()?.is_file().then_some(file)
    }

    /// Fails if the disk reports less than `bytes` of free space.
    pub fn check_room(&self, bytes: u64) -> io::Result<()> {
        // Some network file systems report no size at all.
        let disk = rustix::fs::fstatvfs(&self.file).ok().filter(|disk| disk.f_blocks > 0);
        match disk.map(|disk| disk.f_bfree.saturating_mul(disk.f_frsize)) {
            Some(free) if free < bytes => Err(io::Error::other(format!(
                "the disk is too full: it has {free} bytes free, and the file needs {bytes}"
            ))),
            _ => Ok(()),
        }
    }

    /// Renames the file as `exists` says, and returns its final name.
    fn rename(&self, exists: Exists) -> io::Result<OsString> {
        let replaces = match (exists, self.existing()) {
            (Exists::Replace | Exists::Resume, Some(old))
                if exists == Exists::Replace || starts_with(&self.file, &old)? =>
            {
                self.set_mode(old.metadata()?.mode() & 0o777);
                true
            }
            _ => exists == Exists::Replace,
        };
        if replaces { self.take_own_name() } else { self.take_free_name() }
    }

    /// Not every file system supports modes, and the contents matter more.
    fn set_mode(&self, mode: u32) {
        self.file.set_permissions(PermissionsExt::from_mode(mode)).ok();
    }

    fn sync_folder(&self) -> io::Result<()> {
        match rustix::fs::fsync(open(&self.folder, ".".as_ref(), OFlags::RDONLY)?) {
            Ok(()) | Err(Errno::INVAL) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    pub fn remove(&self) -> io::Result<()> {
        self.folder.remove_file(&self.hidden_name)
    }

    fn take_own_name(&self) -> io::Result<OsString> {
        let name = self.name.numbered(0);
        match self.folder.rename(&self.hidden_name, &self.folder, &name) {
            Err(error) if error.kind() == io::ErrorKind::IsADirectory => self.take_free_name(),
            renamed => renamed.map(|()| name),
        }
    }

    fn take_free_name(&self) -> io::Result<OsString> {
        for name in (0..MAX_NUMBERS).map(|number| self.name.numbered(number)) {
            match self.rename_unless_taken(&name) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                renamed => return renamed.map(|()| name),
            }
        }
        Err(io::Error::other("too many files have this name"))
    }

    fn rename_unless_taken(&self, name: &OsStr) -> io::Result<()> {
        let (folder, hidden) = (&self.folder, &self.hidden_name);
        match rustix::fs::renameat_with(folder, hidden, folder, name, RenameFlags::NOREPLACE) {
            // NFS does not support that flag, but a hard link is just as safe.
            Err(Errno::INVAL | Errno::NOSYS) => {
                folder.hard_link(hidden, folder, name).and_then(|()| self.remove())
            }
            renamed => Ok(renamed?),
        }
    }
}

impl Drop for Partial {
    /// Unlocks explicitly, because a child process that is being started may share the descriptor.
    fn drop(&mut self) {
        self.file.unlock().ok();
    }
}

/// Limits a sender's permissions to what the umask allows, which shows in the mode that the file
/// was `created` with. The owner can always read the file, and nobody gains set-user-ID.
fn safe_mode(offered: u32, created: u32) -> u32 {
    let may_execute = (created & 0o444) >> 2;
    offered & (created | may_execute) & 0o777 | 0o400
}

/// Opens the file without following a symbolic link and without blocking on a FIFO.
fn open(folder: &Dir, name: &OsStr, access: OFlags) -> rustix::io::Result<File> {
    let flags = access | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
    rustix::fs::openat(folder, name, flags, Mode::from_raw_mode(0o666)).map(File::from)
}

/// Opens or creates a partial file. Returns `None` if it is in use or the name belongs to something
/// else.
fn lock(folder: &Dir, name: &OsStr) -> io::Result<Option<File>> {
    let named = || rustix::fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW);
    let file = match open(folder, name, OFlags::RDWR | OFlags::CREATE) {
        Ok(file) => file,
        Err(Errno::LOOP | Errno::ISDIR | Errno::ACCESS | Errno::NXIO) if named().is_ok() => {
            return Ok(None);
        }
        Err(error) => return Err(error.into()),
    };
    match file.try_lock() {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => return Ok(None),
        Err(TryLockError::Error(error)) => return Err(error),
    }
    // Another transfer may have renamed the file between the open and the lock.
    let metadata = file.metadata()?;
    let is_still_partial = named().is_ok_and(|named| named.st_ino == metadata.ino());
    Ok((is_still_partial && metadata.is_file() && metadata.nlink() == 1).then_some(file))
}

fn starts_with(mut whole: &File, start: &File) -> io::Result<bool> {
    whole.rewind()?;
    let (mut start, mut same_place) = (BufReader::with_capacity(64 * 1024, start), Vec::new());
    loop {
        let expected = start.fill_buf()?;
        same_place.clear();
        whole.take(expected.len() as u64).read_to_end(&mut same_place)?;
        if expected.is_empty() || expected != same_place {
            return Ok(expected.is_empty());
        }
        start.consume(same_place.len());
    }
}
