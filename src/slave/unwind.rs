//! The ends of scopes that run clean-ups, and the way of a failure to what catches it.

use futures_util::future::BoxFuture;

use super::context::{Chore, Cleanup, Entry, Retry};
use super::waiting::Bounds;
use super::{Script, Wpi};
use crate::base::fault::{Failure, Fault, Result};
use crate::lang::{Address, Builtin};

/// The most lines in a failure's chain of calls.
const LONGEST_TRACE: usize = 20;

/// An `Exit` on its way out.
pub(super) struct Exit {
    pub status: u8,
    /// The first clean-up to fail on that way.
    pub spoiled_by: Option<Failure>,
}

impl Wpi {
    /// Unwinds to the `Try` or `Retry` that takes `failure`, or else to `floor`.
    /// It `is_placed` if it already names its line in the present subroutine.
    pub(super) async fn recover(
        &mut self,
        mut failure: Failure,
        mut is_placed: bool,
        floor: usize,
    ) -> Result<()> {
        while self.context.len() > floor {
            let catchable = self.may_catch(&failure);
            let worth_retrying =
                catchable && !matches!(failure.fault(), Fault::Script | Fault::Aborted);
            match self.context.last_mut() {
                Some(&mut Entry::Try { resume }) if catchable => {
                    self.pop();
                    self.note_outcome(Some(&failure));
                    self.address = resume;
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
                Some(Entry::Call(_)) if !std::mem::take(&mut is_placed) => {
                    failure = placed(failure, &self.script, self.address);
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
        self.address = retry.again;
        Ok(())
    }

    /// A stop, an `Exit` and the `Deadline` of a scope that is still open pass every `Try`.
    pub(crate) fn may_catch(&self, failure: &Failure) -> bool {
        match failure.fault() {
            Fault::Aborted => self.exit.is_none() && self.cancellation().is_none(),
            Fault::Timeout => !self.bounds.limit.has_passed(),
            _ => true,
        }
    }

    /// Sets the variables that tell of a tried command.
    pub(crate) fn note_outcome(&mut self, failure: Option<&Failure>) {
        self.set_builtin(Builtin::Ok, failure.is_none());
        self.set_builtin(Builtin::Rc, failure.map_or(0, Failure::rc));
        self.set_builtin(Builtin::Fault, failure.map_or("", |failure| failure.fault().name()));
        self.set_builtin(Builtin::Error, failure.map_or("", Failure::message));
    }

    /// The failure that carries an `Exit` out through every scope.
    pub(crate) fn exit(&mut self, status: u8) -> Failure {
        self.exit.get_or_insert(Exit { status, spoiled_by: None });
        Fault::Aborted.because(format!("{} is exiting", self.slave.name()))
    }

    async fn pop_after_failure(&mut self) {
        let Some(cleanup) = self.pop() else { return };
        let Err(later) = self.clean_up(cleanup).await else { return };
        match &mut self.exit {
            Some(_) if later.fault() == Fault::Aborted => {}
            Some(Exit { status: 0, spoiled_by: spoiled_by @ None }) => *spoiled_by = Some(later),
            _ => tracing::warn!("a clean-up failed too: {}", self.mask(later.message())),
        }
    }

    /// Ends a scope that a command opened at `floor`.
    pub(super) async fn unwind_to<T>(&mut self, floor: usize, mut outcome: Result<T>) -> Result<T> {
        while self.context.len() > floor {
            if outcome.is_err() {
                self.pop_after_failure().await;
            } else if let Some(cleanup) = self.pop() {
                outcome = self.clean_up(cleanup).await.and(outcome);
            }
        }
        outcome
    }

    /// Runs a clean-up in a scope and a time of its own, where no stop reaches it.
    pub(super) fn clean_up(&mut self, cleanup: Cleanup) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let floor = self.context.len();
            let outer = std::mem::replace(&mut self.bounds, Bounds::for_cleanup(floor));
            let (saved, guest) = (self.variables.save_builtins(), self.guest.take());
            let outcome = match cleanup.chore {
                Chore::Deferred(order) => {
                    self.variables.refund(order.weight());
                    self.execute(order).await
                }
                Chore::Work(work) => work(self).await,
            };
            let outcome = self.unwind_to(floor, outcome).await;
            self.variables.restore_builtins(saved);
            (self.bounds, self.guest) = (outer, guest);
            outcome.map_err(|failure| placed(failure, &cleanup.script, cleanup.address))
        })
    }
}

fn placed(mut failure: Failure, script: &Script, address: Address) -> Failure {
    if failure.trace().len() < LONGEST_TRACE {
        failure.extend_trace([script.place_of(address)]);
    }
    failure
}
