//! The state of a replay: how far the script has got, and what the device does next.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use tokio::io::ReadBuf;
use tokio::time::{Instant, Sleep, sleep_until};

use super::recording::{Action, DeviceEvent, Effect, Progress, Recording, ScriptStep};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::redact::{MASK, Redactor};
use crate::transport::far_end_hung_up;

pub(super) struct Playback {
    path: PathBuf,
    redactor: Redactor,
    pub recording: Recording,
    progress: Progress,
    pub progressed_at: Instant,
    /// The part of a secret that has been sent so far, where the transcript has a mask.
    secret: Vec<u8>,
    /// The last complete secret. The device echoes it where the transcript has a mask.
    last_secret: Vec<u8>,
    pub in_transfer: bool,
    /// The first difference from the transcript. It is final, so that no `Try` can turn it into a
    /// pass.
    difference: Option<Failure>,
    reader: Waker,
    delay: Pin<Box<Sleep>>,
}

impl Playback {
    pub fn new(path: PathBuf, recording: Recording, redactor: Redactor) -> Self {
        let now = Instant::now();
        Self {
            path,
            redactor,
            recording,
            progress: Progress::default(),
            progressed_at: now,
            secret: Vec::new(),
            last_secret: MASK.into(),
            in_transfer: false,
            difference: None,
            reader: Waker::noop().clone(),
            delay: Box::pin(sleep_until(now)),
        }
    }

    fn next_index(&self) -> usize {
        self.recording.steps.partition_point(|step| step.done <= self.progress)
    }

    /// Returns what the script must do next, or `None` after a difference or at the end.
    pub fn next_action(&self) -> Option<&Action> {
        let step = self.recording.steps.get(self.next_index())?;
        self.difference.is_none().then_some(&step.action)
    }

    /// Marks the next action, which is not a send, as done.
    pub fn finish_action(&mut self) {
        self.advance(Progress { actions: self.progress.actions + 1, ..self.progress });
    }

    fn advance(&mut self, progress: Progress) {
        (self.progress, self.progressed_at) = (progress, Instant::now());
        self.reader.wake_by_ref();
    }

    /// Skips the device events that were due before the script's next action.
    pub fn skip_due_events(&mut self) {
        let (events, progress) = (&mut self.recording.events, self.progress);
        let is_due = |event: &mut DeviceEvent| event.needs <= progress;
        while events.pop_front_if(is_due).is_some() {}
    }

    /// Like [`Self::skip_due_events`], but stops at any event other than output.
    pub fn skip_due_output(&mut self) {
        let (events, progress) = (&mut self.recording.events, self.progress);
        let is_due = |event: &mut DeviceEvent| {
            event.needs <= progress && matches!(event.effect, Effect::Sends { .. })
        };
        while events.pop_front_if(is_due).is_some() {}
    }

    pub fn has_device_gone(&self) -> bool {
        let next = self.recording.events.front().map(|event| &event.effect);
        self.difference.is_none()
            && self.next_index() == self.recording.steps.len()
            && (self.recording.is_without_device || matches!(next, Some(Effect::GoesAway)))
    }

    pub fn send(&mut self, bytes: &[u8]) -> Result<()> {
        match bytes.iter().all(|byte| self.accept(*byte)) {
            true => Ok(()),
            false => Err(self.mismatch(&format!("sent {}", quoted(self.redactor.mask(bytes))))),
        }
    }

    pub fn sends_next(&self, bytes: &[u8]) -> bool {
        self.next_action() == Some(&Action::Send)
            && self.recording.sent[self.progress.sent..].starts_with(bytes)
    }

    /// Whether `byte` is what the script sent here. Any configured secret matches a mask.
    fn accept(&mut self, byte: u8) -> bool {
        self.accept_recorded(byte) || self.accept_rest_of_secret(byte)
    }

    /// A mask is taken to end with the shortest form of a secret, such as its first line. It may
    /// turn out to stand for a longer one.
    fn accept_rest_of_secret(&mut self, byte: u8) -> bool {
        let longer = [&self.last_secret[..], &[byte]].concat();
        let continues = self.difference.is_none()
            && self.recording.sent[..self.progress.sent].ends_with(MASK.as_bytes())
            && (self.redactor.is_secret(&longer)
                || self.redactor.unfinished(&longer) == longer.len());
        if continues {
            self.last_secret = longer;
        }
        continues
    }

    fn accept_recorded(&mut self, byte: u8) -> bool {
        if self.next_action() != Some(&Action::Send) {
            return false;
        }
        let expected = &self.recording.sent[self.progress.sent..];
        let length = if expected.starts_with(MASK.as_bytes()) {
            self.secret.push(byte);
            if !self.redactor.is_secret(&self.secret) && self.secret != MASK.as_bytes() {
                return self.redactor.unfinished(&self.secret) == self.secret.len()
                    || MASK.as_bytes().starts_with(&self.secret);
            }
            self.last_secret = std::mem::take(&mut self.secret);
            MASK.len()
        } else if expected.first() == Some(&byte) {
            1
        } else {
            return false;
        };
        self.advance(Progress { sent: self.progress.sent + length, ..self.progress });
        true
    }

    pub fn poll_event(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<Result<()>> {
        self.difference.clone().map_or(Ok(()), Err)?;
        self.reader.clone_from(cx.waker());
        let events = &mut self.recording.events;
        let Some(event) = events.front_mut().filter(|event| event.needs <= self.progress) else {
            return Poll::Pending;
        };
        let due = self.progressed_at + event.delay;
        if event.needs == self.progress && !self.in_transfer && due > Instant::now() {
            self.delay.as_mut().reset(due);
            ready!(self.delay.as_mut().poll(cx));
        }
        Poll::Ready(match &mut event.effect {
            Effect::Sends { bytes, has_begun } => {
                if !std::mem::replace(has_begun, true) {
                    *bytes = unmask(bytes.make_contiguous(), &self.last_secret);
                }
                let count = bytes.len().min(buffer.remaining());
                buffer.put_slice(&bytes.make_contiguous()[..count]);
                bytes.drain(..count);
                if bytes.is_empty() {
                    events.pop_front();
                }
                Ok(())
            }
            Effect::HangsUp => {
                events.pop_front();
                Err(far_end_hung_up())
            }
            Effect::GoesAway => {
                let place = format!("{}:{}", self.path.display(), event.line);
                Err(Fault::Lost.because(format!("the port goes away at {place}")))
            }
        })
    }

    /// Fails unless the script has done everything that was recorded, and nothing else.
    pub fn check_complete(&mut self) -> Result<()> {
        let is_complete = self.next_index() == self.recording.steps.len();
        if is_complete && self.difference.is_none() {
            Ok(())
        } else {
            Err(self.mismatch("stopped"))
        }
    }

    /// Records and returns the error for a script that has `done` something other than what was
    /// recorded.
    pub fn mismatch(&mut self, done: &str) -> Failure {
        let failure = Fault::Failed.because(format!("the script {done} where {}", self.position()));
        self.reader.wake_by_ref();
        self.difference.get_or_insert(failure).clone()
    }

    /// Describes the current position in the transcript, for an error message.
    pub fn position(&self) -> String {
        let Recording { steps, sent, last_line, .. } = &self.recording;
        let (past, remaining) = steps.split_at(self.next_index());
        let Some(ScriptStep { line, done, action }) = remaining.first() else {
            return format!("{}:{last_line} ends", self.path.display());
        };
        let expected = match action {
            Action::Send => {
                let start = past.last().map_or(0, |step| step.done.sent);
                &format!("has the script send {}", quoted(&sent[start..done.sent]))
            }
            Action::Transfer { .. } => "has a transfer",
            Action::Dial(_) => "has the script dial",
            Action::TakeRing { .. } => "has the script wait for a call",
            Action::Answer => "has the script answer",
            Action::HangUp => "has the script hang up",
            Action::Power { on: true } => "has the script switch the power on",
            Action::Power { on: false } => "has the script switch the power off",
        };
        format!("{}:{line} {expected}", self.path.display())
    }
}

fn unmask(mut recorded: &[u8], secret: &[u8]) -> VecDeque<u8> {
    let mut said = VecDeque::with_capacity(recorded.len());
    while let Some(at) = memchr::memmem::find(recorded, MASK.as_bytes()) {
        said.extend(recorded[..at].iter().chain(secret));
        recorded = &recorded[at + MASK.len()..];
    }
    said.extend(recorded);
    said
}
