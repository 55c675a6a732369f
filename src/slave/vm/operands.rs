//! Reads an instruction's operands, and explains one that is not set.

use super::variables::Variables;
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::did_you_mean;
use crate::lang::{Bank, Builtin, Operand, Value, Variable, Vocabulary};
use crate::slave::Wpi;

impl Variables {
    #[inline(always)]
    pub fn read<'a>(&'a self, operand: &'a Operand) -> Option<&'a Value> {
        match operand {
            Operand::Register(register) => self.get(*register),
            Operand::Constant(value) => Some(value),
            Operand::Argument(number) => {
                let index = number.wrapping_sub(1);
                self.arguments.get(index).or_else(|| self.collected_argument(index))
            }
        }
    }

    #[inline(never)]
    fn collected_argument(&self, index: usize) -> Option<&Value> {
        let Value::List(arguments) = self.get(Variable::from(Builtin::Args))? else { return None };
        arguments.get(index)
    }

    /// Returns both operands if they are integers.
    #[inline(always)]
    pub fn integers(&self, left: &Operand, right: &Operand) -> Option<(i64, i64)> {
        Some((self.integer(left)?, self.integer(right)?))
    }

    #[inline(always)]
    pub fn integer(&self, operand: &Operand) -> Option<i64> {
        let of =
            |value: Option<&Value>| if let Some(Value::Int(it)) = value { Some(*it) } else { None };
        // With a test in each arm, the compiler merges it with that for an unset register.
        match operand {
            Operand::Register(register) => of(self.get(*register)),
            Operand::Constant(value) => of(Some(value)),
            Operand::Argument(_) => of(self.read(operand)),
        }
    }

    /// Empties an operand that is a temporary, once it has been read. An inline value can stay.
    #[inline(always)]
    pub fn release(&mut self, operand: &Operand) {
        if let Operand::Register(register) = operand
            && register.bank == Bank::Temporaries
            && self.get(*register).is_some_and(|value| !value.is_inline())
        {
            self.remove(*register);
        }
    }
}

impl Wpi {
    #[inline(always)]
    pub(super) fn read<'a>(&'a self, operand: &'a Operand) -> Result<&'a Value> {
        self.vm.variables.read(operand).ok_or_else(|| self.unset(operand))
    }

    /// Moves the value out of a temporary, or copies any other operand.
    #[inline(always)]
    pub(in crate::slave) fn take(&mut self, operand: &Operand) -> Result<Value> {
        match (self.read(operand)?, operand) {
            (Value::Int(integer), _) => Ok(Value::Int(*integer)),
            (Value::Text(text), _) if let Some(copy) = text.inline_copy() => Ok(Value::Text(copy)),
            (_, Operand::Register(register)) if register.bank == Bank::Temporaries => {
                self.vm.variables.remove(*register).ok_or_else(|| self.unset(operand))
            }
            (value, _) => Ok(value.clone()),
        }
    }

    #[cold]
    pub(super) fn unset(&self, operand: &Operand) -> Failure {
        let message = match operand {
            Operand::Argument(number) => {
                format!("there is no argument {number} (`$({number}) ?? value` gives a default)")
            }
            Operand::Register(register) if register.bank == Bank::Variables => {
                let symbols = self.runtime.table().symbols();
                let name = symbols.name(Variable::at(register.index as usize));
                let known = self.vm.variables.iter().map(|(known, _)| symbols.name(known));
                let hint = did_you_mean(name.as_str(), known);
                format!("the variable {} is not set{hint}", quoted(name.as_str()))
            }
            _ => "an intermediate value is missing; this is a bug".to_owned(),
        };
        Fault::Script.because(message)
    }
}
