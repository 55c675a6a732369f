//! Subroutine calls, returns, and jumps to other scripts.

use std::sync::Arc;

use super::Vm;
use super::context::{Entry, Frame};
use super::interpreter::OnReturn;
use crate::base::fault::{Failure, Fault, Result};
use crate::lang::{Builtin, List, Operand, Place, Value};
use crate::slave::scripts::script::{Destination, RunningScript};
use crate::slave::{Label, Script, Wpi};

/// Hooks, deferred commands and requests re-enter the interpreter on the thread's own stack, so
/// their nesting is limited.
const MAX_NESTED_RUNS: usize = 32;
/// How many lists are kept for the arguments of later calls, and the most items that one has room for.
const SPARE_LISTS: usize = 32;
const SPARE_LIST_ITEMS: usize = 8;

impl Wpi {
    /// Returns the list of a call's arguments.
    #[inline]
    pub(super) fn arguments(&mut self, operands: &[Operand]) -> Result<List> {
        let mut list = self.vm.spare_lists.pop().unwrap_or_default();
        let Some(items) = list.unshared() else { return self.list(operands) };
        for operand in operands {
            items.push(self.take(operand)?)?;
        }
        Ok(list)
    }

    /// Calls a subroutine in the middle of a command, and returns its result.
    pub async fn call(
        &mut self,
        label: &Label,
        arguments: impl IntoIterator<Item = Value>,
    ) -> Result<Option<Value>> {
        let arguments = List::of(arguments)?;
        let destination = self.locate(label).await?;
        self.run_from(destination, arguments).await
    }

    pub(in crate::slave) async fn run_from(
        &mut self,
        destination: Destination,
        arguments: List,
    ) -> Result<Option<Value>> {
        self.run_subroutine(destination, arguments, OnReturn::EndScope).await
    }

    /// Calls a subroutine, and leaves its scope for the caller to end.
    pub(in crate::slave) async fn run_and_keep_scope(
        &mut self,
        destination: Destination,
    ) -> Result<Option<Value>> {
        self.run_subroutine(destination, List::new(), OnReturn::KeepScope).await
    }

    async fn run_subroutine(
        &mut self,
        destination: Destination,
        arguments: List,
        on_return: OnReturn,
    ) -> Result<Option<Value>> {
        if self.vm.runs > MAX_NESTED_RUNS {
            return Err(Fault::Script.because(format!(
                "hooks, deferred commands and commands from Tell may nest at most {MAX_NESTED_RUNS} deep"
            )));
        }
        let floor = self.vm.context.len();
        self.vm.enter(Some(destination.script), destination.place, arguments)?;
        let (callback_source, shown) = (self.inbox.callback_source.take(), self.vm.command);
        self.vm.runs += 1;
        let outcome = self.interpret(floor, on_return).await;
        self.vm.runs -= 1;
        self.inbox.callback_source = callback_source;
        self.announce(shown);
        outcome
    }

    pub(in crate::slave) async fn call_far(
        &mut self,
        label: &Label,
        arguments: List,
    ) -> Result<()> {
        let destination = self.locate(label).await?;
        self.vm.enter(Some(destination.script), destination.place, arguments)
    }

    /// Unwinds to the caller. Afterwards the address is that of the call instruction.
    pub(in crate::slave) async fn leave_subroutine(&mut self) -> Result<()> {
        let callers = self.vm.calls.saturating_sub(1);
        while self.vm.calls > callers {
            if let Some(cleanup) = self.vm.pop() {
                self.clean_up(*cleanup).await?;
            }
        }
        Ok(())
    }

    pub(in crate::slave) async fn jump_far(&mut self, label: &Label) -> Result<()> {
        let Destination { script, place } = self.locate(label).await?;
        while let Err(cleanup) = self.vm.jump(place) {
            self.clean_up(*cleanup).await?;
        }
        self.vm.address = place.address;
        let left = std::mem::replace(&mut self.vm.script, RunningScript::new(script));
        let frame = self.vm.context.iter_mut().rev().find_map(|entry| match entry {
            Entry::Call(frame) => Some(frame),
            _ => None,
        });
        // The outermost frame has no caller to return to, so its old script can be unlocked now.
        if let Some(frame) = frame.filter(|_| self.vm.calls > 1) {
            frame.script.get_or_insert(left);
        }
        Ok(())
    }

    async fn locate(&mut self, label: &Label) -> Result<Destination> {
        let origin = label.origin.clone().unwrap_or_else(|| self.vm.script.shared());
        let Some(name) = &label.target.script else {
            return match label.target.place.get() {
                Some(&place) => Ok(Destination { script: origin, place }),
                None => self.vm.script.shared().destination(label.target.label.as_ref()),
            };
        };
        match self.slave.outdated_script(name) {
            Some(script) => script.destination(label.target.label.as_ref()),
            None => self.runtime.follow_link(&origin, name, &label.target).await,
        }
    }
}

impl Vm {
    #[inline]
    pub(in crate::slave) fn enter(
        &mut self,
        script: Option<Arc<Script>>,
        place: Place,
        arguments: List,
    ) -> Result<()> {
        if self.calls > self.max_calls {
            return Err(self.too_deep());
        }
        self.check_context_room()?;
        self.variables.charge(arguments.weight())?;
        let script = script.filter(|script| !self.script.is(script));
        let frame = Frame {
            script: script
                .map(|script| std::mem::replace(&mut self.script, RunningScript::new(script))),
            address: self.address,
            depth: self.depth,
            arguments: self.variables.swap(Builtin::Args.into(), Some(arguments.into())),
        };
        self.context.push(Entry::Call(frame));
        (self.calls, self.address, self.depth) = (self.calls + 1, place.address, 0);
        Ok(())
    }

    #[cold]
    fn too_deep(&self) -> Failure {
        let limit = self.max_calls;
        Fault::Script.because(format!("subroutines may nest at most {limit} deep (`stack`)"))
    }

    /// Unwinds to the caller, unless that needs a clean-up or a change of script. Returns whether it
    /// has; if not, [`Wpi::leave_subroutine`] does the rest.
    #[inline]
    pub(super) fn try_to_return(&mut self) -> bool {
        let is_simple = |entry: &mut Entry| {
            !matches!(entry, Entry::Cleanup(_) | Entry::Call(Frame { script: Some(_), .. }))
        };
        while let Some(entry) = self.context.pop_if(is_simple) {
            match entry {
                Entry::Call(frame) => {
                    self.return_to(frame);
                    return true;
                }
                Entry::Local(variable, outer) => self.variables.restore(variable, outer),
                other => drop(self.undo(other)),
            }
        }
        false
    }

    #[inline(always)]
    pub(super) fn return_to(&mut self, Frame { script, address, depth, arguments }: Frame) {
        (self.calls, self.address, self.depth) = (self.calls - 1, address, depth);
        self.variables.test_result = None;
        if let Some(script) = script {
            self.script = script;
        }
        // Nothing but a list is ever put in `ARGS`.
        let Some(Value::List(mut own)) = self.variables.swap(Builtin::Args.into(), arguments)
        else {
            return;
        };
        self.variables.refund(own.weight());
        if self.spare_lists.len() < SPARE_LISTS
            && own.unshared().is_some_and(|items| items.clear() <= SPARE_LIST_ITEMS)
        {
            self.spare_lists.push(own);
        }
    }
}
