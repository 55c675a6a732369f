//! A slave's registers, and the accounting of the memory that their values use.

use std::mem::ManuallyDrop;

use super::arguments::ArgumentStack;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::{MIB, SLAVE_BYTES};
use crate::lang::{Bank, Builtin, Register, Value, Variable};

pub(in crate::slave) struct Variables {
    /// One for each [`Bank`].
    banks: [Registers; 2],
    pub(super) arguments: ArgumentStack,
    /// One bit for each built-in variable that has been set since the last check.
    touched: u32,
    /// The answer that the command within the current `Try` has put into `OK`, if it is a test.
    pub test_result: Option<bool>,
}

pub(in crate::slave) struct Registers {
    slots: Vec<Option<Value>>,
    /// The size of all values, in the slots and saved on the context stack.
    bytes: usize,
    limit: usize,
}

/// A copy of the built-in variables, made before a request or a deferred command runs.
pub(in crate::slave) struct SavedBuiltins {
    values: Vec<(Builtin, Option<Value>)>,
    touched: u32,
    test_result: Option<bool>,
}

#[inline(always)]
fn weight(value: &Option<Value>) -> usize {
    value.as_ref().map_or(0, Value::weight)
}

impl Registers {
    fn new(limit: usize) -> Self {
        Self { slots: Vec::new(), bytes: 0, limit }
    }

    #[inline(always)]
    fn slot(&mut self, index: usize) -> &mut Option<Value> {
        if self.slots.len() <= index {
            self.grow(index);
        }
        &mut self.slots[index]
    }

    #[cold]
    fn grow(&mut self, index: usize) {
        self.slots.resize(index + 1, None);
    }

    /// Puts a value in a slot, and stops counting the one that was there.
    #[inline(always)]
    fn put(&mut self, index: usize, value: Option<Value>) {
        match std::mem::replace(self.slot(index), value) {
            Some(old) if !old.is_inline() => self.bytes = self.bytes.saturating_sub(old.weight()),
            old => std::mem::forget(old),
        }
    }

    #[inline(never)]
    fn emptied(&mut self, index: usize) -> &mut Option<Value> {
        self.put(index, None);
        &mut self.slots[index]
    }

    #[inline(always)]
    fn check(&self, bytes: usize) -> Result<()> {
        if bytes <= self.limit { Ok(()) } else { Err(self.full()) }
    }

    #[cold]
    fn full(&self) -> Failure {
        let limit = match self.limit % MIB {
            0 => format!("{} MiB", self.limit / MIB),
            _ => format!("{} bytes", self.limit),
        };
        Fault::Script
            .because(format!("a slave's values may hold at most {limit} in all (`max_memory`)"))
    }
}

impl Variables {
    pub fn new(limit: usize) -> Self {
        // Intermediate values are counted separately, because most share memory with variables.
        let banks = [Registers::new(limit), Registers::new(limit.max(SLAVE_BYTES))];
        Self { banks, arguments: ArgumentStack::default(), touched: 0, test_result: None }
    }

    #[inline(always)]
    fn named(&self) -> &Registers {
        &self.banks[Bank::Variables as usize]
    }

    #[inline(always)]
    fn named_mut(&mut self) -> &mut Registers {
        &mut self.banks[Bank::Variables as usize]
    }

    pub fn limit(&self) -> usize {
        self.named().limit
    }

    #[inline(always)]
    pub fn get(&self, register: impl Into<Register>) -> Option<&Value> {
        let Register { bank, index } = register.into();
        self.banks[bank as usize].slots.get(index as usize)?.as_ref()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Variable, &Value)> {
        let slots = self.named().slots.iter().enumerate();
        slots.filter_map(|(slot, value)| Some((Variable::at(slot), value.as_ref()?)))
    }

    #[inline(always)]
    pub fn set_integer(&mut self, register: Register, integer: i64) {
        match self.banks[register.bank as usize].slots.get_mut(register.index as usize) {
            Some(Some(Value::Int(old))) => *old = integer,
            _ => self.set_inline(register, Value::Int(integer)),
        }
    }

    /// Assigns a value that [owns nothing](Value::is_inline).
    #[inline(always)]
    pub fn set_inline(&mut self, Register { bank, index }: Register, value: Value) {
        // Without a drop to prepare for, the compiler keeps the value in processor registers.
        let (bank, value) = (&mut self.banks[bank as usize], ManuallyDrop::new(value));
        let slot = match bank.slots.get_mut(index as usize) {
            Some(slot) if slot.as_ref().is_none_or(Value::is_inline) => slot,
            _ => bank.emptied(index as usize),
        };
        std::mem::forget(slot.replace(ManuallyDrop::into_inner(value)));
    }

    #[inline(always)]
    pub fn set(&mut self, register: impl Into<Register>, value: Value) -> Result<()> {
        if !value.is_inline() {
            return self.set_other(register.into(), value);
        }
        self.set_inline(register.into(), value);
        Ok(())
    }

    #[inline]
    fn set_other(&mut self, Register { bank, index }: Register, value: Value) -> Result<()> {
        let (bank, new) = (&mut self.banks[bank as usize], value.weight());
        if bank.bytes + new > bank.limit
            && let more @ 1.. = new.saturating_sub(weight(bank.slot(index as usize)))
        {
            bank.check(bank.bytes + more)?;
        }
        bank.bytes += new;
        bank.put(index as usize, Some(value));
        Ok(())
    }

    /// Takes a value out of its register for good.
    #[inline(always)]
    pub fn remove(&mut self, Register { bank, index }: Register) -> Option<Value> {
        let bank = &mut self.banks[bank as usize];
        let value = bank.slots.get_mut(index as usize)?.take()?;
        bank.bytes = bank.bytes.saturating_sub(value.weight());
        Some(value)
    }

    /// Empties the temporaries, and returns what they held.
    pub fn take_temporaries(&mut self) -> Registers {
        let temporaries = &mut self.banks[Bank::Temporaries as usize];
        std::mem::replace(temporaries, Registers::new(temporaries.limit))
    }

    pub fn restore_temporaries(&mut self, temporaries: Registers) {
        self.banks[Bank::Temporaries as usize] = temporaries;
    }

    /// Assigns without checking the memory limit, so that an error can always be reported.
    #[inline]
    pub fn replace(&mut self, variable: Variable, value: Option<Value>) {
        self.named_mut().bytes += weight(&value);
        self.restore(variable, value);
    }

    #[inline(always)]
    pub fn set_builtin(&mut self, builtin: Builtin, value: Value) {
        self.touched |= 1 << builtin as u32;
        match value {
            Value::Int(integer) => self.set_integer(Variable::from(builtin).into(), integer),
            _ if value.is_inline() => self.set_inline(Variable::from(builtin).into(), value),
            _ => self.replace(builtin.into(), Some(value)),
        }
    }

    /// Modifies a value in place. It is expected to grow by about `growth` bytes.
    #[inline(always)]
    pub fn update(
        &mut self,
        variable: Variable,
        growth: usize,
        change: impl FnOnce(&mut Option<Value>) -> Result<()>,
    ) -> Result<()> {
        self.check_room(growth)?;
        let named = self.named_mut();
        let slot = named.slot(variable.slot());
        let before = weight(slot);
        let outcome = change(slot);
        let after = weight(slot);
        named.bytes = (named.bytes + after).saturating_sub(before);
        outcome
    }

    /// Appends to a variable, if it holds text that is too long to be inline.
    #[inline(always)]
    pub fn extend_text(&mut self, variable: Variable, more: &[u8]) -> Option<Result<()>> {
        let named = self.named_mut();
        let bytes = named.bytes + more.len();
        match named.slots.get_mut(variable.slot())? {
            Some(Value::Text(text)) if !text.is_inline() && bytes <= named.limit => {
                Some(text.extend(more).map(|()| named.bytes = bytes))
            }
            _ => None,
        }
    }

    /// Returns an item of a list in a variable, if an inline value can simply take its place.
    #[inline(always)]
    pub fn inline_item(&mut self, variable: Variable, position: i64) -> Option<&mut Value> {
        let Value::List(list) = self.named_mut().slots.get_mut(variable.slot())?.as_mut()? else {
            return None;
        };
        list.inline_item(usize::try_from(position).ok()?.checked_sub(1)?)
    }

    /// Swaps a variable's value. Both go on counting against the limit, if they did.
    #[inline(always)]
    pub fn swap(&mut self, variable: Variable, value: Option<Value>) -> Option<Value> {
        std::mem::replace(self.named_mut().slot(variable.slot()), value)
    }

    /// Puts back a value that was swapped out.
    #[inline(always)]
    pub fn restore(&mut self, variable: Variable, value: Option<Value>) {
        self.named_mut().put(variable.slot(), value);
    }

    /// Charges bytes that are held outside the slots against the limit.
    #[inline]
    pub fn charge(&mut self, bytes: usize) -> Result<()> {
        self.check_room(bytes)?;
        self.named_mut().bytes += bytes;
        Ok(())
    }

    #[inline]
    pub fn refund(&mut self, bytes: usize) {
        self.named_mut().bytes = self.named().bytes.saturating_sub(bytes);
    }

    #[inline]
    fn check_room(&self, more: usize) -> Result<()> {
        if more == 0 { Ok(()) } else { self.named().check(self.named().bytes + more) }
    }

    /// Checks the size of one command's parameters. They are counted separately, because most of
    /// them share memory with variables.
    #[inline]
    pub fn check_working_room(&self, bytes: usize) -> Result<()> {
        self.named().check(bytes)
    }

    /// Saves the built-in variables, except those that describe the port, whose changes are
    /// permanent.
    pub fn save_builtins(&mut self) -> SavedBuiltins {
        // Arguments that are too large for a list stay where they are.
        self.collect_arguments().ok();
        let values = (Builtin::ALL.iter())
            .filter(|builtin| !matches!(builtin, Builtin::Port | Builtin::Baud | Builtin::XprSetup))
            .map(|&builtin| (builtin, self.get(Variable::from(builtin)).cloned()));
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
            .filter_map(|&builtin| Some((builtin, self.get(Variable::from(builtin))?.clone())))
            .collect()
    }
}
