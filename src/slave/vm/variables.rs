//! A slave's variables, and the accounting of the memory that its values use.

use crate::base::fault::{Fault, Result};
use crate::base::limits::MIB;
use crate::lang::{Builtin, Value, Variable};

pub(in crate::slave) struct Variables {
    slots: Vec<Option<Value>>,
    /// The size of all values, in the slots and saved on the context stack.
    bytes: usize,
    limit: usize,
    /// One bit for each built-in variable that has been set since the last check.
    touched: u32,
    /// The answer that the command within the current `Try` has put into `OK`, if it is a test.
    pub test_result: Option<bool>,
}

/// A copy of the built-in variables, made before a request or a deferred command runs.
pub(in crate::slave) struct SavedBuiltins {
    values: Vec<(Builtin, Option<Value>)>,
    touched: u32,
    test_result: Option<bool>,
}

fn weight(value: &Option<Value>) -> usize {
    value.as_ref().map_or(0, Value::weight)
}

impl Variables {
    pub fn new(limit: usize) -> Self {
        Self { slots: Vec::new(), bytes: 0, limit, touched: 0, test_result: None }
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    #[inline(always)]
    pub fn get(&self, variable: Variable) -> Option<&Value> {
        self.slots.get(variable.slot())?.as_ref()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Variable, &Value)> {
        let slots = self.slots.iter().enumerate();
        slots.filter_map(|(slot, value)| Some((Variable::at(slot), value.as_ref()?)))
    }

    #[inline(always)]
    pub fn set_integer(&mut self, variable: Variable, integer: i64) {
        match self.slots.get_mut(variable.slot()) {
            Some(Some(Value::Int(old))) => *old = integer,
            _ => self.replace(variable, Some(Value::Int(integer))),
        }
    }

    pub fn set(&mut self, variable: Variable, value: Value) -> Result<()> {
        self.check_room(
            value.weight().saturating_sub(self.get(variable).map_or(0, Value::weight)),
        )?;
        self.replace(variable, Some(value));
        Ok(())
    }

    /// Assigns without checking the memory limit, so that an error can always be reported.
    #[inline(never)]
    pub fn replace(&mut self, variable: Variable, value: Option<Value>) {
        self.bytes += weight(&value);
        self.restore(variable, value);
    }

    pub fn set_builtin(&mut self, builtin: Builtin, value: Value) {
        self.touched |= 1 << builtin as u32;
        self.replace(builtin.into(), Some(value));
    }

    /// Modifies a value in place. It is expected to grow by about `growth` bytes.
    pub fn update(
        &mut self,
        variable: Variable,
        growth: usize,
        change: impl FnOnce(&mut Option<Value>) -> Result<()>,
    ) -> Result<()> {
        self.check_room(growth)?;
        let slot = self.slot(variable);
        let before = weight(slot);
        let outcome = change(slot);
        let after = weight(slot);
        self.bytes = (self.bytes + after).saturating_sub(before);
        outcome
    }

    /// Takes a value out of its slot. It counts against the limit until it is restored.
    pub fn take(&mut self, variable: Variable) -> Option<Value> {
        self.slot(variable).take()
    }

    pub fn restore(&mut self, variable: Variable, value: Option<Value>) {
        let dropped = std::mem::replace(self.slot(variable), value);
        self.refund(weight(&dropped));
    }

    fn slot(&mut self, variable: Variable) -> &mut Option<Value> {
        if self.slots.len() <= variable.slot() {
            self.slots.resize(variable.slot() + 1, None);
        }
        &mut self.slots[variable.slot()]
    }

    /// Charges bytes that are held outside the slots against the limit.
    pub fn charge(&mut self, bytes: usize) -> Result<()> {
        self.check_room(bytes)?;
        self.bytes += bytes;
        Ok(())
    }

    pub fn refund(&mut self, bytes: usize) {
        self.bytes = self.bytes.saturating_sub(bytes);
    }

    pub fn check_room(&self, more: usize) -> Result<()> {
        if more == 0 { Ok(()) } else { self.check_working_room(self.bytes + more) }
    }

    /// Checks the size of one command's parameters. They are counted separately, because most of
    /// them share memory with variables.
    pub fn check_working_room(&self, bytes: usize) -> Result<()> {
        if bytes <= self.limit {
            return Ok(());
        }
        let limit = match self.limit % MIB {
            0 => format!("{} MiB", self.limit / MIB),
            _ => format!("{} bytes", self.limit),
        };
        Err(Fault::Script
            .because(format!("a slave's values may hold at most {limit} in all (`max_memory`)")))
    }

    /// Saves the built-in variables, except those that describe the port, whose changes are
    /// permanent.
    pub fn save_builtins(&mut self) -> SavedBuiltins {
        let values = (Builtin::ALL.iter())
            .filter(|builtin| !matches!(builtin, Builtin::Port | Builtin::Baud | Builtin::XprSetup))
            .map(|&builtin| (builtin, self.get(builtin.into()).cloned()));
        SavedBuiltins {
            values: values.collect(),
            touched: std::mem::take(&mut self.touched),
            test_result: self.test_result,
        }
    }

    pub fn restore_builtins(&mut self, saved: SavedBuiltins) {
        saved.values.into_iter().for_each(|(builtin, value)| self.replace(builtin.into(), value));
        (self.touched, self.test_result) = (saved.touched, saved.test_result);
    }

    /// Returns the built-in variables that have been set since they were last saved or taken.
    pub fn take_touched(&mut self) -> Vec<(Builtin, Value)> {
        let touched = std::mem::take(&mut self.touched);
        (Builtin::ALL.iter())
            .filter(|builtin| touched & 1 << **builtin as u32 != 0)
            .filter_map(|&builtin| Some((builtin, self.get(builtin.into())?.clone())))
            .collect()
    }
}
