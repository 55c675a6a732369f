//! Assignments that change a value in place, so that building or emptying one takes linear time.
//!
//! An expression such as `list ~ [item]` is evaluated up to its last step. If the value that it
//! starts from turns out to be the one that is being assigned to, that step is made in place.

use std::ops::Range;

use super::extent::KEY_WEIGHT;
use super::functions::{self, Edited, Function};
use super::operators::{self, join_onto};
use super::{Map, Operand, Text, Value, Variable};
use crate::base::fault::Result;
use crate::base::limits::{NESTING, VALUE_BYTES};

/// One assignment of an [`Op::Update`](super::Op::Update).
#[derive(Debug)]
pub(crate) struct Assignment {
    pub assignee: Assignee,
    pub value: NewValue,
}

#[derive(Debug)]
pub(crate) enum Assignee {
    /// A variable, or its item at these keys.
    Variable(Variable, Box<[Operand]>),
    /// The global of this name.
    Global(Operand),
}

/// The operands of the last step of an assignment's expression.
#[derive(Debug)]
pub(crate) enum NewValue {
    Whole(Operand),
    /// `base ~ tail`. With `as_text`, both are first converted to text.
    Joined {
        base: Operand,
        tail: Operand,
        as_text: bool,
    },
    /// A call of a function that has a form that works [in place](functions::in_place).
    Edited(&'static Function, Box<[Operand]>),
}

/// A value, and a step that has not been applied to it yet.
pub(crate) struct Update {
    base: Value,
    edit: Option<Edit>,
}

pub(super) enum Edit {
    Join(Value),
    RemoveKey(Text),
    KeepItems(Range<usize>),
}

impl Edit {
    /// After an error, `value` is unchanged.
    pub(super) fn apply(self, value: &mut Value) -> Result<()> {
        match (self, value) {
            (Self::Join(tail), value) => join_onto(value, &tail)?,
            (Self::RemoveKey(key), Value::Map(map)) => map.remove(&key),
            (Self::KeepItems(range), Value::List(list)) => list.keep(range),
            (_, other) => return Err(other.is_not("a list or a map")),
        }
        Ok(())
    }
}

impl From<Value> for Update {
    fn from(base: Value) -> Self {
        Self { base, edit: None }
    }
}

impl Update {
    pub fn joining(base: Value, tail: Value) -> Self {
        Self { base, edit: Some(Edit::Join(tail)) }
    }

    pub fn calling(function: &Function, arguments: &[&Value]) -> Result<Self> {
        let edited = functions::in_place(function).map(|edited| edited(arguments));
        let edited =
            edited.unwrap_or_else(|| unreachable!("the compiler has checked the function"));
        let Edited(base, edit) = edited.map_err(|failure| function.blame(failure))?;
        Ok(Self { base, edit: Some(edit) })
    }

    /// Prepares to assign to the item of `root` at `keys`. Unless the update starts from that very
    /// value, its last step is made now.
    pub fn aimed_at(mut self, root: Option<&Value>, keys: &[Value]) -> Result<Self> {
        let step = |value: Value, key| operators::item(&value, key).ok().flatten();
        let current = root
            .filter(|_| self.edit.is_some())
            .and_then(|root| keys.iter().try_fold(root.clone(), step));
        if !current.is_some_and(|current| current.is_same(&self.base)) {
            self.base = match self.edit.take() {
                Some(Edit::KeepItems(range)) if let Value::List(list) = &self.base => {
                    super::List::of(list[range.clone()].iter().cloned())?.into()
                }
                Some(edit) => edit.apply(&mut self.base).map(|()| self.base)?,
                None => self.base,
            };
        }
        Ok(self)
    }

    /// Returns about how many bytes `root` grows by.
    pub fn growth(&self, root: Option<&Value>, keys: &[Value]) -> usize {
        match &self.edit {
            Some(Edit::Join(tail)) => tail.weight().max(1),
            Some(_) => 0,
            None if keys.is_empty() => {
                self.base.weight().saturating_sub(root.map_or(0, Value::weight))
            }
            None => self.base.weight() + keys.iter().map(Value::weight).sum::<usize>(),
        }
    }

    /// Assigns to the item at `keys`, and creates missing maps. After an error, nothing has
    /// changed.
    ///
    /// The update must have been [aimed](Self::aimed_at) at the same place.
    pub fn apply(self, root: &mut Option<Value>, keys: &[Value]) -> Result<()> {
        let overhead = keys.len() * 4 * KEY_WEIGHT;
        let has_room = root.as_ref().is_some_and(|value| {
            let depth = match &self.edit {
                Some(Edit::Join(tail)) => tail.depth(),
                _ => self.base.depth(),
            };
            keys.is_empty()
                || value.weight() + self.growth(Some(value), keys) + overhead < VALUE_BYTES
                    && keys.len() + depth < NESTING
        });
        let Self { base, edit } = self;
        // Dropping this copy of the value leaves the one in `root` unshared.
        let replacement = edit.is_none().then_some(base);
        let change = |value: &mut Value| {
            replacement.into_iter().for_each(|replacement| *value = replacement);
            edit.map_or(Ok(()), |edit| edit.apply(value))
        };
        match root {
            Some(value) if has_room => change_item(value, keys, change),
            // Putting an item back could fail near a limit, so work on a copy.
            _ => {
                let mut copy = root.clone().unwrap_or_else(|| Map::new().into());
                change_item(&mut copy, keys, change).map(|()| *root = Some(copy))
            }
        }
    }
}

/// Takes the item at `keys` out of its containers, so that it is not shared while it changes.
fn change_item(
    container: &mut Value,
    keys: &[Value],
    change: impl FnOnce(&mut Value) -> Result<()>,
) -> Result<()> {
    let [key, deeper @ ..] = keys else { return change(container) };
    let exists = operators::item(container, key)?.is_some();
    let taken = if exists { operators::replace_item(container, key, Value::Int(0))? } else { None };
    let mut item = taken.unwrap_or_else(|| Map::new().into());
    let outcome = change_item(&mut item, deeper, change);
    if exists || outcome.is_ok() {
        operators::replace_item(container, key, item)?;
    }
    outcome
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lang::List;

    fn json(text: &str) -> Option<Value> {
        Some(Value::from_json(&serde_json::from_str(text).unwrap()).unwrap())
    }

    /// Returns the address of the first item of the list at `keys`, which moves if it is copied.
    fn address(root: &Option<Value>, keys: &[Value]) -> *const Value {
        let step = |value: Value, key| operators::item(&value, key).unwrap().unwrap();
        let Value::List(list) = keys.iter().fold(root.clone().unwrap(), step) else { panic!() };
        list.as_ptr()
    }

    #[test]
    fn an_item_within_maps_is_changed_without_being_copied() {
        let (mut root, keys) =
            (json(r#"{"a": {"b": [1, 2, 3, 4, 5, 6, 7]}}"#), ["a".into(), "b".into()]);
        let before = address(&root, &keys);
        for edit in [Edit::Join(List::of([8]).unwrap().into()), Edit::KeepItems(1..8)] {
            let inner = operators::item(root.as_ref().unwrap(), &keys[0]).unwrap().unwrap();
            let base = operators::item(&inner, &keys[1]).unwrap().unwrap();
            drop(inner);
            let update = Update { base, edit: Some(edit) }.aimed_at(root.as_ref(), &keys).unwrap();
            update.apply(&mut root, &keys).unwrap();
        }
        assert_eq!(address(&root, &keys), before.wrapping_add(1));
        let expected = json(r#"{"a": {"b": [2, 3, 4, 5, 6, 7, 8]}}"#).unwrap();
        assert_eq!(
            (root.as_ref().unwrap(), root.as_ref().unwrap().weight()),
            (&expected, expected.weight())
        );
    }

    #[test]
    fn a_failed_assignment_changes_nothing() {
        let original = r#"{"a": [1], "n": 2}"#;
        for keys in [["a".into(), 5.into()], ["n".into(), 1.into()]] {
            let mut root = json(original);
            assert!(Update::from(Value::Int(9)).apply(&mut root, &keys).is_err());
            assert_eq!(root, json(original));
        }
    }

    #[test]
    fn removed_keys_leave_the_order_and_the_weight_right() {
        let mut map = Map::of((0..100).map(|number| (number.to_string(), number.into()))).unwrap();
        (0..98).for_each(|number| map.remove(number.to_string().as_bytes()));
        map.insert("0", 0).unwrap();
        let expected = Map::of([("98", 98.into()), ("99", 99.into()), ("0", 0.into())]).unwrap();
        assert!(map.iter().eq(expected.iter()) && map.get("99") == Some(&99.into()));
        assert_eq!(map.weight(), expected.weight());
    }
}
