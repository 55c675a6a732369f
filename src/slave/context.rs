//! The context stack: everything that lasts until its scope ends.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;

use super::order::Order;
use super::script::Running;
use super::waiting::{Limit, Patience};
use super::{Script, Wpi};
use crate::base::fault::{Fault, Result};
use crate::base::limits::CONTEXT_ENTRIES;
use crate::base::time::Time;
use crate::lang::{Address, Builtin, Sequence, Value, Variable};

#[repr(u8)]
pub(super) enum Entry {
    Call(Frame),
    Scope,
    Each(Sequence),
    Retry(Retry),
    Try {
        resume: Address,
    },
    Capture(Variable),
    /// With the value to bring back.
    Local(Variable, Option<Value>),
    /// With the limit to bring back.
    Deadline(Limit),
    /// With the patience to bring back.
    Patience(Patience),
    Held(Box<dyn Any + Send + Sync>),
    Cleanup(Box<Cleanup>),
}

/// The caller of a subroutine.
pub(super) struct Frame {
    /// Only if it is not the script that runs now.
    pub script: Option<Running>,
    pub address: Address,
    pub depth: usize,
    pub arguments: Option<Value>,
}

#[derive(Clone, Copy)]
pub(super) struct Retry {
    pub tries_left: u64,
    pub pause: Time,
    pub again: Address,
}

type Work = Box<dyn for<'a> FnOnce(&'a mut Wpi) -> BoxFuture<'a, Result<()>> + Send + Sync>;

/// What the end of a scope has to wait for.
pub(super) struct Cleanup {
    pub chore: Chore,
    /// The line that asked for it, which its failure names.
    pub script: Arc<Script>,
    pub address: Address,
}

pub(super) enum Chore {
    Deferred(Order),
    Work(Work),
}

impl Cleanup {
    pub const TIME: Duration = Duration::from_secs(10);
}

impl Wpi {
    #[inline(always)]
    pub(super) fn has_context_room(&self) -> bool {
        self.context.len() < CONTEXT_ENTRIES
    }

    pub(super) fn check_context_room(&self) -> Result<()> {
        if self.has_context_room() { Ok(()) } else { Err(context_full()) }
    }

    /// Needs room for it.
    #[inline(always)]
    pub(super) fn enter_scope(&mut self) {
        // Unlike `push`, this writes the entry in place rather than copy it from the stack.
        self.context.extend(std::iter::once_with(|| Entry::Scope));
        self.depth += 1;
    }

    /// Ends the innermost scope if nothing was added to it, and says whether it did.
    #[inline(always)]
    pub(super) fn leave_bare_scope(&mut self) -> bool {
        let scope = self.context.pop_if(|top| matches!(top, Entry::Scope));
        let was_bare = scope.is_some();
        // It owns nothing, and this spares the call that would find that out.
        std::mem::forget(scope);
        self.depth -= usize::from(was_bare);
        was_bare
    }

    pub(super) fn push(&mut self, entry: Entry) -> Result<()> {
        self.check_context_room()?;
        self.context.push(entry);
        Ok(())
    }

    /// Pushes one of the entries that [`crate::lang::Op`] counts in its depth.
    pub(super) fn push_mark(&mut self, mark: Entry) -> Result<()> {
        self.push(mark)?;
        self.depth += 1;
        Ok(())
    }

    /// Undoes the top entry. If that takes waiting, it is left to the caller.
    pub(super) fn pop(&mut self) -> Option<Cleanup> {
        match self.context.pop()? {
            Entry::Call(frame) => {
                self.calls -= 1;
                (self.address, self.depth) = (frame.address, frame.depth);
                self.variables.bring_back(Builtin::Args.into(), frame.arguments);
                if let Some(script) = frame.script {
                    self.script = script;
                }
            }
            Entry::Scope | Entry::Retry(_) => self.depth -= 1,
            Entry::Each(sequence) => {
                self.depth -= 1;
                self.variables.refund(sequence.weight());
            }
            Entry::Try { .. } | Entry::Held(_) => {}
            Entry::Capture(variable) => self.capture_into(variable),
            Entry::Local(variable, outer) => self.variables.bring_back(variable, outer),
            Entry::Deadline(outer) => self.bounds.limit = outer,
            Entry::Patience(outer) => self.bounds.patience = outer,
            Entry::Cleanup(cleanup) => return Some(*cleanup),
        }
        None
    }

    /// Ends the latest `Try` or `Capture`. What its command left on the stack stays.
    pub(super) fn unwrap_command(&mut self) {
        let is_wrapper = |entry: &Entry| matches!(entry, Entry::Try { .. } | Entry::Capture(_));
        match self.context.iter().rposition(is_wrapper).map(|index| self.context.remove(index)) {
            Some(Entry::Capture(variable)) => self.capture_into(variable),
            _ => self.note_outcome(None),
        }
    }

    /// Keeps `value` until the present scope ends, however it ends, and then drops it.
    pub fn hold(&mut self, value: impl Any + Send + Sync) -> Result<()> {
        self.push(Entry::Held(Box::new(value)))
    }

    /// The held values of this type, latest first.
    pub(crate) fn held<T: Any>(&self) -> impl Iterator<Item = &T> {
        held_in(&self.context)
    }

    /// Like [`Self::held`], but a deferred or told command sees none of the script's.
    pub(crate) fn rules<T: Any>(&self) -> impl Iterator<Item = &T> {
        held_in(self.context.get(self.bounds.rules_from..).unwrap_or_default())
    }

    /// Runs `work` when the present scope ends, on the terms of a `Defer`.
    pub(crate) fn on_scope_end(
        &mut self,
        work: impl for<'a> FnOnce(&'a mut Wpi) -> BoxFuture<'a, Result<()>> + Send + Sync + 'static,
    ) -> Result<()> {
        self.push_chore(Chore::Work(Box::new(work)))
    }

    fn push_chore(&mut self, chore: Chore) -> Result<()> {
        let cleanup = Cleanup { chore, script: self.script.shared(), address: self.address };
        self.push(Entry::Cleanup(Box::new(cleanup)))
    }

    pub(crate) fn defer(&mut self, order: Order) -> Result<()> {
        // Now, while the list of a teller is still in force.
        self.deny.check(order.token, self.runtime.table())?;
        self.check_context_room()?;
        self.variables.charge(order.weight())?;
        self.push_chore(Chore::Deferred(order))
    }

    pub(crate) fn make_local(&mut self, variable: Variable) -> Result<()> {
        self.check_context_room()?;
        let outer = self.variables.put_aside(variable);
        self.push(Entry::Local(variable, outer))
    }

    pub(crate) fn limit_scope(&mut self, length: Time) -> Result<()> {
        self.push(Entry::Deadline(self.bounds.limit))?;
        self.bounds.limit = self.bounds.limit.min(Limit::after(length));
        Ok(())
    }

    /// For the rest of the scope an abort waits two seconds for [`Self::interruption`] to take it.
    pub(crate) fn delay_aborts(&mut self) -> Result<()> {
        self.push(Entry::Patience(self.bounds.patience))?;
        self.bounds.patience = self.bounds.patience.max(Patience::Granted);
        Ok(())
    }
}

fn held_in<T: Any>(entries: &[Entry]) -> impl Iterator<Item = &T> {
    entries.iter().rev().filter_map(|entry| match entry {
        Entry::Held(value) => value.downcast_ref(),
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
