//! Runs clean-ups. A stop does not interrupt one, so they have limits of their own.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::context::{Cleanup, CleanupAction};
use super::interrupts::Interrupts;
use super::unwind::with_location;
use crate::base::fault::{Fault, Result};
use crate::base::time::{Deadline, Time};
use crate::lang::Address;
use crate::slave::{Script, Wpi};

/// How long a clean-up may go on starting others of its own.
const NESTED_TIME: Time = Time::seconds(20);

/// The clean-ups that are in progress, one inside another.
#[derive(Default)]
pub(super) struct ActiveCleanups {
    /// The line that registered each, outermost first.
    lines: Vec<(Arc<Script>, Address)>,
    nesting_ends: Deadline,
    has_failed: bool,
}

impl ActiveCleanups {
    /// Fails if `cleanup` must not start. A routine that defers itself twice would otherwise run
    /// billions of times before it reached the limit on nesting in every branch.
    fn admit(&self, cleanup: &Cleanup, is_stopping: bool) -> Result<()> {
        let is_recursive = || {
            self.lines.iter().any(|(script, address)| {
                Arc::ptr_eq(script, &cleanup.script) && *address == cleanup.address
            })
        };
        let why = match cleanup.action {
            CleanupAction::Work(_) => return Ok(()),
            _ if self.nesting_ends.has_passed() => {
                format!("the deferred command that it is within has run for {NESTED_TIME}")
            }
            _ if is_stopping && is_recursive() => {
                "it has deferred itself, and the slave is stopping".to_owned()
            }
            _ if self.has_failed && is_recursive() => {
                "it has deferred itself, and a deferred command has failed".to_owned()
            }
            _ => return Ok(()),
        };
        Err(Fault::Script.because(format!("a deferred command was not run, because {why}")))
    }

    fn enter(&mut self, cleanup: &Cleanup) {
        if self.lines.is_empty() {
            self.nesting_ends = NESTED_TIME.deadline();
        }
        self.lines.push((cleanup.script.clone(), cleanup.address));
    }

    fn leave(&mut self, has_failed: bool) {
        self.lines.pop();
        self.has_failed |= has_failed;
        if self.lines.is_empty() {
            *self = Self::default();
        }
    }
}

impl Wpi {
    /// Runs a clean-up in its own scope and with its own deadline.
    pub(in crate::slave) fn clean_up(&mut self, cleanup: Cleanup) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            if let CleanupAction::Deferred(invocation) = &cleanup.action {
                self.vm.variables.refund(invocation.weight());
            }
            let mut outcome = self.vm.cleanups.admit(&cleanup, self.slave.is_stopping());
            if outcome.is_ok() {
                self.vm.cleanups.enter(&cleanup);
                outcome = self.run_cleanup(cleanup.action).await;
                self.vm.cleanups.leave(outcome.is_err());
            }
            outcome.map_err(|failure| with_location(failure, &cleanup.script, cleanup.address))
        })
    }

    async fn run_cleanup(&mut self, action: CleanupAction) -> Result<()> {
        let floor = self.vm.context.len();
        let outer = std::mem::replace(&mut self.vm.interrupts, Interrupts::for_cleanup(floor));
        let (saved, callback_source) =
            (self.vm.variables.save_builtins(), self.inbox.callback_source.take());
        let outcome = match action {
            CleanupAction::Deferred(invocation) => self.execute(invocation).await,
            CleanupAction::Work(work) => work(self).await,
        };
        let outcome = self.unwind_to(floor, outcome).await;
        self.vm.variables.restore_builtins(saved);
        (self.vm.interrupts, self.inbox.callback_source) = (outer, callback_source);
        outcome
    }
}
