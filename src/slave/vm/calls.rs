//! Subroutine calls, returns, and jumps to other scripts.

use super::Vm;
use super::arguments::SavedArguments;
use super::context::{Entry, Frame};
use super::interpreter::OnReturn;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::in_place;
use crate::lang::{Address, List, Place, Value};
use crate::slave::scripts::script::{Destination, RunningScript};
use crate::slave::{Label, Wpi};

/// Hooks, deferred commands and requests re-enter the interpreter on the thread's own stack, so
/// their nesting is limited.
const MAX_NESTED_RUNS: usize = 32;

impl Wpi {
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
        self.vm.enter(destination, arguments)?;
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
        self.vm.enter(destination, arguments)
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
    /// Starts a subroutine of any script.
    fn enter(&mut self, Destination { script, place }: Destination, arguments: List) -> Result<()> {
        let mut values = arguments.iter().cloned();
        let entered = values
            .try_for_each(|it| self.variables.push_argument(it))
            .and_then(|()| self.push_frame(place));
        entered.inspect_err(|_| self.variables.drop_pushed_arguments())?;
        if let Some(Entry::Call(frame)) =
            self.context.last_mut().filter(|_| !self.script.is(&script))
        {
            frame.script = Some(std::mem::replace(&mut self.script, RunningScript::new(script)));
        }
        Ok(())
    }

    /// Starts a subroutine of this script, whose arguments have been pushed.
    #[inline(always)]
    pub(super) fn push_frame(&mut self, place: Place) -> Result<()> {
        if self.calls > self.max_calls {
            return Err(self.too_deep());
        }
        self.check_context_room()?;
        let (address, depth, arguments) =
            (self.address, self.depth, self.variables.adopt_arguments());
        in_place::push(
            &mut self.context,
            Entry::Call(Frame { script: None, address, depth, arguments }),
        );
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
    #[inline(always)]
    pub(super) fn try_to_return(&mut self) -> bool {
        loop {
            // The common entries are emptied where they lie, which is quicker than moving them.
            match self.context.last_mut() {
                Some(Entry::Call(Frame { script: None, address, depth, arguments })) => {
                    let (address, depth, arguments) = (*address, *depth, arguments.take());
                    std::mem::forget(self.context.pop());
                    self.return_to(address, depth, arguments);
                    return true;
                }
                Some(Entry::Local(variable, outer)) => {
                    self.variables.restore(*variable, outer.take());
                    std::mem::forget(self.context.pop());
                }
                Some(Entry::Call(_) | Entry::Cleanup(_)) | None => return false,
                Some(_) => drop(self.pop()),
            }
        }
    }

    #[inline(always)]
    pub(super) fn return_to(&mut self, address: Address, depth: usize, arguments: SavedArguments) {
        (self.calls, self.address, self.depth) = (self.calls - 1, address, depth);
        self.variables.test_result = None;
        self.variables.restore_arguments(arguments);
    }
}
