//! The instructions that change a variable's value in place.

use crate::base::fault::Result;
use crate::lang::{
    Assignee, Assignment, List, Map, NewValue, Operand, Update, Value, Variable, operators,
};
use crate::slave::Wpi;

impl Wpi {
    /// Modifies a value in place. It is expected to grow by about `growth` bytes.
    #[inline(always)]
    fn modify(
        &mut self,
        variable: Variable,
        growth: usize,
        change: impl FnOnce(&mut Option<Value>) -> Result<()>,
    ) -> Result<()> {
        self.vm.budget.spend(growth);
        self.vm.variables.update(variable, growth, change)
    }

    #[inline(never)]
    pub(super) fn set_item(
        &mut self,
        variable: Variable,
        key: &Operand,
        item: &Operand,
    ) -> Result<()> {
        let position = self.vm.variables.integer(key).unwrap_or(0);
        let item = self.take(item)?;
        if item.is_inline()
            && let Some(old) = self.vm.variables.inline_item(variable, position)
        {
            std::mem::forget(std::mem::replace(old, item));
            return Ok(());
        }
        let key = self.take(key)?;
        self.modify(variable, (key.weight() + item.weight()).max(1), |root| match root {
            Some(container) => operators::replace_item(container, &key, item).map(drop),
            None => Map::of([(key.to_text(), item)]).map(|map| *root = Some(map.into())),
        })
    }

    #[inline(never)]
    pub(super) fn extend(
        &mut self,
        variable: Variable,
        tail: &Operand,
        as_text: bool,
    ) -> Result<()> {
        if let Some(Value::Text(more)) = self.vm.variables.read(tail)
            && let Some(more) = more.inline_copy()
            && let Some(outcome) = self.vm.variables.extend_text(variable, &more)
        {
            return outcome;
        }
        self.extend_any(variable, tail, as_text)
    }

    #[inline(never)]
    fn extend_any(&mut self, variable: Variable, tail: &Operand, as_text: bool) -> Result<()> {
        let base = Operand::Register(variable.into());
        if !matches!(self.read(&base)?, Value::Text(_)) && as_text {
            let update = self.update_of(&NewValue::Joined { base, tail: tail.clone(), as_text })?;
            return self.update_variable(variable, &[], update);
        }
        let tail = self.take_part(tail, as_text)?;
        self.modify(variable, tail.weight().max(1), |root| {
            root.iter_mut().try_for_each(|value| operators::join_onto(value, &tail))
        })
    }

    #[inline(always)]
    fn take_part(&mut self, operand: &Operand, as_text: bool) -> Result<Value> {
        match self.take(operand)? {
            other if as_text && !matches!(other, Value::Text(_)) => Ok(other.to_text().into()),
            part => Ok(part),
        }
    }

    pub(crate) fn append(&mut self, variable: Variable, item: Value) -> Result<()> {
        self.modify(variable, item.weight() + size_of::<Value>(), |list| {
            match list.get_or_insert_with(|| List::new().into()) {
                Value::List(list) => list.push(item),
                other => Err(other.is_not("a list: to add to text, use `Let name name ~ more`")),
            }
        })
    }

    /// Reads the operands of all of the assignments, and only then makes them.
    #[inline(never)]
    pub(super) fn update_all(&mut self, assignments: &[Assignment]) -> Result<()> {
        let (mut evaluated, mut weight) = (Vec::with_capacity(assignments.len()), 0);
        for Assignment { assignee, value } in assignments {
            let keys = match assignee {
                Assignee::Variable(_, keys) => &keys[..],
                Assignee::Global(name) => std::slice::from_ref(name),
            };
            let keys = keys.iter().map(|key| self.take(key)).collect::<Result<Vec<_>>>()?;
            let update = self.update_of(value)?;
            weight += update.growth(None, &keys);
            self.vm.variables.check_working_room(weight)?;
            evaluated.push((assignee, keys, update));
        }
        self.vm.budget.spend_on_command();
        evaluated.into_iter().try_for_each(|(assignee, keys, update)| match assignee {
            Assignee::Variable(variable, _) => self.update_variable(*variable, &keys, update),
            Assignee::Global(_) => self.runtime.set_global(&keys[0].to_bytes(), update),
        })
    }

    fn update_of(&mut self, value: &NewValue) -> Result<Update> {
        match value {
            NewValue::Whole(value) => self.take(value).map(Update::from),
            NewValue::Joined { base, tail, as_text } => Ok(Update::joining(
                self.take_part(base, *as_text)?,
                self.take_part(tail, *as_text)?,
            )),
            NewValue::Edited(function, operands) => {
                let update = Update::calling(function, &self.values(operands)?);
                operands.iter().for_each(|operand| self.vm.variables.release(operand));
                update
            }
        }
    }

    /// Assigns a variable, or its item at `keys`.
    pub(crate) fn update_variable(
        &mut self,
        variable: Variable,
        keys: &[Value],
        update: Update,
    ) -> Result<()> {
        let root = self.vm.variables.get(variable);
        let update = update.aimed_at(root, keys)?;
        let growth = update.growth(root, keys);
        self.modify(variable, growth, |root| update.apply(root, keys))
    }
}
