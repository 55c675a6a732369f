//! The subroutines that `OnFile` names.

use crate::base::fault::Result;
use crate::slave::{Label, Wpi};
use crate::transfer::Report;
use crate::xpr::Direction;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Hook {
    Before(Direction),
    After(Direction),
}

impl Wpi {
    pub(crate) fn set_hook(&mut self, hook: Hook, label: Option<Label>) {
        match label {
            Some(label) =>
            // A hook outlasts the request that set it, and so must that request's deny list.
            {
                self.transfers.hooks.insert(hook, (label, self.deny.clone()))
            }
            None => self.transfers.hooks.remove(&hook),
        };
    }

    /// Calls the hook, if one is set, and returns whether it accepts the file.
    pub(super) async fn call_hook(&mut self, hook: Hook, file: &Report) -> Result<bool> {
        let Some((label, deny)) = self.transfers.hooks.get(&hook).cloned() else { return Ok(true) };
        let argument = file.to_value()?;
        let (running, saved) = (self.transfers.running.take(), self.vm.variables.save_builtins());
        let deny = self.deny.union(&deny);
        let own_deny = std::mem::replace(&mut self.deny, deny);
        let answer = Box::pin(self.call(&label, [argument])).await;
        self.deny = own_deny;
        self.vm.variables.restore_builtins(saved);
        self.transfers.running = running;
        match answer {
            Ok(value) => Ok(value.is_none_or(|value| value.is_true())),
            Err(failure) => Err(self.interrupt(failure)),
        }
    }
}
