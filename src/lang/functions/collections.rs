//! Functions on lists and maps.

use super::{Edited, Topic, list_of, plain, range_at, text_of};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::number::Number;
use crate::lang::update::Edit;
use crate::lang::{List, Map, Value};

#[rustfmt::skip]
pub(super) const TOPIC: Topic = Topic { title: "Collections", functions: &[
    plain("keys", "map", keys, "A list of the keys, in the order in which they were first set."),
    plain("values", "map", values, "A list of the values, in the same order."),
    plain("without", "map, key", without, "The map with that key left out."),
    plain("sort", "list[, key]", sort,
        "The items in ascending order: numerically if all are numbers, and otherwise by their \
         bytes. Maps are sorted by their value for `key`."),
    plain("reverse", "list", reverse, "The items, or the bytes of a text, in reverse order."),
    plain("slice", "list, start[, count]", slice,
        "Up to `count` items from `start`, which counts from 1, or back from -1.")
        .with_random_access(),
    plain("first", "list", first, "The first item. Fails if there is none.")
        .with_random_access(),
    plain("last", "list", last, "The last item. Fails if there is none.")
        .with_random_access(),
    plain("single", "list", single, "The only item. Fails unless there is exactly one.")
        .with_random_access(),
    plain("type", "value", type_name,
        "`text`, `int`, `real`, `bool`, `list`, `map`, `regex` or `file`.")
        .with_random_access(),
]};

fn map_of(value: &Value) -> Result<&Map> {
    match value {
        Value::Map(map) => Ok(map),
        _ => Err(value.is_not("a map")),
    }
}

fn listed<'a>(items: impl IntoIterator<Item = &'a Value>) -> Result<Value> {
    List::of(items.into_iter().cloned()).map(Value::from)
}

fn keys(arguments: &[&Value]) -> Result<Value> {
    List::of(map_of(arguments[0])?.iter().map(|(key, _)| key.clone())).map(Value::from)
}

fn values(arguments: &[&Value]) -> Result<Value> {
    listed(map_of(arguments[0])?.iter().map(|(_, value)| value))
}

fn without(arguments: &[&Value]) -> Result<Value> {
    let Edited(mut map, edit) = remove_key(arguments)?;
    edit.apply(&mut map).map(|()| map)
}

pub(super) fn remove_key(arguments: &[&Value]) -> Result<Edited> {
    let unwanted = text_of(arguments[1])?.into_owned().into();
    Ok(Edited(map_of(arguments[0])?.clone().into(), Edit::RemoveKey(unwanted)))
}

fn sort(arguments: &[&Value]) -> Result<Value> {
    let items = list_of(arguments[0])?;
    let ranks: Vec<&Value> = match arguments.get(1).copied().map(text_of).transpose()? {
        Some(key) => items.iter().map(|item| field(item, &key)).collect::<Result<_>>()?,
        None => items.iter().collect(),
    };
    let mut order: Vec<usize> = (0..items.len()).collect();
    match ranks.iter().map(|rank| rank.as_number()).collect::<Option<Vec<Number>>>() {
        // Integers that round to the same real are compared exactly, which keeps the order total.
        Some(numbers) => order.sort_by(|&a, &b| {
            let exact = |index: usize| {
                ranks[index].as_wide_integer().or(numbers[index].to_int().map(i128::from))
            };
            numbers[a]
                .to_real()
                .total_cmp(&numbers[b].to_real())
                .then_with(|| exact(a).cmp(&exact(b)))
        }),
        None => order.sort_by_cached_key(|&index| ranks[index].to_bytes()),
    }
    listed(order.into_iter().map(|index| &items[index]))
}

fn field<'a>(item: &'a Value, key: &[u8]) -> Result<&'a Value> {
    map_of(item)?
        .get(key)
        .ok_or_else(|| Fault::Script.because(format!("an item has no key {}", quoted(key))))
}

fn reverse(arguments: &[&Value]) -> Result<Value> {
    match arguments[0] {
        Value::Text(text) => Ok(text.iter().rev().copied().collect::<Vec<_>>().into()),
        other => listed(list_of(other)?.iter().rev()),
    }
}

fn slice(arguments: &[&Value]) -> Result<Value> {
    let items = list_of(arguments[0])?;
    listed(&items[range_at(items.len(), arguments[1], arguments.get(2).copied())?])
}

pub(super) fn keep_slice(arguments: &[&Value]) -> Result<Edited> {
    let items = list_of(arguments[0])?;
    let range = range_at(items.len(), arguments[1], arguments.get(2).copied())?;
    Ok(Edited(items.clone().into(), Edit::KeepItems(range)))
}

fn first(arguments: &[&Value]) -> Result<Value> {
    end_item(list_of(arguments[0])?.first())
}

fn last(arguments: &[&Value]) -> Result<Value> {
    end_item(list_of(arguments[0])?.last())
}

fn end_item(item: Option<&Value>) -> Result<Value> {
    item.cloned().ok_or_else(|| Fault::Failed.because("the list is empty"))
}

fn single(arguments: &[&Value]) -> Result<Value> {
    match &list_of(arguments[0])?[..] {
        [only] => Ok(only.clone()),
        items => Err(Fault::Failed
            .because(format!("expected exactly one item, and the list has {}", items.len()))),
    }
}

fn type_name(arguments: &[&Value]) -> Result<Value> {
    Ok(match arguments[0] {
        Value::Text(_) => "text",
        Value::Int(_) => "int",
        Value::Real(_) => "real",
        Value::Bool(_) => "bool",
        Value::List(_) => "list",
        Value::Map(_) => "map",
        Value::Regex(_) => "regex",
        Value::File(_) => "file",
    }
    .into())
}

#[cfg(test)]
mod tests {
    use super::super::testing::check;

    #[test]
    fn items_are_picked_out() {
        check(&[
            (r#"keys({"b": 1, "a": 2})"#, r#"["b","a"]"#),
            (r#"values({"b": 1, "a": 2})"#, "[1,2]"),
            (r#"without({"b": 1, "a": 2}, "b")"#, r#"{"a":2}"#),
            ("slice([1, 2, 3], -2)", "[2,3]"),
            ("reverse([1, 2])", "[2,1]"),
            ("last([1, 2])", "2"),
            ("first([])", "FAILED: the list is empty"),
            ("single([7])", "7"),
            ("single([7, 8])", "FAILED: expected exactly one item, and the list has 2"),
            ("single(7)", "SCRIPT: 7 is not a list"),
            ("type(1.5)", "real"),
        ]);
    }

    #[test]
    fn sorting_is_numeric_only_when_every_item_is_a_number() {
        check(&[
            (r#"sort(["10", 9, 1.5])"#, r#"[1.5,9,"10"]"#),
            (r#"sort(["10", 9, "a"])"#, r#"["10",9,"a"]"#),
            (r#"sort([{"n": 2}, {"n": 1}], "n")"#, r#"[{"n":1},{"n":2}]"#),
        ]);
    }
}
