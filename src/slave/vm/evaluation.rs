//! The instructions that compute a value.

use super::file_calls::FileCall;
use super::host_functions::Answer;
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::lang::functions::{Function, HostFunction, Plain};
use crate::lang::{List, Map, Operand, Operator, Register, Value, check_size, operators};
use crate::slave::Wpi;

/// Text is assembled in a buffer that is kept, unless it has grown beyond this.
const KEPT_BUFFER_BYTES: usize = 1024;

impl Wpi {
    #[inline(always)]
    pub(super) fn store(&mut self, into: Register, value: Value) -> Result<()> {
        self.vm.variables.set(into, value)
    }

    /// Applies an operator to operands that are not both integers, or to a rare case of those.
    #[inline(never)]
    pub(super) fn operate(
        &mut self,
        operator: Operator,
        into: Register,
        left: &Operand,
        right: &Operand,
    ) -> Result<()> {
        let (first, second) = (self.read(left)?, self.read(right)?);
        if let Some((a, b)) = operators::reals(first, second)
            && let Some(real) = operators::combine_reals(operator, a, b)
        {
            self.vm.variables.set_inline(into, Value::Real(real));
            return Ok(());
        }
        let work = operators::work(operator, first, second);
        let result = if operator == Operator::Join {
            // A temporary is taken, so that it is extended in place.
            let mut joined = self.take(left)?;
            operators::join_onto(&mut joined, self.read(right)?).map(|()| joined)?
        } else {
            operators::apply(operator, first, second)?
        };
        self.finish([left, right], work + result.weight());
        self.store(into, result)
    }

    #[inline(never)]
    pub(super) fn compare(
        &mut self,
        operator: Operator,
        left: &Operand,
        right: &Operand,
    ) -> Result<bool> {
        let (first, second) = (self.read(left)?, self.read(right)?);
        let (truth, work) = (operators::holds(operator, first, second)?, first.weight());
        self.finish([left, right], work);
        Ok(truth)
    }

    /// Releases operands that have been read, and counts the work on this many bytes.
    #[inline(always)]
    fn finish<'a>(&mut self, operands: impl IntoIterator<Item = &'a Operand>, bytes: usize) {
        for operand in operands {
            self.vm.variables.release(operand);
        }
        self.vm.budget.spend(bytes);
    }

    #[inline(never)]
    pub(super) fn is_in_range(&mut self, [number, first, last]: &[Operand; 3]) -> Result<bool> {
        let (number, range) =
            (self.take(number)?, self.take(first)?.to_int()?..=self.take(last)?.to_int()?);
        Ok(number.to_int().is_ok_and(|number| range.contains(&number)))
    }

    #[inline(never)]
    pub(super) fn item(
        &mut self,
        into: Register,
        operands: [&Operand; 2],
        is_optional: bool,
    ) -> Result<()> {
        let (container, key) = (self.read(operands[0])?, self.read(operands[1])?);
        let work = key.weight();
        let item = operators::item(container, key)?;
        if item.is_none() && !is_optional {
            return Err(operators::no_such_item(container, key));
        }
        self.finish(operands, work);
        self.store_or_unset(into, item)
    }

    #[inline(always)]
    fn store_or_unset(&mut self, into: Register, value: Option<Value>) -> Result<()> {
        match value {
            Some(value) => return self.store(into, value),
            None => drop(self.vm.variables.remove(into)),
        }
        Ok(())
    }

    pub(super) fn values<'a>(&'a self, operands: &'a [Operand]) -> Result<Vec<&'a Value>> {
        operands.iter().map(|operand| self.read(operand)).collect()
    }

    /// Calls a function without allocating room for its arguments.
    #[inline(never)]
    pub(super) fn call_with_few<const N: usize>(
        &mut self,
        into: Register,
        function: &Function,
        body: Plain,
        operands: [&Operand; N],
    ) -> Result<()> {
        let mut arguments = [&Value::Int(0); N];
        for (argument, operand) in arguments.iter_mut().zip(operands) {
            *argument = self.read(operand)?;
        }
        let (work, result) = (function.work(&arguments)?, body(&arguments));
        self.finish(operands, work);
        self.store_result(into, function, result)
    }

    #[inline(never)]
    pub(super) fn call_with_many(
        &mut self,
        into: Register,
        function: &Function,
        body: Plain,
        operands: &[Operand],
    ) -> Result<()> {
        let arguments = self.values(operands)?;
        let (work, result) = (function.work(&arguments)?, body(&arguments));
        self.finish(operands, work);
        self.store_result(into, function, result)
    }

    #[inline(always)]
    fn store_result(
        &mut self,
        into: Register,
        function: &Function,
        result: Result<Value>,
    ) -> Result<()> {
        match result {
            Ok(Value::Int(integer)) => self.vm.variables.set_integer(into, integer),
            Ok(Value::Text(ref text)) if let Some(copy) = text.inline_copy() => {
                self.vm.variables.set_inline(into, Value::Text(copy));
            }
            Ok(value) => {
                self.vm.budget.spend(value.weight());
                return self.store(into, value);
            }
            Err(failure) => return Err(function.blame(failure)),
        }
        std::mem::forget(result);
        Ok(())
    }

    #[inline(never)]
    pub(super) fn call_host(
        &mut self,
        into: Register,
        function: &Function,
        host: HostFunction,
        operands: &[Operand],
        is_optional: bool,
    ) -> Result<Option<FileCall>> {
        let argument = operands.first().map(|operand| self.take(operand)).transpose()?;
        self.vm.budget.spend_on_command();
        match (
            self.host_function(host, argument.as_ref()).map_err(|it| function.blame(it))?,
            argument,
        ) {
            (Answer::Later(call), _) => Ok(Some(call)),
            (Answer::Now(None), Some(name)) if host == HostFunction::Global && !is_optional => {
                Err(Fault::Script
                    .because(format!("the global {} is not set", quoted(name.to_bytes()))))
            }
            (Answer::Now(value), _) => self.store_or_unset(into, value).map(|()| None),
        }
    }

    #[inline(never)]
    pub(super) fn fill_template(&mut self, parts: &[Operand]) -> Result<Value> {
        let mut text = std::mem::take(&mut self.vm.text_buffer);
        text.clear();
        for part in parts {
            self.read(part)?.append_to(&mut text);
            self.vm.variables.release(part);
            check_size(text.len())?;
        }
        self.vm.budget.spend(text.len());
        if text.capacity() > KEPT_BUFFER_BYTES {
            return Ok(text.into());
        }
        self.vm.text_buffer = text;
        Ok(self.vm.text_buffer.as_slice().into())
    }

    #[inline(never)]
    pub(super) fn list(&mut self, items: &[Operand]) -> Result<List> {
        self.vm.budget.spend(size_of_val(items));
        List::try_of(items.iter().map(|item| self.take(item)))
    }

    #[inline(never)]
    pub(super) fn map(&mut self, entries: &[[Operand; 2]]) -> Result<Map> {
        let mut map = Map::new();
        for [key, value] in entries {
            map.insert(self.take(key)?.to_text(), self.take(value)?)?;
        }
        self.vm.budget.spend(map.len() * 256);
        Ok(map)
    }
}
