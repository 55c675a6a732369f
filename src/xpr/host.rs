//! The XPR callbacks: all that a protocol may ask of the program that runs it.

use std::io::SeekFrom;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use async_trait::async_trait;

use super::{OptionSpec, Options};
use crate::base::fault::Result;
use crate::base::settings::Settings;

/// A protocol's only source of bytes, files, time and cancellation.
///
/// The first twenty methods are XPR's callbacks under their own names. Policy about files is the
/// host's: which are sent, where received ones go, and what happens when one exists.
#[async_trait]
pub trait Host: Send {
    /// Fills `buffer` from the line, and returns how much it filled.
    ///
    /// With a zero `timeout` it takes what has arrived. Otherwise it waits for the whole buffer
    /// until one deadline, or until an abort is asked for. A short count is no failure; a lost
    /// port or carrier is.
    async fn sread(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize>;

    /// Writes all of `bytes` to the line, or fails. A line that accepts nothing times out.
    async fn swrite(&mut self, bytes: &[u8]) -> Result<()>;

    /// Drops the input that has arrived.
    async fn sflush(&mut self) -> Result<()>;

    /// Counts the input that has arrived.
    async fn squery(&mut self) -> Result<usize>;

    /// Sets the line, unless given `None`, and returns the settings that it had.
    async fn setserial(&mut self, settings: Option<Settings>) -> Result<Settings>;

    /// Opens a file. `None` means that the host skips it, and has recorded that.
    async fn fopen(&mut self, what: Open<'_>) -> Result<Option<Opened>>;

    /// Closes a file. Closing alone never means that it was moved: `outcome` says.
    ///
    /// A complete inbound file is synced and given its name before this returns, so tell the
    /// sender of success only afterwards. Files left open when a protocol returns have failed.
    async fn fclose(&mut self, file: FileHandle, outcome: Outcome) -> Result<()>;

    /// Fills `buffer` from a file. The count is short only at the file's end.
    async fn fread(&mut self, file: FileHandle, buffer: &mut [u8]) -> Result<usize>;

    /// Writes all of `bytes` to a file, or fails.
    async fn fwrite(&mut self, file: FileHandle, bytes: &[u8]) -> Result<()>;

    /// Moves within a file, and returns the new offset.
    async fn fseek(&mut self, file: FileHandle, to: SeekFrom) -> Result<u64>;

    /// A file's size, date and kind.
    async fn finfo(&mut self, path: &Path) -> Result<FileInfo>;

    /// Starts the batch, and gives its first file.
    async fn ffirst(&mut self) -> Result<Option<Outbound>>;

    /// The batch's next file.
    async fn fnext(&mut self) -> Result<Option<Outbound>>;

    /// Deletes a file.
    async fn unlink(&mut self, path: &Path) -> Result<()>;

    /// Reports progress. Cheap enough to call for every block.
    fn update(&mut self, update: Update<'_>);

    /// Whether the operator wants the file or the whole transfer given up.
    ///
    /// Each request is reported once, and then no longer ends waits early. After [`Abort::All`] the
    /// protocol has two seconds to tell the peer and let the line fall quiet.
    fn chkabort(&mut self) -> Option<Abort>;

    /// The host's turn: it serves its public port and lets other slaves run.
    async fn chkmisc(&mut self) -> Result<()>;

    /// Asks the operator for a string, such as `name` for a file that comes without one. It is answered
    /// from the options, or cancelled; it never reads the line.
    fn gets(&mut self, prompt: &str) -> Option<Vec<u8>>;

    /// The values that the user gave these options, or their defaults.
    fn options(&mut self, specs: &[OptionSpec]) -> Result<Options>;

    /// The host's own objects.
    fn getptr(&self) -> HostInfo;

    /// Puts bytes back at the front of the input, so that a protocol that reads ahead can leave
    /// unread what follows its last frame.
    fn sunread(&mut self, bytes: &[u8]);

    /// Says that what an inbound file already holds is not the start of the offered one. The handle
    /// now names an empty file. A whole file that held those bytes keeps them.
    async fn frestart(&mut self, file: FileHandle) -> Result<()>;

    /// The host's clock.
    fn now(&self) -> Instant;

    /// Lets time pass without reading. An abort ends the pause early.
    async fn pause(&mut self, duration: Duration) -> Result<()>;
}

/// An open file, as its host knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileHandle(pub u64);

/// What [`Host::fopen`] is to open.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Open<'a> {
    /// A file of the batch, to read.
    Outbound(&'a Outbound),
    /// A place for the file that the peer offers, to write and to read back.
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
    /// The bytes that it holds. An inbound file holds some only when it may be resumed.
    pub length: u64,
}

/// A file that the host wants sent.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Outbound {
    /// Where it is.
    pub path: PathBuf,
    /// The name to give the peer.
    pub name: Vec<u8>,
    /// Its size, date and kind.
    pub info: FileInfo,
}

impl Outbound {
    /// The file as it was `opened`. The host may have let a script change it since it was listed.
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
    /// Its size, if the peer said.
    pub size: Option<u64>,
    /// Its date, if the peer said.
    pub modified: Option<SystemTime>,
    /// Whether the protocol can check a prefix and go on from its end.
    pub resumable: bool,
}

/// What [`Host::finfo`] tells.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct FileInfo {
    /// Its length in bytes.
    pub size: u64,
    /// When it last changed.
    pub modified: Option<SystemTime>,
    /// Whether it looks like text.
    pub text: bool,
}

/// How a file's transfer ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// All of it arrived here, or the peer confirmed all of it.
    Complete,
    /// One side declined it.
    Skipped,
    /// It was not moved whole.
    Failed,
}

/// What the operator wants given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Abort {
    /// The present file.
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

/// News of a transfer. What is `None` has not changed.
///
/// The host knows the file, direction and times from the other calls; the fields are for protocols
/// that know better.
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
    /// Time-outs so far in this file.
    pub timeouts: Option<u32>,
    /// The block check in use, such as `CRC-32`.
    pub block_check: Option<&'a str>,
    /// What is going on, in words.
    pub message: Option<&'a str>,
}

/// Who the host is.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct HostInfo {
    /// The slave's name.
    pub slave: String,
    /// Its port's name.
    pub port: String,
}
