//! Feeds a port's record from an open device, with the secrets taken out.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::time::Instant;

use super::{CallEvent, Kind, Record};
use crate::base::name::Name;
use crate::base::redact::{Redactor, StreamMask};
use crate::base::time::Deadline;

/// How long bytes that may start a secret are kept from the record.
const HOLD: Duration = Duration::from_millis(600);
/// The same, once later bytes have carried the secret on: somebody is typing it.
const HOLD_WHILE_TYPED: Duration = Duration::from_secs(30);
/// The most that queues behind such bytes.
const HELD_BYTES: usize = 64 * 1024;

pub(in crate::line) struct Recorder {
    pub record: Arc<Record>,
    redactor: Redactor,
    mask: StreamMask<(SystemTime, Kind), 4>,
    release_at: Deadline,
    speaker: Option<Name>,
    late: bool,
    /// The line that is being received is a password.
    pub concealing: bool,
}

impl Recorder {
    pub fn new(record: Arc<Record>, redactor: Redactor) -> Self {
        let mask = StreamMask::new(redactor.clone());
        let release_at = Deadline::Never;
        Self { record, redactor, mask, release_at, speaker: None, late: false, concealing: false }
    }

    /// Goes on for another holder, who may know the device by another name.
    pub fn pass_to(&mut self, speaker: Option<Name>, record: Option<Arc<Record>>) {
        self.release_held();
        self.speaker = speaker;
        if let Some(record) = record {
            self.record = record;
        }
    }

    /// Notes that the script acted on the passing of time, which a replay must then allow for.
    pub fn mark_late(&mut self) {
        self.late = true;
    }

    pub fn traffic(&mut self, kind: Kind, bytes: &[u8]) {
        self.settle_lateness(kind == Kind::Received);
        if self.concealing && kind == Kind::Received {
            return self.conceal(bytes);
        }
        self.add(kind, bytes);
    }

    pub fn call(&mut self, event: &CallEvent) {
        self.settle_lateness(matches!(event, CallEvent::Ring { .. }));
        self.note(Kind::Call, &event.to_string());
    }

    /// Timing matters only if the far end is the next to act.
    fn settle_lateness(&mut self, far_end_acts: bool) {
        if std::mem::take(&mut self.late) && far_end_acts {
            self.note(Kind::Late, "the script had stopped waiting");
        }
    }

    /// Records stars up to the line's end, and editing keys as they are.
    fn conceal(&mut self, bytes: &[u8]) {
        // A leading LF is the rest of the CRLF before.
        let is_end = |(at, byte): (usize, &u8)| *byte == b'\r' || (*byte == b'\n' && at > 0);
        let end = bytes.iter().enumerate().position(is_end);
        let mut shown = bytes.to_vec();
        let password = &mut shown[..end.unwrap_or(bytes.len())];
        password.iter_mut().filter(|byte| !byte.is_ascii_control()).for_each(|byte| *byte = b'*');
        self.concealing = end.is_none();
        self.add(Kind::Received, &shown);
    }

    pub fn note(&mut self, kind: Kind, words: &str) {
        // The line end keeps the last word from being held as the start of a secret.
        let words = format!("{}\n", self.redactor.mask_str(words));
        self.add(kind, words.as_bytes());
    }

    fn add(&mut self, kind: Kind, bytes: &[u8]) {
        let now = SystemTime::now();
        if self.redactor.is_empty() {
            return self.emit(now, kind, bytes);
        }
        let stream = match kind {
            Kind::Received => 0,
            Kind::Sent => 1,
            Kind::Typed => 2,
            _ => 3,
        };
        self.mask.push(stream, (now, kind), bytes);
        self.release(self.mask.held() > HELD_BYTES);
        let after = |hold| Deadline::At(Instant::now() + hold);
        self.release_at = match self.mask.held() {
            0 => Deadline::Never,
            _ if self.mask.is_resumed() => after(HOLD_WHILE_TYPED),
            _ if self.mask.is_unfinished(stream) => after(HOLD),
            _ => self.release_at.min(after(HOLD)),
        };
    }

    /// When [`Self::release_held`] is due.
    pub fn alarm(&self) -> Deadline {
        self.release_at
    }

    /// Stops waiting to see whether the last bytes start a secret.
    pub fn release_held(&mut self) {
        self.release(true);
        self.release_at = Deadline::Never;
    }

    fn release(&mut self, force: bool) {
        while let Some(((at, kind), bytes)) = self.mask.pop(force) {
            self.emit(at, kind, &bytes);
        }
    }

    fn emit(&self, at: SystemTime, kind: Kind, bytes: &[u8]) {
        let bytes = if kind.is_traffic() { bytes } else { bytes.trim_ascii_end() };
        if !bytes.is_empty() {
            self.record.add(self.speaker.as_ref(), at, kind, bytes);
        }
    }
}
