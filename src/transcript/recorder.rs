//! Records the traffic of an open device in its port's log, with secrets masked.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::time::Instant;

use super::password::TypedPassword;
use super::{CallEvent, Kind, PortLog, TrafficEvent, power_note};
use crate::base::name::Name;
use crate::base::redact::{Redactor, StreamMask};
use crate::base::time::Deadline;

/// How long bytes that may start a secret are held back.
const HOLD: Duration = Duration::from_millis(600);
/// The same, once further bytes have continued the secret, which suggests that someone is typing
/// it.
const HOLD_WHILE_TYPED: Duration = Duration::from_secs(30);
/// The maximum number of bytes that wait behind held ones.
const HELD_BYTES: usize = 64 * 1024;
const RECEIVED_STREAM: usize = 0;

pub(crate) struct TrafficRecorder {
    pub log: Arc<PortLog>,
    redactor: Redactor,
    mask: StreamMask<(SystemTime, Kind), 4>,
    release_at: Deadline,
    slave: Option<Name>,
    late: bool,
    /// The line that is being received is a password.
    pub is_hiding_password: bool,
    typed_password: Option<Box<TypedPassword>>,
}

impl TrafficRecorder {
    pub fn new(log: Arc<PortLog>, redactor: Redactor) -> Self {
        let mask = StreamMask::new(redactor.clone());
        let release_at = Deadline::Never;
        Self {
            log,
            redactor,
            mask,
            release_at,
            slave: None,
            late: false,
            is_hiding_password: false,
            typed_password: None,
        }
    }

    /// Switches to another holder, who may know the device by a different port name.
    pub fn pass_to(&mut self, slave: Option<Name>, log: Option<Arc<PortLog>>) {
        self.release_held();
        (self.slave, self.typed_password) = (slave, None);
        if let Some(log) = log {
            self.log = log;
        }
    }

    /// Whether a slave holds the port.
    pub fn has_slave(&self) -> bool {
        self.slave.is_some()
    }

    /// Notes that the script acted on a timeout, so that a replay reproduces the timing.
    pub fn mark_late(&mut self) {
        self.late = true;
    }

    pub fn traffic(&mut self, kind: Kind, bytes: &[u8]) {
        self.flush_timeout_note(kind == Kind::Received);
        if self.is_hiding_password && kind == Kind::Received {
            return self.hide_password(bytes);
        }
        let Some(password) = &mut self.typed_password else { return self.add(kind, bytes) };
        let shown = match kind {
            Kind::Received => password.hide_echo(bytes),
            _ => password.hide_keys(bytes),
        };
        self.typed_password.take_if(|password| password.is_over());
        self.add(kind, &shown);
    }

    /// Treats the output up to the next Enter as a password.
    pub fn expect_typed_password(&mut self) {
        if self.typed_password.as_ref().is_none_or(|password| password.has_ended()) {
            self.typed_password = Some(Box::default());
        }
    }

    pub fn call(&mut self, event: &CallEvent) {
        self.flush_timeout_note(matches!(event, CallEvent::Ring { .. }));
        self.note(Kind::Call, &event.to_string());
    }

    /// Writes the pending timeout note. Timing matters only if the far end acts next.
    fn flush_timeout_note(&mut self, far_end_acts: bool) {
        if std::mem::take(&mut self.late) && far_end_acts {
            self.note(Kind::Late, "the script had stopped waiting");
        }
    }

    /// Records asterisks up to the end of the line, and editing keys unchanged.
    fn hide_password(&mut self, bytes: &[u8]) {
        // A leading LF belongs to the previous line's CRLF.
        let is_end = |(at, byte): (usize, &u8)| *byte == b'\r' || (*byte == b'\n' && at > 0);
        let end = bytes.iter().enumerate().position(is_end);
        let mut shown = bytes.to_vec();
        let password = &mut shown[..end.unwrap_or(bytes.len())];
        password.iter_mut().filter(|byte| !byte.is_ascii_control()).for_each(|byte| *byte = b'*');
        self.is_hiding_password = end.is_none();
        self.add(Kind::Received, &shown);
    }

    pub fn note(&mut self, kind: Kind, text: &str) {
        // The line ending keeps the last word from being held as the start of a secret.
        let text = format!("{}\n", self.redactor.mask_str(text));
        self.add(kind, text.as_bytes());
    }

    fn add(&mut self, kind: Kind, bytes: &[u8]) {
        let now = SystemTime::now();
        if self.redactor.is_empty() {
            return self.emit(now, kind, bytes);
        }
        let stream = match kind {
            Kind::Received => RECEIVED_STREAM,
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

    /// Returns the input since the port was opened or its power was cut, as far as the scrollback
    /// has it. Secrets are masked, except in the last bytes.
    pub fn on_screen(&self) -> Vec<u8> {
        let starts_afresh = |event: &TrafficEvent| {
            event.kind == Kind::Opened
                || event.kind == Kind::Note && event.bytes == power_note(false).as_bytes()
        };
        [&self.log.received_since(starts_afresh), self.mask.unreleased(RECEIVED_STREAM)].concat()
    }

    /// Returns the time at which [`Self::release_held`] is due.
    pub fn alarm(&self) -> Deadline {
        self.release_at
    }

    /// Releases the bytes that were held in case they start a secret.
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
            self.log.add(self.slave.as_ref(), at, kind, bytes);
        }
    }
}
