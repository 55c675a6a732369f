//! The record of a port: its transcript file, its scrollback for watchers, and its byte counts.

mod archive;
mod call;
mod file;
mod format;
mod password;
mod recorder;
mod scrollback;
mod text;
mod typing;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::SystemTime;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

pub(crate) use archive::{Page, Part, Position};
pub(crate) use call::CallEvent;
use file::Transcript;
pub(crate) use file::{MISSING, TranscriptConfig};
pub(crate) use format::{Entry, FAILED_TRANSFER, RELEASED_UNUSED, load, newline_note, power_note};
#[cfg(any(test, fuzzing))]
pub(crate) use format::{HEADER, parse, write};
pub(crate) use recorder::TrafficRecorder;
pub(crate) use scrollback::SKIPPED;
use scrollback::Scrollback;
#[cfg(any(test, fuzzing))]
pub(crate) use text::text_lines;
#[cfg(any(test, fuzzing))]
pub(crate) use typing::apply_corrections;
pub(crate) use typing::{TYPING_BEGINS, TYPING_ENDS};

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

impl TrafficEvent {
    /// Whether this note stands for bytes that the watcher has missed.
    pub fn is_gap(&self) -> bool {
        self.kind == Kind::Note && self.bytes.ends_with(SKIPPED.as_bytes())
    }
}

/// A function that is given every event as it is recorded, and so can miss none.
pub(crate) type Tap = Arc<dyn Fn(Kind, &[u8]) + Send + Sync>;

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
    tap: Option<Tap>,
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

    pub fn set_tap(&self, tap: Option<Tap>) {
        self.state.lock().tap = tap;
    }

    /// Returns a future that is ready once there has been a new event for the watchers.
    pub fn grown(&self) -> impl Future<Output = ()> {
        self.grown.notified()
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

    /// Adds a note while the port is not open. It must have no secret in it.
    pub fn note(&self, text: &str) {
        self.add(None, SystemTime::now(), Kind::Note, text.as_bytes());
    }

    /// Returns the scrollback's input after the last event that `is_start` accepts.
    pub fn received_since(&self, is_start: impl Fn(&TrafficEvent) -> bool) -> Vec<u8> {
        let (state, mut at, mut received) = (self.state.lock(), 0, Vec::new());
        while let Some(event) = state.scrollback.read(&mut at) {
            if is_start(&event) {
                received.clear();
            } else if event.kind == Kind::Received {
                received.extend(event.bytes);
            }
        }
        received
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
            self.tap.iter().for_each(|tap| tap(kind, bytes));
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

    /// Returns the next event, if there is one already.
    pub fn try_next(&mut self) -> Option<TrafficEvent> {
        self.log.state.lock().scrollback.read(&mut self.at)
    }

    /// Moves past all events so far.
    pub fn skip_to_end(&mut self) {
        self.at = self.log.state.lock().scrollback.end();
    }
}

impl Drop for Cursor {
    fn drop(&mut self) {
        self.log.state.lock().scrollback.unwatch();
    }
}
