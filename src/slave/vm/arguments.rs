//! The arguments of the subroutines in progress.
//!
//! They lie on one stack, so that a call allocates nothing. They are collected into the list `ARGS`
//! only when something might look at that: an expression that names it, a command or a request.

use std::ops::Range;

use super::variables::Variables;
use crate::base::fault::Result;
use crate::base::in_place;
use crate::lang::{Builtin, List, Operand, Value};
use crate::slave::Wpi;

#[derive(Default)]
pub(super) struct ArgumentStack {
    values: Vec<Value>,
    /// The running subroutine's own. This is empty once they have been collected.
    own: Range<usize>,
    is_collected: bool,
}

/// What a call saves of its caller's arguments.
pub(in crate::slave) struct SavedArguments {
    list: Option<List>,
    start: u32,
    is_collected: bool,
}

impl SavedArguments {
    #[inline(always)]
    pub(super) fn take(&mut self) -> Self {
        Self { list: self.list.take(), ..*self }
    }
}

impl ArgumentStack {
    #[inline(always)]
    pub fn get(&self, index: usize) -> Option<&Value> {
        self.values.get(self.own.start.wrapping_add(index)).filter(|_| index < self.own.len())
    }
}

impl Wpi {
    /// Puts the arguments for a call on the stack, above the caller's own.
    #[inline(always)]
    pub(super) fn push_arguments(&mut self, operands: &[Operand]) -> Result<()> {
        for operand in operands {
            match self.vm.variables.integer(operand) {
                Some(integer) => {
                    in_place::push(&mut self.vm.variables.arguments.values, Value::Int(integer));
                }
                None => self.push_argument(operand)?,
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn push_argument(&mut self, operand: &Operand) -> Result<()> {
        let value = self.take(operand)?;
        self.vm.variables.push_argument(value)
    }
}

impl Variables {
    #[inline]
    pub(super) fn push_argument(&mut self, value: Value) -> Result<()> {
        self.charge(value.weight())?;
        in_place::push(&mut self.arguments.values, value);
        Ok(())
    }

    /// Makes the arguments that have been pushed the running subroutine's own.
    #[inline(always)]
    pub(super) fn adopt_arguments(&mut self) -> SavedArguments {
        let stack = &mut self.arguments;
        let (start, is_collected) =
            (stack.own.start as u32, std::mem::take(&mut stack.is_collected));
        stack.own = stack.own.end..stack.values.len();
        let list = match is_collected {
            true if let Some(Value::List(list)) = self.swap(Builtin::Args.into(), None) => {
                Some(list)
            }
            _ => None,
        };
        SavedArguments { list, start, is_collected }
    }

    /// Drops the running subroutine's arguments, and goes back to its caller's.
    #[inline(always)]
    pub(super) fn restore_arguments(&mut self, saved: SavedArguments) {
        let stack = &mut self.arguments;
        stack.own = saved.start as usize..stack.own.start;
        if std::mem::replace(&mut stack.is_collected, saved.is_collected) || saved.is_collected {
            self.restore(Builtin::Args.into(), saved.list.map(Value::List));
        }
        self.drop_pushed_arguments();
    }

    /// Drops what lies above the running subroutine's arguments.
    #[inline(always)]
    pub(super) fn drop_pushed_arguments(&mut self) {
        let (stack, mut weight) = (&mut self.arguments, 0);
        while stack.values.len() > stack.own.end {
            match stack.values.last() {
                Some(Value::Int(_)) => std::mem::forget(stack.values.pop()),
                _ => weight += stack.values.pop().map_or(0, |value| value.weight()),
            }
        }
        self.refund(weight);
    }

    /// Makes sure that `ARGS` is set.
    #[inline]
    pub(super) fn collect_arguments(&mut self) -> Result<()> {
        if self.arguments.is_collected {
            return Ok(());
        }
        let stack = &mut self.arguments;
        let list = List::of(stack.values[stack.own.clone()].iter().cloned())?;
        (stack.own.end, stack.is_collected) = (stack.own.start, true);
        self.drop_pushed_arguments();
        self.replace(Builtin::Args.into(), Some(list.into()));
        Ok(())
    }
}
