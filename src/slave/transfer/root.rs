//! A file to be read, perhaps from within a folder that its name must not leave. All of it blocks.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cap_std::fs::{Dir, OpenOptions, OpenOptionsExt};

use crate::xpr::FileInfo;

/// How much of a file shows whether it is text.
const SAMPLE_BYTES: u64 = 4096;

/// Keeps the opening of a pipe or a terminal from waiting, or from having any effect.
pub(super) const HARMLESS_OPEN: i32 = libc::O_NONBLOCK | libc::O_NOCTTY;

/// Where relative paths start.
#[derive(Clone, Default)]
pub(super) struct Root {
    pub path: PathBuf,
    /// The same folder, if paths may not leave it.
    fence: Option<Arc<Dir>>,
}

impl Root {
    pub fn open(path: PathBuf) -> Self {
        Self { path, fence: None }
    }

    pub fn fenced(path: PathBuf) -> io::Result<Self> {
        let fence = Dir::open_ambient_dir(&path, cap_std::ambient_authority())?;
        Ok(Self { path, fence: Some(Arc::new(fence)) })
    }

    /// The names in a folder.
    pub fn list(&self, folder: &Path) -> io::Result<Vec<std::ffi::OsString>> {
        let folder = Path::new(".").join(folder);
        match &self.fence {
            Some(fence) => fence.read_dir(folder)?.map(|entry| Ok(entry?.file_name())).collect(),
            None => {
                fs::read_dir(self.path.join(folder))?.map(|entry| Ok(entry?.file_name())).collect()
            }
        }
    }

    /// Whether this is a regular file. Fails if it is nothing.
    pub fn is_file(&self, path: &Path) -> io::Result<bool> {
        match &self.fence {
            Some(fence) => Ok(fence.metadata(path).map_err(explain_fence)?.is_file()),
            None => Ok(fs::metadata(self.path.join(path))?.is_file()),
        }
    }

    /// Opens a regular file.
    pub fn read(&self, path: &Path) -> io::Result<File> {
        if !self.is_file(path)? {
            return Err(io::Error::other("not a regular file"));
        }
        match &self.fence {
            Some(fence) => fence
                .open_with(path, OpenOptions::new().read(true).custom_flags(HARMLESS_OPEN))
                .map(cap_std::fs::File::into_std),
            None => {
                use std::os::unix::fs::OpenOptionsExt;
                File::options().read(true).custom_flags(HARMLESS_OPEN).open(self.path.join(path))
            }
        }
    }

    /// A file's size, date and kind. Only a regular file can be text.
    pub fn examine(&self, path: &Path) -> io::Result<FileInfo> {
        let file = self.read(path)?;
        let (facts, mut sample) = (file.metadata()?, Vec::new());
        file.take(SAMPLE_BYTES).read_to_end(&mut sample)?;
        let is_binary = |byte: &u8| matches!(byte, 0..=6 | 0x0e..=0x19 | 0x1c..=0x1f);
        let text = !sample.iter().any(is_binary);
        Ok(FileInfo { size: facts.len(), modified: facts.modified().ok(), text })
    }

    pub fn remove(&self, path: &Path) -> io::Result<()> {
        match &self.fence {
            Some(fence) => fence.remove_file(path),
            None => fs::remove_file(self.path.join(path)),
        }
    }
}

/// The refusal is cap-std's own if no system call made it.
fn explain_fence(error: io::Error) -> io::Error {
    match (error.kind(), error.raw_os_error()) {
        (io::ErrorKind::PermissionDenied, None) => {
            io::Error::other("it is outside the folder that within= names")
        }
        _ => error,
    }
}
