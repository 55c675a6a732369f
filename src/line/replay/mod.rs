//! A port on which a transcript plays the device, and holds the script to what it did then.

#[cfg(any(test, fuzzing))]
pub(super) mod fuzz;
mod recording;

use std::collections::VecDeque;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::io::ReadBuf;
use tokio::time::{Instant, Sleep, sleep_until};

use self::recording::{Act, Progress, Recording};
use super::port::{OutputSignal, Port, no_modem_lines};
use super::{blocking, record};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::MIB;
use crate::base::redact::{MASK, Redactor};

/// The largest transcript that is replayed.
const FILE_BYTES: usize = 64 * MIB;

pub(super) struct Replay {
    path: PathBuf,
    redactor: Redactor,
    state: Mutex<State>,
}

struct State {
    recording: Recording,
    progress: Progress,
    progressed_at: Instant,
    /// What has been sent so far of a secret, where the transcript has a mask.
    secret: Vec<u8>,
    /// The last whole one, which is what the device echoes where the transcript has a mask.
    last_secret: Vec<u8>,
    in_transfer: bool,
    /// A difference has been reported, so what is left over is no news.
    has_differed: bool,
    reader: Waker,
    delay: Pin<Box<Sleep>>,
}

impl State {
    /// What the script must do next.
    fn next_act(&self) -> Option<&Act> {
        let acts = &self.recording.acts;
        acts.get(acts.partition_point(|act| act.done <= self.progress))
    }

    fn advance(&mut self, sent: usize, transfers: usize) {
        self.progress.sent += sent;
        self.progress.transfers += transfers;
        self.progressed_at = Instant::now();
        self.reader.wake_by_ref();
    }

    /// Whether `byte` is what the script sent here. Any secret will do for a mask.
    fn accept(&mut self, byte: u8, redactor: &Redactor) -> bool {
        if self.next_act().is_none_or(|act| act.is_transfer) {
            return false;
        }
        let expected = &self.recording.sent[self.progress.sent..];
        let length = if expected.starts_with(MASK.as_bytes()) {
            self.secret.push(byte);
            if !redactor.is_secret(&self.secret) && self.secret != MASK.as_bytes() {
                return redactor.unfinished(&self.secret) == self.secret.len()
                    || MASK.as_bytes().starts_with(&self.secret);
            }
            self.last_secret = std::mem::take(&mut self.secret);
            MASK.len()
        } else if expected.first() == Some(&byte) {
            1
        } else {
            return false;
        };
        self.advance(length, 0);
        true
    }
}

impl Replay {
    /// Loads the session that comes after `skipped` others.
    pub async fn open(path: &Path, skipped: usize, redactor: Redactor) -> Result<Self> {
        let file = path.to_owned();
        let recording = blocking::on_disk(move || load(&file, skipped)).await?;
        let now = Instant::now();
        let state = State {
            recording,
            progress: Progress::default(),
            progressed_at: now,
            secret: Vec::new(),
            last_secret: MASK.into(),
            in_transfer: false,
            has_differed: false,
            reader: Waker::noop().clone(),
            delay: Box::pin(sleep_until(now)),
        };
        Ok(Self { path: path.to_owned(), redactor, state: Mutex::new(state) })
    }

    /// Where the replay stands, for a message.
    pub fn position(&self) -> String {
        self.expectation(&self.state.lock())
    }

    fn expectation(&self, state: &State) -> String {
        let Recording { acts, sent, last_line, .. } = &state.recording;
        let (line, expected) = match state.next_act() {
            None => (last_line, "ends".to_owned()),
            Some(Act { line, is_transfer: true, .. }) => (line, "has a transfer".to_owned()),
            Some(Act { line, done, .. }) => {
                let before = acts[..acts.partition_point(|act| act.done < *done)].last();
                let start = before.map_or(0, |act| act.done.sent);
                (line, format!("has the script send {}", quoted(&sent[start..done.sent])))
            }
        };
        format!("{}:{line} {expected}", self.path.display())
    }

    fn difference(&self, state: &mut State, deed: &str) -> Failure {
        state.has_differed = true;
        state.secret.clear();
        Fault::Failed.because(format!("the script {deed} where {}", self.expectation(state)))
    }

    pub fn begin_transfer(&self) -> Result<()> {
        let state = &mut *self.state.lock();
        state.in_transfer = state.next_act().is_some_and(|act| act.is_transfer);
        if state.in_transfer { Ok(()) } else { Err(self.difference(state, "started a transfer")) }
    }

    pub fn end_transfer(&self) {
        let mut state = self.state.lock();
        state.in_transfer = false;
        state.advance(0, 1);
    }
}

fn load(path: &Path, skipped: usize) -> Result<Recording> {
    let mut text = Vec::new();
    let read = std::fs::File::open(path)
        .and_then(|file| file.take(FILE_BYTES as u64 + 1).read_to_end(&mut text));
    if read.map_err(|error| Fault::NoPort.because(error.to_string()))? > FILE_BYTES {
        let limit = FILE_BYTES / MIB;
        return Err(Fault::Script.because(format!("a replay is limited to {limit} MiB")));
    }
    let entries = record::parse(&text)
        .map_err(|bad| Fault::Script.because(format!("line {}: {}", bad.line, bad.why)))?;
    Ok(Recording::of_session(&entries, skipped))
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

#[async_trait]
impl Port for Replay {
    fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        let state = &mut *self.state.lock();
        state.reader.clone_from(cx.waker());
        let cues = &mut state.recording.cues;
        let Some(cue) = cues.front_mut().filter(|cue| cue.needs <= state.progress) else {
            return Poll::Pending;
        };
        let due = state.progressed_at + cue.delay;
        if cue.needs == state.progress && !state.in_transfer && due > Instant::now() {
            state.delay.as_mut().reset(due);
            ready!(state.delay.as_mut().poll(cx));
        }
        let Some(bytes) = &mut cue.bytes else {
            let place = format!("{}:{}", self.path.display(), cue.line);
            return Poll::Ready(Err(Fault::Lost.because(format!("the port goes away at {place}"))));
        };
        if !std::mem::replace(&mut cue.has_begun, true) {
            *bytes = unmask(bytes.make_contiguous(), &state.last_secret);
        }
        let count = bytes.len().min(buffer.remaining());
        buffer.put_slice(&bytes.make_contiguous()[..count]);
        bytes.drain(..count);
        cues.pop_front_if(|cue| cue.bytes.as_ref().is_some_and(|bytes| bytes.is_empty()));
        Poll::Ready(Ok(()))
    }

    fn poll_write(&self, _: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        let state = &mut *self.state.lock();
        if state.in_transfer {
            let why = "a transcript has only the summary of a transfer, so no protocol can run";
            return Poll::Ready(Err(Fault::Transfer.because(why)));
        }
        if bytes.iter().all(|byte| state.accept(*byte, &self.redactor)) {
            return Poll::Ready(Ok(bytes.len()));
        }
        let deed = format!("sent {}", quoted(self.redactor.mask(bytes)));
        Poll::Ready(Err(self.difference(state, &deed)))
    }

    async fn set_signal(&self, _: OutputSignal, _: bool) -> Result<()> {
        self.state.lock().recording.has_modem_lines.then_some(()).ok_or_else(no_modem_lines)
    }

    async fn set_break(&self, _: bool) -> Result<()> {
        Ok(())
    }

    async fn close(&self) -> Result<()> {
        let state = &mut *self.state.lock();
        match state.next_act().is_none() || state.has_differed {
            true => Ok(()),
            false => Err(self.difference(state, "stopped")),
        }
    }
}
