//! The record of a port: its transcript file, its scrollback for watchers, and its byte counts.

mod call;
mod file;
mod format;
mod recorder;
mod scrollback;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::SystemTime;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

pub(crate) use call::CallEvent;
use file::Transcript;
pub(crate) use file::TranscriptConfig;
pub(crate) use format::{Entry, FAILED_TRANSFER, parse};
#[cfg(any(test, fuzzing))]
pub(crate) use format::{HEADER, write};
pub(crate) use recorder::TrafficRecorder;
use scrollback::Scrollback;

use crate::base::name::Name;

/// The kind of an entry in a transcript.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[repr(u8)]
pub(crate) enum Kind {
    Received = b'<',
    Sent = b'>',
    /// Typed by a user with `wpl attach`.
    Typed = b'+',
    Opened = b'[',
    Closed = b']',
    Lost = b'!',
    /// A control signal was set.
    Signal = b'^',
    /// The following input arrived after the script had timed out or discarded its input.
    Late = b'~',
    /// The summary of a transfer, in place of its bytes.
    Transfer = b'=',
    /// A [`CallEvent`].
    Call = b'@',
    Note = b'*',
}

impl Kind {
    /// Whether these are bytes on the wire, rather than a note about the line.
    pub fn is_traffic(self) -> bool {
        matches!(self, Self::Received | Self::Sent | Self::Typed)
    }
}

/// An event that a watcher receives.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct TrafficEvent {
    pub kind: Kind,
    pub bytes: Vec<u8>,
}

/// One port's transcript, scrollback and byte counts. It outlives the closing of the device.
pub(crate) struct PortLog {
    pub port: Name,
    pub bytes_in: AtomicU64,
    pub bytes_out: AtomicU64,
    pub dropped_bytes: AtomicU64,
    state: Mutex<State>,
    grown: Notify,
}

#[derive(Default)]
struct State {
    scrollback: Scrollback,
    transcript: Option<Arc<Transcript>>,
    /// The slave that the last traffic belonged to.
    slave: Option<Name>,
}

impl PortLog {
    pub fn new(port: Name) -> Self {
        Self {
            port,
            bytes_in: AtomicU64::new(0),
            bytes_out: AtomicU64::new(0),
            dropped_bytes: AtomicU64::new(0),
            state: Mutex::default(),
            grown: Notify::new(),
        }
    }

    /// Applies a port's configuration. A port that is kept open gets a longer scrollback.
    pub fn configure(&self, transcript: Option<&TranscriptConfig>, is_kept_open: bool) {
        let mut state = self.state.lock();
        state.scrollback.set_long(is_kept_open);
        if state.transcript.as_ref().map(|open| open.config()) != transcript {
            state.transcript = transcript.cloned().map(Transcript::new);
        }
    }

    /// Adds bytes that have been masked. Slaves can share a port, so a note marks each change of
    /// slave.
    fn add(&self, slave: Option<&Name>, at: SystemTime, kind: Kind, bytes: &[u8]) {
        let mut state = self.state.lock();
        if kind == Kind::Opened {
            state.slave = None;
        }
        if let Some(slave) = slave
            && (kind.is_traffic() || matches!(kind, Kind::Call | Kind::Transfer))
            && state.slave.as_ref() != Some(slave)
        {
            state.slave = Some(slave.clone());
            state.add(at, Kind::Note, format!("slave {slave}").as_bytes());
        }
        state.add(at, kind, bytes);
        if state.scrollback.is_watched() {
            self.grown.notify_waiters();
        }
    }

    /// Waits until the transcript is on disk.
    pub async fn flush(&self) {
        let transcript = self.state.lock().transcript.clone();
        if let Some(transcript) = transcript {
            transcript.flush().await;
        }
    }

    pub fn has_transcript(&self) -> bool {
        self.state.lock().transcript.is_some()
    }

    /// Returns the reason why the transcript is not being written, if any.
    pub fn transcript_problem(&self) -> Option<String> {
        self.state.lock().transcript.as_ref()?.problem()
    }
}

impl State {
    fn add(&mut self, at: SystemTime, kind: Kind, bytes: &[u8]) {
        if kind != Kind::Late {
            self.scrollback.add(kind, bytes);
        }
        if let Some(transcript) = &self.transcript {
            transcript.add(at, kind, bytes);
        }
    }
}

/// A position in a port's scrollback. Nothing is buffered for it, so a stalled watcher uses no
/// memory.
pub(crate) struct Cursor {
    log: Arc<PortLog>,
    at: u64,
}

impl Cursor {
    /// Starts at the oldest event that is still kept.
    pub fn new(log: Arc<PortLog>) -> Self {
        let at = log.state.lock().scrollback.watch();
        Self { log, at }
    }

    pub async fn next(&mut self) -> TrafficEvent {
        loop {
            let grown = self.log.grown.notified();
            if let Some(seen) = self.log.state.lock().scrollback.read(&mut self.at) {
                return seen;
            }
            grown.await;
        }
    }
}

impl Drop for Cursor {
    fn drop(&mut self) {
        self.log.state.lock().scrollback.unwatch();
    }
}
