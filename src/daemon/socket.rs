//! The control socket's file, and the locks that keep a second daemon out.

use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, OpenOptionsExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use rustix::fs::Mode;
use rustix::net::{AddressFamily, SocketAddrUnix, SocketFlags, SocketType};
use tempfile::TempDir;

use crate::base::fault::{Failure, Fault, Result};
use crate::base::file_id::FileId;

const BACKLOG: i32 = 1024;

/// A listening socket. Dropping it removes the file.
pub(super) struct Socket {
    pub path: PathBuf,
    pub listener: UnixListener,
    mode: u32,
    id: Option<FileId>,
    locks: Vec<Lock>,
    _folder: Option<TempDir>,
}

impl Socket {
    /// Opens the daemon's socket, which its owner and group can use.
    pub fn public(path: PathBuf, state_dir: &Path) -> Result<Self> {
        let path = std::path::absolute(&path).map_err(about(&path))?;
        let locks = vec![
            Lock::take(
                path.with_added_extension("lock"),
                format!("the socket {}", path.display()),
            )?,
            Lock::take(
                state_dir.join("daemon.lock"),
                format!("the state folder {}", state_dir.display()),
            )?,
        ];
        remove_if_stale(&path)?;
        Self::bind(path, 0o660, locks, None)
    }

    fn bind(path: PathBuf, mode: u32, locks: Vec<Lock>, folder: Option<TempDir>) -> Result<Self> {
        let listener = bind(&path, mode).map_err(about(&path))?;
        Ok(Self { id: FileId::at(&path), path, listener, mode, locks, _folder: folder })
    }

    /// Returns the files that must stay in place.
    pub fn files(&self) -> Vec<PathBuf> {
        self.locks.iter().map(|lock| lock.path.clone()).chain([self.path.clone()]).collect()
    }

    /// Creates the locks and the socket again, if something has removed them. Returns whether there
    /// is a new listener. This function blocks.
    pub fn repair(&mut self) -> Result<bool> {
        for lock in self.locks.iter_mut().filter(|lock| FileId::at(&lock.path) != lock.id) {
            *lock = Lock::take(lock.path.clone(), lock.what.clone())?;
            tracing::warn!("{} was removed, and has been created again", lock.path.display());
        }
        if self.is_in_place() {
            return Ok(false);
        }
        remove_if_stale(&self.path)?;
        self.listener = bind(&self.path, self.mode).map_err(about(&self.path))?;
        self.id = FileId::at(&self.path);
        tracing::warn!("{} was removed, and has been created again", self.path.display());
        Ok(true)
    }

    fn is_in_place(&self) -> bool {
        FileId::at(&self.path) == self.id
    }

    /// Opens a socket that only the child programs of a foreground run know about.
    pub fn private() -> Result<Self> {
        let folder = tempfile::Builder::new()
            .prefix("wpl-")
            .tempdir()
            .map_err(about(&std::env::temp_dir()))?;
        Self::bind(folder.path().join("wpl.sock"), 0o600, Vec::new(), Some(folder))
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if self.is_in_place() {
            // If the file remains, the next daemon removes it.
            let _ = fs::remove_file(&self.path);
        }
    }
}

fn about(path: &Path) -> impl Fn(io::Error) -> Failure + use<> {
    let path = path.display().to_string();
    move |error| Fault::Failed.because(format!("{path}: {error}"))
}

/// A file lock, which the kernel releases however the process ends.
struct Lock {
    path: PathBuf,
    /// What the lock protects, for a message.
    what: String,
    id: Option<FileId>,
    _file: File,
}

impl Lock {
    fn take(path: PathBuf, what: String) -> Result<Self> {
        let folder = path.parent().unwrap_or(&path);
        DirBuilder::new().recursive(true).mode(0o750).create(folder).map_err(about(folder))?;
        let file = File::options()
            .create(true)
            .append(true)
            .mode(0o640)
            .open(&path)
            .map_err(about(&path))?;
        match file.try_lock() {
            Ok(()) => Ok(Self { id: FileId::at(&path), path, what, _file: file }),
            Err(TryLockError::WouldBlock) => {
                Err(Fault::Failed.because(format!("another daemon is already using {what}")))
            }
            Err(TryLockError::Error(error)) => Err(about(&path)(error)),
        }
    }
}

fn remove_if_stale(path: &Path) -> Result<()> {
    let refuse = |reason| Err(Fault::Failed.because(format!("{}: {reason}", path.display())));
    match path.symlink_metadata() {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        Ok(found) if !found.file_type().is_socket() => refuse("it exists, and is not a socket"),
        _ if UnixStream::connect(path).is_ok() => {
            refuse("another program is already listening there")
        }
        _ => fs::remove_file(path).map_err(about(path)),
    }
}

fn bind(path: &Path, mode: u32) -> io::Result<UnixListener> {
    let address = SocketAddrUnix::new(path)
        .map_err(|_| io::Error::other("a socket's path may have at most 107 bytes"))?;
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    let socket = rustix::net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None)?;
    // Linux creates the file with this mode, so it is never open to other users.
    rustix::fs::fchmod(&socket, Mode::RUSR | Mode::WUSR)?;
    rustix::net::bind(&socket, &address)?;
    fs::set_permissions(path, Permissions::from_mode(mode))?;
    rustix::net::listen(&socket, BACKLOG)?;
    Ok(socket.into())
}
