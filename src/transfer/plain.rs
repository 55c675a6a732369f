//! A file that is opened by path, with the modes of C's `fopen`.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::disk::{about_file, on_file};
use super::root::{NONBLOCKING_OPEN, Root, file_info};
use super::stream::Stream;
use crate::base::fault::Result;
use crate::xpr::{FileInfo, Mode};

pub(crate) struct Plain {
    pub stream: Stream,
    mode: Mode,
}

impl Plain {
    /// Opens the file, and also returns its length.
    pub async fn open(path: PathBuf, mode: Mode) -> Result<(Self, u64)> {
        let target = path.clone();
        let (file, length) = on_file(&path, move || open(&target, mode)).await?;
        Ok((Self { stream: Stream::new(Arc::new(file), path), mode }, length))
    }

    pub async fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        if !reads(self.mode) {
            return Err(about_file(self.stream.path(), "it is open only for writing"));
        }
        self.stream.read(buffer).await
    }

    /// Writes without buffering, so that an error is reported by the write that caused it.
    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        if self.mode == Mode::Read {
            return Err(about_file(self.stream.path(), "it is open only for reading"));
        }
        self.stream.write_through(bytes, appends(self.mode)).await
    }
}

fn reads(mode: Mode) -> bool {
    !matches!(mode, Mode::Write | Mode::WriteNew | Mode::Append)
}

fn appends(mode: Mode) -> bool {
    matches!(mode, Mode::Append | Mode::AppendUpdate)
}

fn open(path: &Path, mode: Mode) -> io::Result<(File, u64)> {
    match fs::metadata(path).map(|metadata| metadata.file_type()) {
        Ok(kind) if kind.is_dir() => return Err(io::Error::other("it is a folder")),
        Ok(kind) if kind.is_fifo() => return Err(io::Error::other("it is a pipe, not a file")),
        _ => {}
    }
    let file = File::options()
        .read(reads(mode))
        .write(mode != Mode::Read)
        .append(appends(mode))
        .create(!matches!(mode, Mode::Read | Mode::ReadUpdate))
        .create_new(mode == Mode::WriteNew)
        .truncate(matches!(mode, Mode::Write | Mode::WriteUpdate))
        .custom_flags(NONBLOCKING_OPEN)
        .open(path)?;
    let length = file.metadata()?.len();
    Ok((file, length))
}

/// Returns a file's metadata. Anything that is not a readable regular file counts as binary.
pub(crate) async fn examine(path: PathBuf) -> Result<FileInfo> {
    on_file(&path.clone(), move || {
        Root::default().examine(&path).or_else(|_| Ok(file_info(&fs::metadata(&path)?, false)))
    })
    .await
}

pub(crate) async fn unlink(path: PathBuf) -> Result<()> {
    on_file(&path.clone(), move || fs::remove_file(path)).await
}
