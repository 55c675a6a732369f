//! A buffered file. It reads and writes in large chunks, so that few blocks need a blocking thread.

use std::fs::File;
use std::io::{self, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::disk::{about_file, failed, on_file};
use crate::base::blocking;
use crate::base::fault::Result;

/// The read-ahead doubles from the minimum to the maximum, so that a small file uses little memory.
const MIN_READ_BYTES: usize = 8 * 1024;
const MAX_READ_BYTES: usize = 256 * 1024;
const WRITE_BEHIND_BYTES: usize = 1024 * 1024;

/// Buffered data is written at least this often, so that a crash loses little of it on a slow line.
const WRITE_BEHIND_TIME: Duration = Duration::from_secs(1);

/// Unbuffered writes are made in place after this many in a row, each within this time.
const RAPID_WRITES: u8 = 16;
const RAPID_WRITE_TIME: Duration = Duration::from_millis(2);
const RAPID_WRITE_BYTES: usize = 8 * 1024;

pub(crate) struct Stream {
    file: Arc<File>,
    path: PathBuf,
    position: u64,
    read_ahead: Chunk,
    unwritten: Chunk,
    written_at: Instant,
    /// How many unbuffered writes in a row have each ended soon after the one before.
    rapid_writes: u8,
}

/// Bytes at a given offset in the file.
#[derive(Default)]
struct Chunk {
    start: u64,
    bytes: Vec<u8>,
}

impl Chunk {
    fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    fn from(&self, position: u64) -> &[u8] {
        let offset = position.checked_sub(self.start).and_then(|offset| offset.try_into().ok());
        offset.and_then(|offset: usize| self.bytes.get(offset..)).unwrap_or_default()
    }
}

impl Stream {
    pub fn new(file: Arc<File>, path: PathBuf) -> Self {
        Self {
            file,
            path,
            position: 0,
            read_ahead: Chunk::default(),
            unwritten: Chunk::default(),
            written_at: Instant::now(),
            rapid_writes: 0,
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    /// Fills `buffer`. The count is short only at the end of the file.
    pub async fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        self.flush().await?;
        let mut filled = 0;
        while filled < buffer.len() {
            let position = self.position + filled as u64;
            if self.read_ahead.from(position).is_empty() {
                self.read_chunk(position, buffer.len() - filled).await?;
            }
            match io::Read::read(&mut self.read_ahead.from(position), &mut buffer[filled..]) {
                Ok(count @ 1..) => filled += count,
                _ => break,
            }
        }
        self.position += filled as u64;
        Ok(filled)
    }

    async fn read_chunk(&mut self, start: u64, wanted: usize) -> Result<()> {
        let is_next = start == self.read_ahead.end();
        let (file, mut bytes) = (self.file.clone(), std::mem::take(&mut self.read_ahead.bytes));
        let ahead = if is_next { 2 * bytes.len() } else { 0 };
        let read = move || {
            bytes.resize(wanted.max(ahead).clamp(MIN_READ_BYTES, MAX_READ_BYTES), 0);
            let count = file.read_at(&mut bytes, start)?;
            bytes.truncate(count);
            Ok(Chunk { start, bytes })
        };
        self.read_ahead = on_file(&self.path, read).await?;
        Ok(())
    }

    /// Buffers `bytes`. Only [`Self::flush`] guarantees that they have been written.
    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.read_ahead = Chunk::default();
        if self.unwritten.end() != self.position {
            self.flush().await?;
            self.unwritten.start = self.position;
        }
        self.unwritten.bytes.extend_from_slice(bytes);
        self.position += bytes.len() as u64;
        if self.unwritten.bytes.len() >= WRITE_BEHIND_BYTES
            || self.written_at.elapsed() >= WRITE_BEHIND_TIME
        {
            self.flush().await?;
        }
        Ok(())
    }

    /// Writes `bytes` at once, for a file that never buffers its writes.
    ///
    /// A blocking thread leaves the slave free to answer requests while a disk stalls, but it takes
    /// fifty times as long as the write. A script that writes faster than any disk could answer
    /// therefore writes in place, until a write has been slow.
    pub async fn write_through(&mut self, bytes: &[u8], appends: bool) -> Result<()> {
        self.read_ahead = Chunk::default();
        let position = self.position;
        let write = move |file: &File, bytes: &[u8]| {
            // Linux ignores the position for a file that is open for appending.
            file.write_all_at(bytes, position)?;
            let end = appends.then(|| rustix::fs::seek(file, rustix::fs::SeekFrom::End(0)).ok());
            Ok(end.flatten().unwrap_or(position + bytes.len() as u64))
        };
        self.position = if self.rapid_writes >= RAPID_WRITES && bytes.len() <= RAPID_WRITE_BYTES {
            let written = blocking::FILES.run_in_place(|| write(&self.file, bytes)).await;
            written.map_err(|error| failed(&self.path, &error))?
        } else {
            let (file, bytes) = (self.file.clone(), bytes.to_vec());
            on_file(&self.path, move || write(&file, &bytes)).await?
        };
        let previous = std::mem::replace(&mut self.written_at, Instant::now());
        let is_rapid = self.written_at - previous < RAPID_WRITE_TIME;
        self.rapid_writes = if is_rapid { self.rapid_writes.saturating_add(1) } else { 0 };
        Ok(())
    }

    pub async fn flush(&mut self) -> Result<()> {
        if self.unwritten.bytes.is_empty() {
            return Ok(());
        }
        let (file, mut chunk) = (self.file.clone(), std::mem::take(&mut self.unwritten));
        let write = move || {
            file.write_all_at(&chunk.bytes, chunk.start)?;
            chunk.start = chunk.end();
            chunk.bytes.clear();
            Ok(chunk)
        };
        self.unwritten = on_file(&self.path, write).await?;
        self.written_at = Instant::now();
        Ok(())
    }

    pub async fn seek(&mut self, to: SeekFrom) -> Result<u64> {
        if to == SeekFrom::Start(0) {
            // A script that rereads a file in /sys expects its current value.
            self.read_ahead.bytes.clear();
        }
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
            SeekFrom::End(offset) => self.length().await?.checked_add_signed(offset),
        };
        self.position = position
            .filter(|position| i64::try_from(*position).is_ok())
            .ok_or_else(|| about_file(&self.path, "the position is out of range"))?;
        Ok(self.position)
    }

    pub async fn length(&mut self) -> Result<u64> {
        self.flush().await?;
        let file = self.file.clone();
        on_file(&self.path, move || Ok(file.metadata()?.len())).await
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Cursor, Read, Seek, Write};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn rapid_writes_are_in_the_file_at_once_and_a_pause_ends_them() {
        let path = tempfile::NamedTempFile::new().unwrap().into_temp_path();
        let open = || File::options().append(true).open(&path).unwrap();
        let (mut stream, mut expected) =
            (Stream::new(Arc::new(open()), "f".into()), Vec::<u8>::new());
        for number in 0..2 * RAPID_WRITES {
            open().write_all(b"other").unwrap();
            stream.write_through(&[number], true).await.unwrap();
            expected.extend(b"other".iter().chain([&number]));
            assert_eq!(std::fs::read(&path).unwrap(), expected);
            assert_eq!(stream.position(), expected.len() as u64);
        }
        assert!(stream.rapid_writes > RAPID_WRITES);
        tokio::time::advance(RAPID_WRITE_TIME).await;
        stream.write_through(b"late", true).await.unwrap();
        assert_eq!(stream.rapid_writes, 0);
    }

    #[tokio::test]
    async fn a_write_in_place_reports_its_own_error() {
        let full = File::options().write(true).open("/dev/full").unwrap();
        let mut stream = Stream { rapid_writes: u8::MAX, ..Stream::new(full.into(), "f".into()) };
        let failure = stream.write_through(b"x", false).await.unwrap_err();
        assert_eq!(failure.message(), "f: the disk is full");
    }

    #[tokio::test]
    async fn any_mix_of_reads_writes_and_seeks_acts_as_on_a_plain_file() {
        let mut stream = Stream::new(Arc::new(tempfile::tempfile().unwrap()), "f".into());
        let (mut model, mut random) = (Cursor::new(Vec::new()), fastrand::Rng::with_seed(1));
        for _ in 0..300 {
            let size = random.choice([1, 100, 70_000, 300_000]).unwrap();
            let mut bytes = vec![random.u8(..); size];
            match random.u8(..4) {
                0 => assert!(stream.write(&bytes).await.is_ok() && model.write_all(&bytes).is_ok()),
                1 => {
                    let mut expected = bytes.clone();
                    let count = model.read(&mut expected).unwrap();
                    assert_eq!(stream.read(&mut bytes).await, Ok(count));
                    assert!(bytes == expected);
                }
                _ => {
                    let back = -random.i64(..200_000).rem_euclid(200_000);
                    let places = [
                        SeekFrom::Start(size as u64),
                        SeekFrom::Current(back),
                        SeekFrom::End(back),
                    ];
                    let to = random.choice(places).unwrap();
                    assert_eq!(stream.seek(to).await.ok(), model.seek(to).ok());
                }
            }
        }
    }
}
