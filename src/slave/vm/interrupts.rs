//! The conditions that interrupt a running script: deadlines, aborts and cancelled requests.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::context::Cleanup;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::time::{Deadline, Time};

/// How long a delayed abort waits for a protocol to notice it.
const ABORT_DELAY: Time = Time::seconds(2);

/// The conditions that can interrupt the running code.
#[derive(Default)]
pub(in crate::slave) struct Interrupts {
    pub limit: ScopeDeadline,
    pub abort_mode: AbortMode,
    /// One flag for each running request, which is set when its requester cancels it.
    pub request_cancellations: Vec<Arc<AtomicBool>>,
    pub cleaning_up: bool,
    /// The index on the context stack below which `AbortOn` and similar rules do not apply.
    pub rules_from: usize,
}

impl Interrupts {
    pub fn for_cleanup(rules_from: usize) -> Self {
        let limit =
            ScopeDeadline { is_cleanup: true, ..ScopeDeadline::after(Cleanup::TIME.into()) };
        Self { limit, cleaning_up: true, rules_from, ..Self::default() }
    }

    pub fn for_teardown(rules_from: usize) -> Self {
        Self { cleaning_up: true, rules_from, ..Self::default() }
    }

    /// Fails if an abort is due, and otherwise returns the time at which to check again.
    pub fn check_abort(&mut self, is_requested: bool) -> Result<Deadline> {
        match self.abort_mode {
            AbortMode::Immediate if is_requested => Err(abort()),
            AbortMode::Delayed if is_requested => {
                let due = ABORT_DELAY.deadline();
                self.abort_mode = AbortMode::Pending(due);
                Ok(due)
            }
            AbortMode::Pending(due) if due.has_passed() => {
                self.abort_mode = AbortMode::Delayed;
                Err(abort())
            }
            AbortMode::Pending(due) => Ok(due),
            AbortMode::Immediate | AbortMode::Delayed => Ok(Deadline::Never),
        }
    }

    /// Takes an abort that has just been requested or was delayed, and returns its error.
    pub fn take_abort(&mut self, is_requested: bool) -> Option<Failure> {
        let was_delayed = matches!(self.abort_mode, AbortMode::Pending(_));
        self.abort_mode = self.abort_mode.min(AbortMode::Delayed);
        (is_requested || was_delayed).then(abort)
    }

    /// Whether the sender of any running request has cancelled it.
    pub fn is_request_cancelled(&self) -> bool {
        self.request_cancellations.iter().any(|cancelled| cancelled.load(Ordering::Relaxed))
    }
}

/// The earliest `Deadline` of the open scopes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::slave) struct ScopeDeadline {
    pub at: Deadline,
    length: Time,
    is_cleanup: bool,
}

impl ScopeDeadline {
    pub fn after(length: Time) -> Self {
        Self { at: length.deadline(), length, is_cleanup: false }
    }

    pub fn has_passed(self) -> bool {
        self.at.has_passed()
    }

    /// Returns the error for reaching this deadline.
    pub fn error(self) -> Failure {
        let length = self.length;
        Fault::Timeout.because(match self.is_cleanup {
            true => format!("a deferred command may run for at most {length}"),
            false => format!("the Deadline of {length} has passed"),
        })
    }
}

impl Default for ScopeDeadline {
    fn default() -> Self {
        Self::after(Time::Forever)
    }
}

/// When an abort takes effect.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::slave) enum AbortMode {
    #[default]
    Immediate,
    Delayed,
    /// An abort is pending, and takes effect at this deadline.
    Pending(Deadline),
}

fn abort() -> Failure {
    Fault::Aborted.because("aborted")
}
