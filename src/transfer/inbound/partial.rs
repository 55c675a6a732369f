//! The hidden file that data is received into, and its rename to the final name.
//!
//! Every function here that is not `async` blocks.

use std::ffi::{OsStr, OsString};
use std::fs::{File, TryLockError};
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use cap_std::fs::Dir;
use rustix::fs::{AtFlags, Mode, OFlags, RenameFlags};
use rustix::io::Errno;

use super::SafeName;
use super::name::IDENTIFIED_SUFFIX;
use crate::base::blocking;
use crate::base::escape::Escaped;
use crate::transfer::policy::Exists;

/// The maximum number of numbered variants that are tried for one name.
const MAX_NUMBERS: u32 = 100_000;

/// How long a partial file with an identity waits for its sender.
const KEPT_DAYS: u64 = 14;

/// A locked partial file. No other transfer, in any process, writes to it.
pub(super) struct Partial {
    pub file: Arc<File>,
    pub hidden_name: OsString,
    folder: Dir,
    name: SafeName,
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

    /// Syncs the file, renames it as `exists` says, and syncs the folder. Returns the final name.
    pub fn publish(
        &self,
        exists: Exists,
        modified: Option<SystemTime>,
        mode: Option<u32>,
    ) -> io::Result<OsString> {
        // Not every file system supports modes and dates, and the contents matter more.
        let set_mode = |mode| self.file.set_permissions(PermissionsExt::from_mode(mode)).ok();
        if let Some(mode) = mode {
            set_mode(safe_mode(mode, self.file.metadata()?.mode()));
        }
        let replaces = match (exists, self.existing()) {
            (Exists::Replace | Exists::Resume, Some(old))
                if exists == Exists::Replace || starts_with(&self.file, &old)? =>
            {
                set_mode(old.metadata()?.mode() & 0o777);
                true
            }
            _ => exists == Exists::Replace,
        };
        if let Some(modified) = modified {
            self.file.set_modified(modified).ok();
        }
        self.file.sync_all()?;
        let name = if replaces { self.take_own_name()? } else { self.take_free_name()? };
        match rustix::fs::fsync(open(&self.folder, ".".as_ref(), OFlags::RDONLY)?) {
            Ok(()) | Err(Errno::INVAL) => Ok(name),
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
