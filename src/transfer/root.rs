//! Reads files relative to a folder, optionally confined to that folder.
//!
//! Every function here blocks.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cap_std::fs::{Dir, OpenOptions, OpenOptionsExt};

use crate::xpr::FileInfo;

/// The number of bytes that are read to decide whether a file is text.
const SAMPLE_BYTES: u64 = 4096;

/// Flags that keep `open` from blocking on a FIFO or taking a controlling terminal.
pub(super) const NONBLOCKING_OPEN: i32 = libc::O_NONBLOCK | libc::O_NOCTTY;

/// The folder at which relative paths start.
#[derive(Clone, Default)]
pub(super) struct Root {
    pub path: PathBuf,
    /// A handle to the same folder, if paths must stay inside it.
    sandbox: Option<Arc<Dir>>,
}

impl Root {
    pub fn open(path: PathBuf) -> Self {
        Self { path, sandbox: None }
    }

    pub fn confined(path: PathBuf) -> io::Result<Self> {
        let sandbox = Dir::open_ambient_dir(&path, cap_std::ambient_authority())?;
        Ok(Self { path, sandbox: Some(Arc::new(sandbox)) })
    }

    /// Lists the names in a folder.
    pub fn list(&self, folder: &Path) -> io::Result<Vec<std::ffi::OsString>> {
        let folder = Path::new(".").join(folder);
        match &self.sandbox {
            Some(sandbox) => {
                sandbox.read_dir(folder)?.map(|entry| Ok(entry?.file_name())).collect()
            }
            None => {
                fs::read_dir(self.path.join(folder))?.map(|entry| Ok(entry?.file_name())).collect()
            }
        }
    }

    /// Whether this is a regular file. It fails if the path does not exist.
    pub fn is_file(&self, path: &Path) -> io::Result<bool> {
        match &self.sandbox {
            Some(sandbox) => Ok(sandbox.metadata(path).map_err(explain_sandbox_error)?.is_file()),
            None => Ok(fs::metadata(self.path.join(path))?.is_file()),
        }
    }

    /// Opens a regular file.
    pub fn read(&self, path: &Path) -> io::Result<File> {
        if !self.is_file(path)? {
            return Err(io::Error::other("not a regular file"));
        }
        match &self.sandbox {
            Some(sandbox) => sandbox
                .open_with(path, OpenOptions::new().read(true).custom_flags(NONBLOCKING_OPEN))
                .map(cap_std::fs::File::into_std),
            None => {
                use std::os::unix::fs::OpenOptionsExt;
                File::options().read(true).custom_flags(NONBLOCKING_OPEN).open(self.path.join(path))
            }
        }
    }

    /// Returns a file's size and date, and whether it looks like text.
    pub fn examine(&self, path: &Path) -> io::Result<FileInfo> {
        let file = self.read(path)?;
        let (metadata, mut sample) = (file.metadata()?, Vec::new());
        file.take(SAMPLE_BYTES).read_to_end(&mut sample)?;
        let is_binary = |byte: &u8| matches!(byte, 0..=6 | 0x0e..=0x19 | 0x1c..=0x1f);
        let text = !sample.iter().any(is_binary);
        Ok(file_info(&metadata, text))
    }

    pub fn remove(&self, path: &Path) -> io::Result<()> {
        match &self.sandbox {
            Some(sandbox) => sandbox.remove_file(path),
            None => fs::remove_file(self.path.join(path)),
        }
    }
}

pub(super) fn file_info(metadata: &fs::Metadata, text: bool) -> FileInfo {
    let mode = Some(metadata.permissions().mode() & 0o777);
    FileInfo { size: metadata.len(), modified: metadata.modified().ok(), mode, text }
}

/// A permission error without an OS error code is cap-std refusing to leave the folder.
fn explain_sandbox_error(error: io::Error) -> io::Error {
    match (error.kind(), error.raw_os_error()) {
        (io::ErrorKind::PermissionDenied, None) => {
            io::Error::other("it is outside the folder that within= names")
        }
        _ => error,
    }
}
