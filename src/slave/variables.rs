//! A slave's variables, and the account of the memory that its values take.

use crate::base::fault::{Fault, Result};
use crate::base::limits::MIB;
use crate::lang::{Builtin, Value, Variable};

pub(super) struct Variables {
    slots: Vec<Option<Value>>,
    /// In the slots, and put aside on the context stack.
    bytes: usize,
    limit: usize,
    /// A bit for each built-in variable that has been set since the last look.
    touched: u32,
}

/// The built-in variables as they were before a told or deferred command.
pub(super) struct SavedBuiltins {
    values: Vec<(Builtin, Option<Value>)>,
    touched: u32,
}

fn weight(value: &Option<Value>) -> usize {
    value.as_ref().map_or(0, Value::weight)
}

impl Variables {
    pub fn new(limit: usize) -> Self {
        Self { slots: Vec::new(), bytes: 0, limit, touched: 0 }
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

    /// Assigns without regard to the limit, so that a failure can always be reported.
    #[inline(never)]
    pub fn replace(&mut self, variable: Variable, value: Option<Value>) {
        self.bytes += weight(&value);
        self.bring_back(variable, value);
    }

    pub fn set_builtin(&mut self, builtin: Builtin, value: Value) {
        self.touched |= 1 << builtin as u32;
        self.replace(builtin.into(), Some(value));
    }

    /// Changes a value in place, by about `growth` bytes.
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

    /// Takes a value out of its slot. It still counts, until it is brought back.
    pub fn put_aside(&mut self, variable: Variable) -> Option<Value> {
        self.slot(variable).take()
    }

    pub fn bring_back(&mut self, variable: Variable, value: Option<Value>) {
        let dropped = std::mem::replace(self.slot(variable), value);
        self.refund(weight(&dropped));
    }

    fn slot(&mut self, variable: Variable) -> &mut Option<Value> {
        if self.slots.len() <= variable.slot() {
            self.slots.resize(variable.slot() + 1, None);
        }
        &mut self.slots[variable.slot()]
    }

    /// Counts bytes that are held outside the slots.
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

    /// One command's parameters have a limit of their own, since most are shared with variables.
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

    /// Saves all but those that describe the port, which a command changes for good.
    pub fn save_builtins(&mut self) -> SavedBuiltins {
        let values = (Builtin::ALL.iter())
            .filter(|builtin| !matches!(builtin, Builtin::Port | Builtin::Baud | Builtin::XprSetup))
            .map(|&builtin| (builtin, self.get(builtin.into()).cloned()));
        SavedBuiltins { values: values.collect(), touched: std::mem::take(&mut self.touched) }
    }

    pub fn restore_builtins(&mut self, saved: SavedBuiltins) {
        saved.values.into_iter().for_each(|(builtin, value)| self.replace(builtin.into(), value));
        self.touched = saved.touched;
    }

    /// The built-in variables that have been set since they were last saved or asked for.
    pub fn take_touched(&mut self) -> Vec<(Builtin, Value)> {
        let touched = std::mem::take(&mut self.touched);
        (Builtin::ALL.iter())
            .filter(|builtin| touched & 1 << **builtin as u32 != 0)
            .filter_map(|&builtin| Some((builtin, self.get(builtin.into())?.clone())))
            .collect()
    }
}
