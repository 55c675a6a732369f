//! Unwinding: ends scopes, and carries an error to the `Try` or `Retry` that
//! catches it.

use super::Vm;
use super::context::{Entry, Retry};
use crate::base::fault::{Failure, Fault, Result};
use crate::lang::{Address, Builtin};
use crate::slave::{Script, Wpi};

/// The maximum number of lines in an error's stack trace.
const MAX_TRACE: usize = 20;

/// An `Exit` that is unwinding.
pub(in crate::slave) struct Exit {
    pub status: u8,
    /// The first error that a clean-up raised during the unwinding.
    pub cleanup_failure: Option<Failure>,
}

impl Wpi {
    /// Unwinds to the `Try` or `Retry` that catches `failure`, or else to `floor`.
    ///
    /// `is_located` says that the trace already has the line in the current subroutine.
    pub(in crate::slave) async fn recover(
        &mut self,
        mut failure: Failure,
        mut is_located: bool,
        floor: usize,
    ) -> Result<()> {
        while self.vm.context.len() > floor {
            let catchable = self.may_catch(&failure);
            let worth_retrying =
                catchable && !matches!(failure.fault(), Fault::Script | Fault::Aborted);
            match self.vm.context.last_mut() {
                Some(&mut Entry::Try { resume }) if catchable => {
                    self.vm.pop();
                    self.vm.note_outcome(Some(&failure));
                    self.vm.address = resume;
                    return Ok(());
                }
                Some(Entry::Retry(retry)) if worth_retrying && retry.tries_left > 0 => {
                    retry.tries_left -= 1;
                    let retry = *retry;
                    match self.try_again(retry, &failure).await {
                        Ok(()) => return Ok(()),
                        Err(interruption) => failure = interruption,
                    }
                }
                Some(Entry::Call(_)) if !std::mem::take(&mut is_located) => {
                    failure = with_location(failure, &self.vm.script, self.vm.address);
                }
                _ => {}
            }
            self.pop_after_failure().await;
        }
        Err(failure)
    }

    async fn try_again(&mut self, retry: Retry, after: &Failure) -> Result<()> {
        tracing::info!("trying again after {}: {}", after.fault(), self.mask(after.message()));
        self.announce(None);
        self.sleep(retry.pause).await?;
        self.vm.address = retry.restart_at;
        Ok(())
    }

    /// No `Try` catches a stop, an `Exit`, or the `Deadline` of a scope that is still open.
    pub(crate) fn may_catch(&self, failure: &Failure) -> bool {
        match failure.fault() {
            Fault::Aborted => self.vm.exit.is_none() && self.cancellation().is_none(),
            Fault::Timeout => !self.vm.interrupts.limit.has_passed(),
            _ => true,
        }
    }

    /// Starts an `Exit`, and returns the error that unwinds every scope.
    pub(crate) fn exit(&mut self, status: u8) -> Failure {
        self.vm.exit.get_or_insert(Exit { status, cleanup_failure: None });
        Fault::Aborted.because(format!("{} is exiting", self.slave.name()))
    }

    /// Stops an `Exit` that has unwound a subroutine from ending the slave, and returns its status.
    pub(crate) fn cancel_exit(&mut self) -> Option<u8> {
        self.vm.exit.take().map(|exit| exit.status)
    }

    async fn pop_after_failure(&mut self) {
        let Some(cleanup) = self.vm.pop() else { return };
        let Err(later) = self.clean_up(*cleanup).await else { return };
        match &mut self.vm.exit {
            Some(_) if later.fault() == Fault::Aborted => {}
            Some(Exit { status: 0, cleanup_failure: cleanup_failure @ None }) => {
                *cleanup_failure = Some(later)
            }
            _ => tracing::warn!("a clean-up failed too: {}", self.mask(later.message())),
        }
    }

    /// Ends a scope that a command opened at index `floor` of the context stack.
    pub(in crate::slave) async fn unwind_to<T>(
        &mut self,
        floor: usize,
        mut outcome: Result<T>,
    ) -> Result<T> {
        while self.vm.context.len() > floor {
            if outcome.is_err() {
                self.pop_after_failure().await;
            } else if let Some(cleanup) = self.vm.pop() {
                outcome = self.clean_up(*cleanup).await.and(outcome);
            }
        }
        outcome
    }
}

pub(super) fn with_location(mut failure: Failure, script: &Script, address: Address) -> Failure {
    if failure.trace().len() < MAX_TRACE {
        failure.extend_trace([script.place_of(address)]);
    }
    failure
}

impl Vm {
    pub(crate) fn begin_try(&mut self) {
        self.variables.test_result = None;
    }

    /// Sets `OK`, `RC`, `FAULT` and `ERROR` after a `Try`. A test that has answered no leaves `OK`
    /// false.
    pub(crate) fn note_outcome(&mut self, failure: Option<&Failure>) {
        let is_ok = self.variables.test_result.take() != Some(false) && failure.is_none();
        self.variables.set_builtin(Builtin::Ok, is_ok.into());
        self.variables.set_builtin(Builtin::Rc, failure.map_or(0, Failure::rc).into());
        self.variables.set_builtin(
            Builtin::Fault,
            failure.map_or("", |failure| failure.fault().name()).into(),
        );
        self.variables.set_builtin(Builtin::Error, failure.map_or("", Failure::message).into());
    }
}
