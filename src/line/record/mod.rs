//! The record of a port: its transcript, its recent past for watchers, and its counts.

mod call;
mod format;
mod history;
mod recorder;
mod transcript;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::SystemTime;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

pub(super) use call::CallEvent;
pub(super) use format::{Entry, FAILED_TRANSFER, parse};
#[cfg(any(test, fuzzing))]
pub(super) use format::{HEADER, write};
use history::History;
pub(super) use recorder::Recorder;
use transcript::Transcript;

use super::PortConfig;
use crate::base::name::Name;

/// What a piece of the record is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[repr(u8)]
pub(crate) enum Kind {
    Received = b'<',
    Sent = b'>',
    /// Sent by a person who is attached.
    Typed = b'+',
    Opened = b'[',
    Closed = b']',
    Lost = b'!',
    /// A modem line was set.
    Signal = b'^',
    /// What follows came after the script had timed out, or had dropped input.
    Late = b'~',
    /// The summary of a transfer, in place of its bytes.
    Transfer = b'=',
    /// A [`CallEvent`].
    Call = b'@',
    Note = b'*',
}

impl Kind {
    /// Whether these are bytes on the wire, rather than words about it.
    pub fn is_traffic(self) -> bool {
        matches!(self, Self::Received | Self::Sent | Self::Typed)
    }
}

/// Something that a watcher sees.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Seen {
    pub kind: Kind,
    pub bytes: Vec<u8>,
}

/// One port's record. It outlives the opening and closing of the device.
pub(super) struct Record {
    pub port: Name,
    pub bytes_in: AtomicU64,
    pub bytes_out: AtomicU64,
    pub dropped_bytes: AtomicU64,
    state: Mutex<State>,
    grown: Notify,
}

#[derive(Default)]
struct State {
    history: History,
    transcript: Option<Arc<Transcript>>,
    /// The slave that the last traffic belonged to.
    speaker: Option<Name>,
}

impl Record {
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

    pub fn configure(&self, config: &PortConfig) {
        let mut state = self.state.lock();
        state.history.set_long(config.keep_open);
        if state.transcript.as_ref().map(|open| open.config()) != config.transcript.as_ref() {
            state.transcript = config.transcript.clone().map(Transcript::new);
        }
    }

    /// Adds masked bytes. Slaves can share a port, so the record says whose turn it is.
    fn add(&self, speaker: Option<&Name>, at: SystemTime, kind: Kind, bytes: &[u8]) {
        let mut state = self.state.lock();
        if kind == Kind::Opened {
            state.speaker = None;
        }
        if let Some(speaker) = speaker
            && (kind.is_traffic() || matches!(kind, Kind::Call | Kind::Transfer))
            && state.speaker.as_ref() != Some(speaker)
        {
            state.speaker = Some(speaker.clone());
            state.add(at, Kind::Note, format!("slave {speaker}").as_bytes());
        }
        state.add(at, kind, bytes);
        if state.history.is_watched() {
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

    /// Why the transcript is not being written.
    pub fn transcript_problem(&self) -> Option<String> {
        self.state.lock().transcript.as_ref()?.problem()
    }
}

impl State {
    fn add(&mut self, at: SystemTime, kind: Kind, bytes: &[u8]) {
        if kind != Kind::Late {
            self.history.add(kind, bytes);
        }
        if let Some(transcript) = &self.transcript {
            transcript.add(at, kind, bytes);
        }
    }
}

/// A place in a port's history. Nothing is queued for it, so one that never moves costs nothing.
pub(super) struct Bookmark {
    record: Arc<Record>,
    at: u64,
}

impl Bookmark {
    /// Starts at the oldest history that is kept.
    pub fn new(record: Arc<Record>) -> Self {
        let at = record.state.lock().history.watch();
        Self { record, at }
    }

    pub async fn next(&mut self) -> Seen {
        loop {
            let grown = self.record.grown.notified();
            if let Some(seen) = self.record.state.lock().history.read(&mut self.at) {
                return seen;
            }
            grown.await;
        }
    }
}

impl Drop for Bookmark {
    fn drop(&mut self) {
        self.record.state.lock().history.unwatch();
    }
}
