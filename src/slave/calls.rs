//! Into subroutines and other scripts, and out again.

use std::sync::Arc;

use super::context::{Entry, Frame};
use super::script::{Destination, Running};
use super::{Label, Script, Wpi};
use crate::base::fault::{Fault, Result};
use crate::lang::{Builtin, List, Place, Value};

/// Hooks, deferred and told commands that call one another use the thread's own stack.
const MOST_NESTED_RUNS: usize = 32;

impl Wpi {
    /// Calls a subroutine in the middle of a command, and gives what it returns.
    pub async fn call(
        &mut self,
        label: &Label,
        arguments: impl IntoIterator<Item = Value>,
    ) -> Result<Option<Value>> {
        let arguments = List::of(arguments)?;
        let destination = self.locate(label).await?;
        self.run_from(destination, arguments).await
    }

    pub(super) async fn run_from(
        &mut self,
        destination: Destination,
        arguments: List,
    ) -> Result<Option<Value>> {
        if self.runs > MOST_NESTED_RUNS {
            return Err(Fault::Script.because(format!(
                "hooks, deferred and told commands may nest at most {MOST_NESTED_RUNS} deep"
            )));
        }
        let floor = self.context.len();
        self.enter(Some(destination.script), destination.place, arguments)?;
        let (guest, shown) = (self.guest.take(), self.command);
        self.runs += 1;
        let outcome = self.interpret(floor).await;
        self.runs -= 1;
        self.guest = guest;
        self.announce(shown);
        outcome
    }

    pub(super) async fn call_far(&mut self, label: &Label, arguments: List) -> Result<()> {
        let destination = self.locate(label).await?;
        self.enter(Some(destination.script), destination.place, arguments)
    }

    pub(super) fn enter(
        &mut self,
        script: Option<Arc<Script>>,
        place: Place,
        arguments: List,
    ) -> Result<()> {
        if self.calls > self.most_calls {
            let limit = self.most_calls;
            return Err(Fault::Script
                .because(format!("subroutines may nest at most {limit} deep (`stack`)")));
        }
        let arguments = Value::List(arguments);
        self.check_context_room()?;
        self.variables.check_room(arguments.weight())?;
        let script = script.filter(|script| !self.script.is(script));
        self.context.push(Entry::Call(Frame {
            script: script.map(|script| std::mem::replace(&mut self.script, Running::new(script))),
            address: self.address,
            depth: self.depth,
            arguments: self.variables.put_aside(Builtin::Args.into()),
        }));
        self.variables.replace(Builtin::Args.into(), Some(arguments));
        (self.calls, self.address, self.depth) = (self.calls + 1, place.address, 0);
        Ok(())
    }

    /// Unwinds to the caller, whose address is then that of its call.
    pub(super) async fn leave_subroutine(&mut self) -> Result<()> {
        let callers = self.calls.saturating_sub(1);
        while self.calls > callers {
            if let Some(cleanup) = self.pop() {
                self.clean_up(cleanup).await?;
            }
        }
        Ok(())
    }

    pub(super) async fn jump_far(&mut self, label: &Label) -> Result<()> {
        let Destination { script, place } = self.locate(label).await?;
        while let Some(cleanup) = self.jump(place) {
            self.clean_up(cleanup).await?;
        }
        let left = std::mem::replace(&mut self.script, Running::new(script));
        let frame = self.context.iter_mut().rev().find_map(|entry| match entry {
            Entry::Call(frame) => Some(frame),
            _ => None,
        });
        // The outermost frame has no caller to go back to, so its first script is free now.
        if let Some(frame) = frame.filter(|_| self.calls > 1) {
            frame.script.get_or_insert(left);
        }
        Ok(())
    }

    async fn locate(&mut self, label: &Label) -> Result<Destination> {
        let origin = label.origin.clone().unwrap_or_else(|| self.script.shared());
        let Some(name) = &label.target.script else {
            return match label.target.place.get() {
                Some(&place) => Ok(Destination { script: origin, place }),
                None => self.script.shared().destination(label.target.label.as_ref()),
            };
        };
        match self.slave.outdated_script(name) {
            Some(script) => script.destination(label.target.label.as_ref()),
            None => self.runtime.follow_link(&origin, name, &label.target).await,
        }
    }
}
