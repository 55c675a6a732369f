//! The wait for input that every read is built on, and the reads of raw bytes.

use tokio::time::Instant;

use super::Line;
use crate::base::fault::Result;
use crate::base::redact::MASK;
use crate::base::time::Deadline;
use crate::line::open_port::{OpenPort, State};

/// How often a wait that has timed out looks again while input keeps arriving. This is enough for a
/// full socket buffer, and a flood cannot prolong the wait beyond it.
const MAX_LAST_LOOKS: usize = 64;

/// Lets the reactor, and then a port's own task, pass on the input that the kernel already has.
///
/// After the process has been stopped or starved, timers fire before any input is noticed.
async fn collect_pending_input() {
    tokio::task::yield_now().await;
    tokio::task::yield_now().await;
}

/// The result of inspecting the input.
pub(super) enum Step<T> {
    Done(T),
    /// Inspect it again when more arrives, or at this deadline.
    Wait(Deadline),
}

/// What is known about the input when it is inspected.
#[derive(Clone, Copy)]
pub(super) struct InputStatus {
    /// No more input will ever arrive.
    pub ended: bool,
    /// All input up to this instant is in the buffer.
    pub caught_up: Option<Instant>,
}

impl InputStatus {
    /// Whether all input up to `moment` is known to be in the buffer.
    pub fn is_complete_until(self, moment: Instant) -> bool {
        self.caught_up.is_some_and(|caught_up| caught_up >= moment)
    }
}

/// While this guard lives, no input is dropped before the wait has inspected it.
struct InspectionGuard<'a>(&'a OpenPort);

impl Drop for InspectionGuard<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state();
        state.unseen = None;
        state.resume_reader();
        state.report_dropped_input_if_due();
    }
}

/// Records a timeout in the transcript when dropped, so that a replay reproduces the timing. Call
/// [`Self::disarm`] on success.
pub(crate) struct TimeoutGuard<'a>(&'a OpenPort);

impl TimeoutGuard<'_> {
    pub fn disarm(self) {
        std::mem::forget(self);
    }
}

impl Drop for TimeoutGuard<'_> {
    fn drop(&mut self) {
        self.0.state().recorder.mark_late();
    }
}

/// While this guard lives, the line that is being received is hidden from the transcript and from
/// error messages.
pub(crate) struct PasswordGuard(Line);

impl Drop for PasswordGuard {
    fn drop(&mut self) {
        self.0.with_input(|state| {
            state.recorder.is_hiding_password = false;
            state.input.forget_recent();
        });
    }
}

impl Line {
    /// Treats the next line of input as a password.
    pub fn hide_password(&self) -> PasswordGuard {
        self.with_input(|state| state.recorder.is_hiding_password = true);
        PasswordGuard(self.clone())
    }

    pub fn timeout_guard(&self) -> TimeoutGuard<'_> {
        TimeoutGuard(&self.0.open_port)
    }

    /// Calls `inspect` now and whenever more input arrives, until it is done. Returns `None` on a
    /// timeout.
    pub(super) async fn wait<T>(
        &self,
        deadline: Deadline,
        mut inspect: impl FnMut(&mut State, InputStatus) -> Result<Step<T>>,
    ) -> Result<Option<T>> {
        deadline.timeout(self.connect()).await.transpose()?;
        let _guard = InspectionGuard(self.open_port()?);
        let (timeout_guard, mut alarm) = (self.timeout_guard(), deadline);
        let (mut has_waited, mut last_looks) = (false, 0..MAX_LAST_LOOKS);
        loop {
            let open_port = self.open_port()?;
            let arrived = open_port.state().input.arrived_count();
            if has_waited && alarm.has_passed() {
                collect_pending_input().await;
            }
            let changed = open_port.changed.notified();
            {
                let state = &mut *open_port.state();
                let caught_up = alarm.has_passed().then(Instant::now);
                if caught_up.is_some() {
                    open_port.catch_up(state);
                }
                let health = state.check_input();
                let step = inspect(state, InputStatus { ended: health.is_err(), caught_up });
                alarm = match step? {
                    Step::Done(outcome) => {
                        timeout_guard.disarm();
                        return Ok(Some(outcome));
                    }
                    Step::Wait(alarm) => alarm.min(deadline),
                };
                health.map_err(|failure| self.report(failure))?;
                if caught_up.is_some_and(|now| deadline <= Deadline::At(now)) {
                    let may_be_more = has_waited && state.input.arrived_count() != arrived;
                    if !may_be_more || last_looks.next().is_none() {
                        return Ok(None);
                    }
                }
                state.unseen = Some(0);
                state.resume_reader();
                if state.transfer.is_none() {
                    state.input.shrink();
                }
            }
            if !alarm.has_passed() {
                alarm.timeout(changed).await;
                has_waited = true;
            }
        }
    }

    /// Passes the unread, unfiltered bytes to `take` until it returns a count to consume and a
    /// result. Returns `None` on a timeout.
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

    /// Waits until it can fill `buffer`, which must not exceed half the input limit. On a timeout,
    /// or when the line or the call ends, it reads what is there.
    pub async fn read(&self, buffer: &mut [u8], deadline: Deadline) -> Result<usize> {
        let read = self.wait(deadline, |state, status| {
            let count = state.input.raw().len().min(buffer.len());
            let is_due =
                matches!(deadline, Deadline::At(moment) if status.is_complete_until(moment));
            if count < buffer.len() && !(count > 0 && (status.ended || is_due)) {
                return Ok(Step::Wait(Deadline::Never));
            }
            if count < buffer.len() {
                state.recorder.mark_late();
            }
            buffer[..count].copy_from_slice(&state.input.raw()[..count]);
            state.input.consume_raw(count);
            Ok(Step::Done(count))
        });
        Ok(read.await?.unwrap_or(0))
    }

    /// Waits until there is unread input, without consuming it.
    pub async fn input_ready(&self) -> Result<()> {
        let is_ready = |state: &mut State| match state.transfer {
            Some(_) => !state.input.raw().is_empty(),
            None => state.input.has_news(),
        };
        let inspect = |state: &mut State, _| {
            Ok(if is_ready(state) { Step::Done(()) } else { Step::Wait(Deadline::Never) })
        };
        self.wait(Deadline::Never, inspect).await.map(drop)
    }

    /// Puts bytes back at the front of the input.
    pub fn unread(&self, bytes: &[u8]) {
        self.with_input(|state| state.input.unread(bytes));
    }

    /// Returns the number of bytes that have arrived and not been read.
    pub fn unread_count(&self) -> usize {
        self.with_input(|state| {
            self.0.open_port.catch_up(state);
            state.recorder.mark_late();
            state.input.raw().len()
        })
    }

    /// Returns the last `max` unread bytes, unfiltered, without consuming them.
    pub fn peek_unread(&self, max: usize) -> Vec<u8> {
        self.with_input(|state| {
            let raw = state.input.raw();
            raw[raw.len().saturating_sub(max)..].to_vec()
        })
    }

    /// Discards the buffered input, and returns it.
    pub fn discard_input(&self) -> Vec<u8> {
        self.with_input(|state| {
            self.0.open_port.catch_up(state);
            state.recorder.mark_late();
            state.input.take_all()
        })
    }

    /// Runs `work` on the port's state. A line that has been released has no input, and returns the
    /// default.
    pub(super) fn with_input<T: Default>(&self, work: impl FnOnce(&mut State) -> T) -> T {
        let Ok(open_port) = self.open_port() else { return T::default() };
        let mut state = open_port.state();
        let outcome = work(&mut state);
        state.resume_reader();
        outcome
    }

    /// Returns the most recent input, read or not, with secrets masked.
    pub fn recent(&self) -> Vec<u8> {
        let state = self.0.open_port.state();
        let recent =
            if state.recorder.is_hiding_password { MASK.as_bytes() } else { state.input.recent() };
        self.0.ports.redactor().mask(recent).into_owned()
    }
}
