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

const BACKLOG: i32 = 1024;

/// A listening socket. Dropping it removes the file.
pub(super) struct Socket {
    pub path: PathBuf,
    pub listener: UnixListener,
    _locks: Vec<File>,
    _folder: Option<TempDir>,
}

impl Socket {
    /// Opens the daemon's socket, which its owner and group can use.
    pub fn public(path: PathBuf, state_dir: &Path) -> Result<Self> {
        let path = std::path::absolute(&path).map_err(about(&path))?;
        let locks = vec![
            lock(&path.with_added_extension("lock"), &format!("the socket {}", path.display()))?,
            lock(
                &state_dir.join("daemon.lock"),
                &format!("the state folder {}", state_dir.display()),
            )?,
        ];
        remove_if_stale(&path)?;
        let listener = bind(&path, 0o660).map_err(about(&path))?;
        Ok(Self { path, listener, _locks: locks, _folder: None })
    }

    /// Opens a socket that only the child programs of a foreground run know about.
    pub fn private() -> Result<Self> {
        let folder = tempfile::Builder::new()
            .prefix("wpl-")
            .tempdir()
            .map_err(about(&std::env::temp_dir()))?;
        let path = folder.path().join("wpl.sock");
        let listener = bind(&path, 0o600).map_err(about(&path))?;
        Ok(Self { path, listener, _locks: Vec::new(), _folder: Some(folder) })
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        // If the file remains, the next daemon removes it.
        let _ = fs::remove_file(&self.path);
    }
}

fn about(path: &Path) -> impl Fn(io::Error) -> Failure + use<> {
    let path = path.display().to_string();
    move |error| Fault::Failed.because(format!("{path}: {error}"))
}

/// Takes a file lock, which the kernel releases however the process ends.
fn lock(path: &Path, what: &str) -> Result<File> {
    let folder = path.parent().unwrap_or(path);
    DirBuilder::new().recursive(true).mode(0o750).create(folder).map_err(about(folder))?;
    let file =
        File::options().create(true).append(true).mode(0o640).open(path).map_err(about(path))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => {
            Err(Fault::Failed.because(format!("another daemon is already using {what}")))
        }
        Err(TryLockError::Error(error)) => Err(about(path)(error)),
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
