//! A recording under way: how far the script has come, and what the device does next.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use tokio::io::ReadBuf;
use tokio::time::{Instant, Sleep, sleep_until};

use super::recording::{Act, Cue, Deed, Effect, Progress, Recording};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::redact::{MASK, Redactor};
use crate::line::port::far_end_hung_up;

pub(super) struct Playback {
    path: PathBuf,
    redactor: Redactor,
    pub recording: Recording,
    progress: Progress,
    pub progressed_at: Instant,
    /// What has been sent so far of a secret, where the transcript has a mask.
    secret: Vec<u8>,
    /// The last whole one, which is what the device echoes where the transcript has a mask.
    last_secret: Vec<u8>,
    pub in_transfer: bool,
    /// The first difference. It is final, so that no `Try` turns it into a pass.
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
        self.recording.acts.partition_point(|act| act.done <= self.progress)
    }

    /// What the script must do next. After a difference there is nothing that it can do right.
    pub fn next_deed(&self) -> Option<&Deed> {
        let act = self.recording.acts.get(self.next_index())?;
        self.difference.is_none().then_some(&act.deed)
    }

    /// Counts the next act as done, which is not one of sending.
    pub fn finish_deed(&mut self) {
        self.advance(Progress { deeds: self.progress.deeds + 1, ..self.progress });
    }

    fn advance(&mut self, progress: Progress) {
        (self.progress, self.progressed_at) = (progress, Instant::now());
        self.reader.wake_by_ref();
    }

    /// Leaves out what the device had yet to do before the script's next act.
    pub fn skip_cues(&mut self) {
        let (cues, progress) = (&mut self.recording.cues, self.progress);
        let is_due = |cue: &mut Cue| cue.needs <= progress;
        while cues.pop_front_if(is_due).is_some() {}
    }

    pub fn send(&mut self, bytes: &[u8]) -> Result<()> {
        match bytes.iter().all(|byte| self.accept(*byte)) {
            true => Ok(()),
            false => Err(self.differ(&format!("sent {}", quoted(self.redactor.mask(bytes))))),
        }
    }

    /// Whether `byte` is what the script sent here. Any secret will do for a mask.
    fn accept(&mut self, byte: u8) -> bool {
        if self.next_deed() != Some(&Deed::Send) {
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

    pub fn poll_cue(&mut self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        self.difference.clone().map_or(Ok(()), Err)?;
        self.reader.clone_from(cx.waker());
        let cues = &mut self.recording.cues;
        let Some(cue) = cues.front_mut().filter(|cue| cue.needs <= self.progress) else {
            return Poll::Pending;
        };
        let due = self.progressed_at + cue.delay;
        if cue.needs == self.progress && !self.in_transfer && due > Instant::now() {
            self.delay.as_mut().reset(due);
            ready!(self.delay.as_mut().poll(cx));
        }
        Poll::Ready(match &mut cue.effect {
            Effect::Says { bytes, has_begun } => {
                if !std::mem::replace(has_begun, true) {
                    *bytes = unmask(bytes.make_contiguous(), &self.last_secret);
                }
                let count = bytes.len().min(buffer.remaining());
                buffer.put_slice(&bytes.make_contiguous()[..count]);
                bytes.drain(..count);
                if bytes.is_empty() {
                    cues.pop_front();
                }
                Ok(())
            }
            Effect::HangsUp => {
                cues.pop_front();
                Err(far_end_hung_up())
            }
            Effect::GoesAway => {
                let place = format!("{}:{}", self.path.display(), cue.line);
                Err(Fault::Lost.because(format!("the port goes away at {place}")))
            }
        })
    }

    /// Fails unless the script has done all of its part, and nothing else.
    pub fn conclude(&mut self) -> Result<()> {
        let is_complete = self.next_index() == self.recording.acts.len();
        if is_complete && self.difference.is_none() { Ok(()) } else { Err(self.differ("stopped")) }
    }

    /// The failure of a script that has `done` something else than the transcript's.
    pub fn differ(&mut self, done: &str) -> Failure {
        let failure = Fault::Failed.because(format!("the script {done} where {}", self.position()));
        self.reader.wake_by_ref();
        self.difference.get_or_insert(failure).clone()
    }

    /// Where the replay stands, for a message.
    pub fn position(&self) -> String {
        let Recording { acts, sent, last_line, .. } = &self.recording;
        let (past, to_come) = acts.split_at(self.next_index());
        let Some(Act { line, done, deed }) = to_come.first() else {
            return format!("{}:{last_line} ends", self.path.display());
        };
        let expected = match deed {
            Deed::Send => {
                let start = past.last().map_or(0, |act| act.done.sent);
                &format!("has the script send {}", quoted(&sent[start..done.sent]))
            }
            Deed::Transfer { .. } => "has a transfer",
            Deed::Dial(_) => "has the script dial",
            Deed::TakeRing { .. } => "has the script wait for a call",
            Deed::Answer => "has the script answer",
            Deed::HangUp => "has the script hang up",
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
