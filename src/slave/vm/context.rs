//! The context stack, which holds everything that lasts until the end of a scope.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;

use super::Vm;
use super::arguments::SavedArguments;
use super::blocks::Sequence;
use super::interrupts::{AbortMode, ScopeDeadline};
use super::invocation::Invocation;
use crate::base::fault::{Fault, Result};
use crate::base::in_place;
use crate::base::limits::CONTEXT_ENTRIES;
use crate::base::time::Time;
use crate::lang::{Address, Value, Variable};
use crate::slave::scripts::script::RunningScript;
use crate::slave::{Script, Wpi};

#[repr(u8)]
pub(in crate::slave) enum Entry {
    Call(Frame),
    /// A `Block`, a `While`, or one attempt of a `Retry`.
    Scope,
    Each(Sequence),
    Retry(Retry),
    Try {
        resume: Address,
    },
    Capture(Variable),
    /// Holds the outer value, which is restored when the scope ends.
    Local(Variable, Option<Value>),
    /// Holds the outer deadline, which is restored when the scope ends.
    Deadline(ScopeDeadline),
    /// Holds the outer abort mode, which is restored when the scope ends.
    AbortMode(AbortMode),
    /// A value, and the bytes that it counts against the memory limit.
    Held(Box<dyn Any + Send + Sync>, usize),
    Cleanup(Box<Cleanup>),
}

/// The state of a subroutine's caller.
pub(in crate::slave) struct Frame {
    /// The caller's script, if it differs from the script that is running now.
    pub script: Option<RunningScript>,
    pub address: Address,
    pub depth: usize,
    pub arguments: SavedArguments,
}

#[derive(Clone, Copy)]
pub(in crate::slave) struct Retry {
    pub tries_left: u64,
    pub pause: Time,
    pub restart_at: Address,
}

type Work = Box<dyn for<'a> FnOnce(&'a mut Wpi) -> BoxFuture<'a, Result<()>> + Send + Sync>;

/// Asynchronous work that must run when a scope ends.
pub(in crate::slave) struct Cleanup {
    pub action: CleanupAction,
    /// The script line that registered the clean-up, for error messages.
    pub script: Arc<Script>,
    pub address: Address,
}

pub(in crate::slave) enum CleanupAction {
    Deferred(Invocation),
    Work(Work),
}

impl Cleanup {
    pub const TIME: Duration = Duration::from_secs(10);
}

impl Wpi {
    /// Keeps `value` until the current scope ends, for whatever reason, and then drops it.
    pub fn hold(&mut self, value: impl Any + Send + Sync) -> Result<()> {
        self.hold_charged(0, value)
    }

    /// Like [`Self::hold`], for a value that counts `bytes` against the slave's memory limit.
    pub(crate) fn hold_charged(
        &mut self,
        bytes: usize,
        value: impl Any + Send + Sync,
    ) -> Result<()> {
        self.vm.check_context_room()?;
        self.vm.variables.charge(bytes)?;
        self.vm.push(Entry::Held(Box::new(value), bytes))
    }

    /// Runs `work` when the current scope ends, under the same rules as a `Defer`.
    pub(crate) fn on_scope_end(
        &mut self,
        work: impl for<'a> FnOnce(&'a mut Wpi) -> BoxFuture<'a, Result<()>> + Send + Sync + 'static,
    ) -> Result<()> {
        self.vm.push_cleanup(CleanupAction::Work(Box::new(work)))
    }

    pub(crate) fn defer(&mut self, invocation: Invocation) -> Result<()> {
        // Check now, while the requester's deny list is still in force.
        self.deny.check(invocation.token, self.runtime.table())?;
        self.vm.check_context_room()?;
        self.vm.variables.charge(invocation.weight())?;
        self.vm.push_cleanup(CleanupAction::Deferred(invocation))
    }
}

fn held_in<T: Any>(entries: &[Entry]) -> impl Iterator<Item = &T> {
    entries.iter().rev().filter_map(|entry| match entry {
        Entry::Held(value, _) => value.downcast_ref(),
        _ => None,
    })
}

#[cold]
fn context_full() -> crate::Failure {
    Fault::Script.because(format!(
        "the context stack may hold at most {CONTEXT_ENTRIES} entries: a loop made with Jump never \
         ends its scope, so use While or Block"
    ))
}

impl Vm {
    #[inline]
    pub(in crate::slave) fn check_context_room(&self) -> Result<()> {
        if self.context.len() < CONTEXT_ENTRIES { Ok(()) } else { Err(context_full()) }
    }

    #[inline]
    pub(in crate::slave) fn push(&mut self, entry: Entry) -> Result<()> {
        self.check_context_room()?;
        in_place::push(&mut self.context, entry);
        Ok(())
    }

    /// Pushes an entry that counts towards the block depth of [`crate::lang::Op`].
    pub(in crate::slave) fn push_block(&mut self, mark: Entry) -> Result<()> {
        self.push(mark)?;
        self.depth += 1;
        Ok(())
    }

    /// Pops and undoes the top entry. A clean-up has to wait, so it is returned for the caller to
    /// run.
    pub(in crate::slave) fn pop(&mut self) -> Option<Box<Cleanup>> {
        match self.context.pop()? {
            Entry::Call(Frame { script, address, depth, arguments }) => {
                self.return_to(address, depth, arguments);
                if let Some(script) = script {
                    self.script = script;
                }
            }
            Entry::Scope | Entry::Retry(_) => self.depth -= 1,
            Entry::Each(sequence) => {
                self.depth -= 1;
                self.variables.refund(sequence.weight());
            }
            Entry::Try { .. } => {}
            Entry::Held(_, bytes) => self.variables.refund(bytes),
            Entry::Capture(variable) => self.capture_into(variable),
            Entry::Local(variable, outer) => self.variables.restore(variable, outer),
            Entry::Deadline(outer) => self.interrupts.limit = outer,
            Entry::AbortMode(outer) => self.interrupts.abort_mode = outer,
            Entry::Cleanup(cleanup) => return Some(cleanup),
        }
        None
    }

    /// Ends the innermost `Try` or `Capture`. Entries that its command pushed stay on the stack.
    pub(in crate::slave) fn unwrap_command(&mut self) {
        let is_wrapper = |entry: &Entry| matches!(entry, Entry::Try { .. } | Entry::Capture(_));
        match self.context.iter().rposition(is_wrapper).map(|index| self.context.remove(index)) {
            Some(Entry::Capture(variable)) => self.capture_into(variable),
            _ => self.note_outcome(None),
        }
    }

    /// Returns the held values of this type, newest first.
    pub(crate) fn held<T: Any>(&self) -> impl Iterator<Item = &T> {
        held_in(&self.context)
    }

    /// Like [`Self::held`], but a deferred command or a request does not see the script's values.
    pub(crate) fn rules<T: Any>(&self) -> impl Iterator<Item = &T> {
        held_in(self.context.get(self.interrupts.rules_from..).unwrap_or_default())
    }

    fn push_cleanup(&mut self, action: CleanupAction) -> Result<()> {
        let cleanup = Cleanup { action, script: self.script.shared(), address: self.address };
        self.push(Entry::Cleanup(Box::new(cleanup)))
    }

    #[inline(always)]
    pub(crate) fn make_local(&mut self, variable: Variable) -> Result<()> {
        self.check_context_room()?;
        in_place::push(
            &mut self.context,
            Entry::Local(variable, self.variables.swap(variable, None)),
        );
        Ok(())
    }

    pub(crate) fn limit_scope(&mut self, length: Time) -> Result<()> {
        self.push(Entry::Deadline(self.interrupts.limit))?;
        self.interrupts.limit = self.interrupts.limit.min(ScopeDeadline::after(length));
        Ok(())
    }

    /// Delays aborts by two seconds for the rest of the scope, so that a protocol written in WPL
    /// can notice one and cancel its transfer.
    pub(crate) fn delay_aborts(&mut self) -> Result<()> {
        self.push(Entry::AbortMode(self.interrupts.abort_mode))?;
        self.interrupts.abort_mode = self.interrupts.abort_mode.max(AbortMode::Delayed);
        Ok(())
    }
}
