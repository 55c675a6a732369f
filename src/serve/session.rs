//! One client of a port: where its output comes from, and the queue of what it asks for.

use parking_lot::Mutex;
use tokio::sync::{Notify, mpsc, oneshot};
use tokio_util::sync::CancellationToken;

use crate::base::settings::Settings;
use crate::line::{Levels, Line, PortClient};
use crate::transcript::{Cursor, Kind, SKIPPED, TrafficEvent};

/// How many requests may wait for the client's turn. Then the client is no longer read.
const QUEUED_REQUESTS: usize = 64;
/// Roughly the most that a watcher is given at once.
const PIECE_BYTES: usize = 64 * 1024;

/// Something that a client asks of the port.
pub(super) enum Request {
    Send(Vec<u8>),
    Configure(Settings),
    SetLevels(Levels),
    SetBreak(bool),
    /// A break of the usual length.
    SendBreak,
    /// Nothing, which is done once everything before it is.
    CatchUp,
}

/// A request, and where to send the settings that are in force after it.
pub(super) type Job = (Request, Option<oneshot::Sender<Settings>>);

pub(crate) struct Session {
    pub(super) client: PortClient,
    /// Whether the client gives its turn to a program that wants to borrow the device.
    pub(super) yields_to_borrowers: bool,
    /// Cancelled when the client will ask for nothing more.
    pub(super) left: CancellationToken,
    source: Mutex<Source>,
    source_changed: Notify,
}

/// Where the device's output is read from.
struct Source {
    /// The port's record, in which secrets are masked and transfers are left out.
    record: Cursor,
    /// The line itself, during the client's turn.
    line: Option<Line>,
    /// What was left in the previous source.
    leftover: Vec<u8>,
    has_missed_output: bool,
}

/// The end of a session's queue at which requests are added. Dropping it ends the client's turn.
pub(super) struct Requests<'s> {
    session: &'s Session,
    queue: mpsc::Sender<Job>,
}

impl Session {
    pub fn new(client: PortClient) -> Self {
        let mut record = Cursor::new(client.log.clone());
        record.skip_to_end();
        tracing::info!("{}: {} has connected", client.config.name, client.name());
        let source = Source { record, line: None, leftover: Vec::new(), has_missed_output: false };
        Self {
            client,
            yields_to_borrowers: false,
            left: CancellationToken::new(),
            source: Mutex::new(source),
            source_changed: Notify::new(),
        }
    }

    /// Makes an idle client give its turn to a program that wants to borrow the device.
    #[must_use]
    pub fn yielding_to_borrowers(mut self) -> Self {
        self.yields_to_borrowers = true;
        self
    }

    /// Returns the queue for the client's requests, and the future that carries them out.
    pub(super) fn start(&self) -> (Requests<'_>, impl Future<Output = ()>) {
        let (queue, jobs) = mpsc::channel(QUEUED_REQUESTS);
        (Requests { session: self, queue }, super::turn::carry_out(self, jobs))
    }

    /// Waits for the device's next output. This is cancellation safe.
    pub(super) async fn output(&self) -> Vec<u8> {
        loop {
            let (changed, grown) = (self.source_changed.notified(), self.client.log.grown());
            let line = {
                let source = &mut *self.source.lock();
                if source.line.is_none() {
                    self.read_record(source, PIECE_BYTES);
                }
                if !source.leftover.is_empty() {
                    return std::mem::take(&mut source.leftover);
                }
                source.line.clone()
            };
            tokio::select! {
                biased;
                () = changed => {}
                // The loss of the line changes the source.
                Some(Ok(bytes)) = async { Some(line.as_ref()?.next_input().await) } => return bytes,
                () = grown, if line.is_none() => {}
            }
        }
    }

    /// Reads the line itself from now on, without missing or repeating a byte.
    pub(super) fn begin_reading(&self, line: &Line) {
        let source = &mut *self.source.lock();
        line.take_recorded_input(|| self.read_record(source, usize::MAX));
        source.line = Some(line.clone());
        self.source_changed.notify_waiters();
    }

    /// Goes back to reading the port's record.
    pub(super) fn end_reading(&self) {
        let source = &mut *self.source.lock();
        let Some(line) = source.line.take() else { return };
        let unread = line.take_recorded_input(|| source.record.skip_to_end());
        // A client that has stalled must not collect another buffer's worth with each turn.
        if source.leftover.len() < PIECE_BYTES {
            source.leftover.extend(unread);
        } else if !unread.is_empty() {
            self.warn_of_gap(source, &format!("{} {SKIPPED}", unread.len()));
        }
        self.source_changed.notify_waiters();
    }

    fn read_record(&self, source: &mut Source, max: usize) {
        while source.leftover.len() < max {
            match source.record.try_next() {
                Some(TrafficEvent { kind: Kind::Received, bytes }) => source.leftover.extend(bytes),
                Some(event) if event.is_gap() => {
                    self.warn_of_gap(source, &String::from_utf8_lossy(&event.bytes));
                }
                Some(_) => {}
                None => return source.has_missed_output = false,
            }
        }
    }

    /// Warns once, until the client has caught up again.
    fn warn_of_gap(&self, source: &mut Source, note: &str) {
        if !std::mem::replace(&mut source.has_missed_output, true) {
            self.warn(note);
        }
    }

    pub(super) fn warn(&self, problem: impl std::fmt::Display) {
        tracing::warn!("{}: {}: {problem}", self.client.config.name, self.client.name());
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        tracing::info!("{}: {} has left", self.client.config.name, self.client.name());
    }
}

impl Requests<'_> {
    /// Adds a request. It waits only if the queue is full.
    pub async fn add(&self, request: Request) {
        self.queue.send((request, None)).await.ok();
    }

    /// Adds a request, and returns the settings after it. Returns `None` at once if the client has
    /// to wait for its turn, because clients give up on a late reply within seconds.
    pub async fn complete(&self, request: Request) -> Option<Settings> {
        let (done, settings) = oneshot::channel();
        self.queue.send((request, Some(done))).await.ok()?;
        tokio::select! {
            biased;
            settings = settings => settings.ok(),
            () = self.session.client.until_kept_waiting() => None,
        }
    }
}

impl Drop for Requests<'_> {
    fn drop(&mut self) {
        self.session.left.cancel();
    }
}
