//! The one way to wait for input, and the reads of raw bytes that are built on it.

use tokio::time::Instant;

use super::Line;
use crate::base::fault::Result;
use crate::base::redact::MASK;
use crate::base::time::Deadline;
use crate::line::link::{Link, State};

/// What a look at the input has led to.
pub(super) enum Step<T> {
    Done(T),
    /// Look again when more comes, or at this time.
    Wait(Deadline),
}

/// The circumstances of a look at the input.
#[derive(Clone, Copy)]
pub(super) struct Look {
    /// Nothing more will ever come.
    pub ended: bool,
    /// The time up to which the input is known to be all there is.
    pub caught_up: Option<Instant>,
}

impl Look {
    /// Whether nothing came until `moment`, as far as is known.
    pub fn reaches(self, moment: Instant) -> bool {
        self.caught_up.is_some_and(|caught_up| caught_up >= moment)
    }
}

/// While this lives, no input is dropped before it has been looked at.
struct Watching<'a>(&'a Link);

impl Drop for Watching<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state();
        state.unseen = None;
        state.resume_pump();
    }
}

/// A wait that is given up, unless this is forgotten: a replay must then allow for the timing.
pub(in crate::line) struct Impatience<'a>(&'a Link);

impl Drop for Impatience<'_> {
    fn drop(&mut self) {
        self.0.state().recorder.mark_late();
    }
}

/// While this lives, the line that is being received stays out of the record and of messages.
pub(crate) struct Concealment(Line);

impl Drop for Concealment {
    fn drop(&mut self) {
        self.0.with_input(|state| {
            state.recorder.concealing = false;
            state.input.forget_recent();
        });
    }
}

impl Line {
    /// Treats the next line of input as a password.
    pub fn conceal(&self) -> Concealment {
        self.with_input(|state| state.recorder.concealing = true);
        Concealment(self.clone())
    }

    pub(in crate::line) fn impatience(&self) -> Impatience<'_> {
        Impatience(&self.0.link)
    }

    /// Calls `look` now and whenever there is more input, until it is done. `None` is a time-out.
    pub(super) async fn wait<T>(
        &self,
        deadline: Deadline,
        mut look: impl FnMut(&mut State, Look) -> Result<Step<T>>,
    ) -> Result<Option<T>> {
        deadline.bound(self.connect()).await.transpose()?;
        let _watching = Watching(self.link()?);
        let (impatience, mut alarm) = (self.impatience(), deadline);
        loop {
            let link = self.link()?;
            let changed = link.changed.notified();
            {
                let state = &mut *link.state();
                let caught_up = alarm.has_passed().then(Instant::now);
                if caught_up.is_some() {
                    link.catch_up(state);
                }
                let health = state.check();
                let step = look(state, Look { ended: health.is_err(), caught_up });
                state.unseen = Some(0);
                state.resume_pump();
                alarm = match step? {
                    Step::Done(outcome) => {
                        std::mem::forget(impatience);
                        return Ok(Some(outcome));
                    }
                    Step::Wait(alarm) => alarm.min(deadline),
                };
                health.map_err(|failure| self.report(failure))?;
                if caught_up.is_some_and(|now| deadline <= Deadline::At(now)) {
                    return Ok(None);
                }
                if state.transfer.is_none() {
                    state.input.shrink();
                }
            }
            if !alarm.has_passed() {
                alarm.bound(changed).await;
            }
        }
    }

    /// Shows `take` the unread bytes, unfiltered, until it says how many to consume and what they
    /// mean. `None` is a time-out.
    pub async fn read_with<T>(
        &self,
        deadline: Deadline,
        mut take: impl FnMut(&[u8]) -> Option<(usize, T)>,
    ) -> Result<Option<T>> {
        self.wait(deadline, |state, _| {
            let Some((count, outcome)) = take(state.input.raw()) else {
                return Ok(Step::Wait(Deadline::Never));
            };
            state.input.consume_raw(count);
            Ok(Step::Done(outcome))
        })
        .await
    }

    /// Waits for any input, and takes as much as fits. At the deadline the count is 0.
    pub async fn read_some(&self, buffer: &mut [u8], deadline: Deadline) -> Result<usize> {
        self.read_at_least(buffer.len().min(1), buffer, deadline).await
    }

    /// Waits until it can fill `buffer`, of no more than half the input limit. At the deadline, or
    /// at the end of the line or the call, it takes what there is.
    pub async fn read(&self, buffer: &mut [u8], deadline: Deadline) -> Result<usize> {
        self.read_at_least(buffer.len(), buffer, deadline).await
    }

    async fn read_at_least(
        &self,
        least: usize,
        buffer: &mut [u8],
        deadline: Deadline,
    ) -> Result<usize> {
        let read = self.wait(deadline, |state, look| {
            let count = state.input.raw().len().min(buffer.len());
            let is_due = matches!(deadline, Deadline::At(moment) if look.reaches(moment));
            if count < least && !(count > 0 && (look.ended || is_due)) {
                return Ok(Step::Wait(Deadline::Never));
            }
            if count < least {
                state.recorder.mark_late();
            }
            buffer[..count].copy_from_slice(&state.input.raw()[..count]);
            state.input.consume_raw(count);
            Ok(Step::Done(count))
        });
        Ok(read.await?.unwrap_or(0))
    }

    /// Waits until there is unread input, and consumes none.
    pub async fn input_ready(&self) -> Result<()> {
        let is_ready = |state: &mut State| match state.transfer {
            Some(_) => !state.input.raw().is_empty(),
            None => !state.input.text().is_empty(),
        };
        let look = |state: &mut State, _| {
            Ok(if is_ready(state) { Step::Done(()) } else { Step::Wait(Deadline::Never) })
        };
        self.wait(Deadline::Never, look).await.map(drop)
    }

    /// Puts bytes back at the front of the input.
    pub fn unread(&self, bytes: &[u8]) {
        self.with_input(|state| state.input.unread(bytes));
    }

    /// How many bytes have arrived and not been read.
    pub fn unread_count(&self) -> usize {
        self.with_input(|state| {
            self.0.link.catch_up(state);
            state.recorder.mark_late();
            state.input.raw().len()
        })
    }

    /// Drops the input that has arrived, and returns it.
    pub fn discard_input(&self) -> Vec<u8> {
        self.with_input(|state| {
            self.0.link.catch_up(state);
            state.recorder.mark_late();
            state.input.take_all()
        })
    }

    /// A line that has been given up has no input.
    fn with_input<T: Default>(&self, work: impl FnOnce(&mut State) -> T) -> T {
        let Ok(link) = self.link() else { return T::default() };
        let mut state = link.state();
        let outcome = work(&mut state);
        state.resume_pump();
        outcome
    }

    /// The last bytes seen, read or not, with secrets masked.
    pub fn recent(&self) -> Vec<u8> {
        let state = self.0.link.state();
        let recent = if state.recorder.concealing { MASK.as_bytes() } else { state.input.recent() };
        self.0.ports.redactor().mask(recent).into_owned()
    }
}
