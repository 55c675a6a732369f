//! The XPR callbacks, through which a protocol reaches the line and the files.

use std::io::SeekFrom;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use async_trait::async_trait;

use super::{OptionSpec, Options};
use crate::base::fault::{Fault, Result};
use crate::base::settings::Settings;

/// A protocol's only access to the line, files, time and cancellation.
///
/// The first twenty methods are the XPR callbacks, under their original names. The host decides
/// which files are sent, where received files go, and what happens when one already exists.
#[async_trait]
pub trait Host: Send {
    /// Reads from the line into `buffer`, and returns the number of bytes read.
    ///
    /// With a zero `timeout`, it takes only what has already arrived. Otherwise it waits until the
    /// buffer is full, the timeout expires or an abort is requested. A short count is not an error,
    /// but a lost port or carrier is.
    async fn sread(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize>;

    /// Writes all of `bytes` to the line, or fails. A line that accepts nothing times out.
    async fn swrite(&mut self, bytes: &[u8]) -> Result<()>;

    /// Discards the input that has arrived.
    async fn sflush(&mut self) -> Result<()>;

    /// Returns the number of input bytes that have arrived.
    async fn squery(&mut self) -> Result<usize>;

    /// Applies `settings`, if there are any, and returns the previous settings.
    async fn setserial(&mut self, settings: Option<Settings>) -> Result<Settings>;

    /// Opens a file. Returns `None` if the host skips the file, which it has then recorded.
    async fn fopen(&mut self, what: Open<'_>) -> Result<Option<Opened>>;

    /// Closes a file and records `outcome` as the result of its transfer.
    ///
    /// A complete inbound file is synced and given its final name before this returns, so confirm
    /// it to the sender only afterwards. Files that are still open when the protocol returns count
    /// as failed.
    async fn fclose(&mut self, file: FileHandle, outcome: Outcome) -> Result<()>;

    /// Reads from a file into `buffer`. The count is short only at the end of the file. It fails if
    /// a file of the batch has shrunk since it was opened.
    async fn fread(&mut self, file: FileHandle, buffer: &mut [u8]) -> Result<usize>;

    /// Writes all of `bytes` to a file, or fails.
    async fn fwrite(&mut self, file: FileHandle, bytes: &[u8]) -> Result<()>;

    /// Seeks within a file, and returns the new offset.
    async fn fseek(&mut self, file: FileHandle, to: SeekFrom) -> Result<u64>;

    /// Returns a file's size, date and kind.
    async fn finfo(&mut self, path: &Path) -> Result<FileInfo>;

    /// Starts the batch, and returns its first file.
    async fn ffirst(&mut self) -> Result<Option<Outbound>>;

    /// Returns the next file of the batch.
    async fn fnext(&mut self) -> Result<Option<Outbound>>;

    /// Deletes a file.
    async fn unlink(&mut self, path: &Path) -> Result<()>;

    /// Reports progress. Cheap enough to call for every block.
    fn update(&mut self, update: Update<'_>);

    /// Checks whether the operator has asked to skip the file or abort the transfer.
    ///
    /// Each request is reported once, and after that it no longer ends waits early. After
    /// [`Abort::All`], the protocol has two seconds to notify the peer and let the line become
    /// quiet.
    fn chkabort(&mut self) -> Option<Abort>;

    /// Yields to the host, which serves its public port and lets other slaves run.
    async fn chkmisc(&mut self) -> Result<()>;

    /// Asks the operator for a string, such as the `name` of a file that arrives without one. The
    /// host answers from the options or returns `None`; it never reads the line.
    fn gets(&mut self, prompt: &str) -> Option<Vec<u8>>;

    /// Returns the values that the user gave for these options, or their defaults.
    fn options(&mut self, specs: &[OptionSpec]) -> Result<Options>;

    /// Returns the names of the slave and its port.
    fn getptr(&self) -> HostInfo;

    /// Puts bytes back at the front of the input. A protocol that reads ahead uses this to return
    /// whatever followed its last frame.
    fn sunread(&mut self, bytes: &[u8]);

    /// Restarts an inbound file whose existing contents are not a prefix of the offered file.
    ///
    /// The handle then refers to an empty file. If the contents came from a complete file, that
    /// file is left unchanged.
    async fn frestart(&mut self, file: FileHandle) -> Result<()>;

    /// Returns the time on the host's clock.
    fn now(&self) -> Instant;

    /// Sleeps without reading. An abort ends the pause early.
    async fn pause(&mut self, duration: Duration) -> Result<()>;

    /// Writes out what [`Self::fwrite`] has buffered. Call it before acknowledging data, so that a
    /// partial file holds everything that the sender believes it to hold.
    async fn fflush(&mut self, _file: FileHandle) -> Result<()> {
        Ok(())
    }

    /// Closes several files, each after its last [`Update`]. A host may sync them together, which
    /// is much faster than one by one. After an error, confirm none of them.
    async fn fclose_all(&mut self, files: &[(FileHandle, Outcome, Update<'_>)]) -> Result<()> {
        for &(file, outcome, update) in files {
            self.update(update);
            self.fclose(file, outcome).await?;
        }
        Ok(())
    }

    /// Hands over text that the peer has sent for the user to read, such as a directory listing.
    fn deliver_text(&mut self, _text: &[u8]) -> Result<()> {
        Err(Fault::Transfer.because("the peer sent text, which this host cannot show"))
    }
}

/// Identifies an open file to its host.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileHandle(pub u64);

/// What [`Host::fopen`] is to open.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Open<'a> {
    /// A file of the batch, to read.
    Outbound(&'a Outbound),
    /// The destination of a file that the peer offers, opened for writing and reading.
    Inbound(&'a Offer),
    /// Any file, as C would open it.
    Path(&'a Path, Mode),
}

/// One of C's file modes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// `r`
    Read,
    /// `r+`
    ReadUpdate,
    /// `w`
    Write,
    /// `wx`: as `w`, but the file must be new.
    WriteNew,
    /// `w+`
    WriteUpdate,
    /// `a`
    Append,
    /// `a+`
    AppendUpdate,
}

/// A file that [`Host::fopen`] opened, at offset 0.
#[derive(Clone, Copy, Debug)]
pub struct Opened {
    /// The handle for the other calls.
    pub file: FileHandle,
    /// The length of the file. An inbound file is non-empty only if it may be resumed.
    pub length: u64,
}

/// A file that the host wants sent.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Outbound {
    /// The local path.
    pub path: PathBuf,
    /// The name to give the peer.
    pub name: Vec<u8>,
    /// Its size, date and kind.
    pub info: FileInfo,
}

impl Outbound {
    /// Returns a copy with the size that the file had when it was opened. A script may have changed
    /// the file since it was listed.
    #[must_use]
    pub fn as_opened(&self, opened: Opened) -> Self {
        Self { info: FileInfo { size: opened.length, ..self.info }, ..self.clone() }
    }
}

/// A file that the peer wants to send.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Offer {
    /// Its name as the peer gave it. The host makes it safe.
    pub name: Vec<u8>,
    /// The size, if the peer sent one.
    pub size: Option<u64>,
    /// The modification time, if the peer sent one.
    pub modified: Option<SystemTime>,
    /// The Unix permission bits, if the peer sent them. The host makes them safe.
    pub mode: Option<u32>,
    /// Whether the protocol can verify a partial file and continue from its end.
    pub resumable: bool,
    /// A number that identifies the sender and the file's version, for a protocol that cannot
    /// verify data. Only a partial file with the same number is then resumed.
    pub identity: Option<u64>,
}

/// The result of [`Host::finfo`].
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct FileInfo {
    /// Its length in bytes.
    pub size: u64,
    /// When it last changed.
    pub modified: Option<SystemTime>,
    /// Its Unix permission bits, if it has any.
    pub mode: Option<u32>,
    /// Whether it looks like text.
    pub text: bool,
}

/// How a file's transfer ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// The whole file was received, or the peer confirmed all of it.
    Complete,
    /// One side declined it.
    Skipped,
    /// The file was not transferred completely.
    Failed,
}

/// What the operator has asked to abort.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Abort {
    /// The current file.
    File,
    /// The whole transfer.
    All,
}

/// Which way files move.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    /// To the peer.
    Send,
    /// From the peer.
    Receive,
}

/// A progress report. Fields that are `None` have not changed.
///
/// The host already learns the file, the direction and the times from the other calls. A protocol
/// sets `file` and `size` only to override them.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Update<'a> {
    /// The file's name.
    pub file: Option<&'a [u8]>,
    /// The file's size.
    pub size: Option<u64>,
    /// How much of the file the receiver had already.
    pub resumed_at: Option<u64>,
    /// How far into the file the transfer is.
    pub bytes: Option<u64>,
    /// The size of a block.
    pub block_size: Option<usize>,
    /// Damaged or refused blocks so far in this file.
    pub errors: Option<u32>,
    /// Timeouts so far in this file.
    pub timeouts: Option<u32>,
    /// The block check in use, such as `CRC-32`.
    pub block_check: Option<&'a str>,
    /// A status message for the operator.
    pub message: Option<&'a str>,
}

/// The result of [`Host::getptr`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct HostInfo {
    /// The slave's name.
    pub slave: String,
    /// Its port's name.
    pub port: String,
}
