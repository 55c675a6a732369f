//! Lists and maps as REXX stems.
//!
//! A list has its length in `0` and its items in `1`, `2` and so on. A map has each value under its
//! key in upper case, where `file.name` finds it, and its original keys in the list `!KEYS`.

use std::collections::BTreeMap;

use super::regina::Pool;
use crate::base::escape::{Escaped, quoted};
use crate::base::fault::{Fault, Result};
use crate::base::limits::NESTING;
use crate::lang::{List, Map, Value};

const KEYS: &[u8] = b"!KEYS";
/// Regina accepts a tail that is not a symbol only through a variable.
const TAIL: &[u8] = b"WPL!TAIL";

/// Compound variables by their full names.
type Compounds = BTreeMap<Vec<u8>, Vec<u8>>;

/// Converts a value to a REXX string. A boolean becomes 1 or 0, so that `IF` accepts it.
pub(super) fn to_rexx_string(value: &Value) -> Vec<u8> {
    match value {
        Value::Bool(truth) => vec![b'0' + u8::from(*truth)],
        other => other.to_bytes().into_owned(),
    }
}

/// Replaces the contents of the program's `stem` with a list or a map.
pub(super) fn fill(pool: &Pool, stem: &[u8], value: &Value) -> Result<()> {
    let (stem, mut compounds) = (stem_name(stem)?, Compounds::new());
    spread(value, stem.clone(), &mut compounds)?;
    pool.drop(&join(&stem, b""));
    let symbol = join(&stem, TAIL);
    for (name, value) in &compounds {
        pool.set(TAIL, name.get(stem.len() + 1..).unwrap_or_default());
        pool.set(&symbol, value);
    }
    pool.drop(TAIL);
    Ok(())
}

/// Reads the list or map in the program's `stem`.
pub(super) fn read(pool: &Pool, stem: &[u8]) -> Result<Value> {
    let stem = stem_name(stem)?;
    let prefix = join(&stem, b"");
    let is_within = |name: &[u8]| name.len() > prefix.len() && name.starts_with(&prefix);
    let mut compounds = pool.all().into_iter().filter(|(name, _)| is_within(name)).collect();
    Ok(gather(&mut compounds, &stem, 0)?.unwrap_or_else(|| Map::new().into()))
}

/// Returns a stem's name in upper case, without its dot.
fn stem_name(given: &[u8]) -> Result<Vec<u8>> {
    let name = given.strip_suffix(b".").unwrap_or(given);
    let is_symbol = name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"_!?".contains(byte));
    match name.first() {
        Some(first) if is_symbol && !first.is_ascii_digit() => Ok(name.to_ascii_uppercase()),
        _ => Err(Fault::Script.because(format!("{} is not the name of a stem", quoted(given)))),
    }
}

fn join(name: &[u8], tail: &[u8]) -> Vec<u8> {
    [name, b".", tail].concat()
}

fn item(name: &[u8], number: usize) -> Vec<u8> {
    join(name, number.to_string().as_bytes())
}

fn spread(value: &Value, name: Vec<u8>, compounds: &mut Compounds) -> Result<()> {
    match value {
        Value::List(items) => {
            spread(&items.len().into(), item(&name, 0), compounds)?;
            (1..).zip(items.iter()).try_for_each(|(at, it)| spread(it, item(&name, at), compounds))
        }
        Value::Map(map) => {
            let keys = List::of(map.iter().map(|(key, _)| key.clone()))?;
            spread(&keys.into(), join(&name, KEYS), compounds)?;
            map.iter().try_for_each(|(key, value)| {
                spread(value, join(&name, &key.to_ascii_uppercase()), compounds)
            })
        }
        _ if compounds.contains_key(&name) => {
            Err(Fault::Failed
                .because(format!("two keys of a map would both become {}", quoted(&name))))
        }
        other => {
            compounds.insert(name, to_rexx_string(other));
            Ok(())
        }
    }
}

/// Removes the value called `name` from `compounds`, and returns it if there is one.
fn gather(compounds: &mut Compounds, name: &[u8], depth: usize) -> Result<Option<Value>> {
    if depth > NESTING {
        return Err(Fault::Script.because(format!("values may nest at most {NESTING} deep")));
    }
    if let Some(text) = compounds.remove(name) {
        return Ok(Some(text.into()));
    }
    let keys = gather_list(compounds, &join(name, KEYS), depth)?;
    if keys.is_none()
        && let Some(list) = gather_list(compounds, name, depth)?
    {
        return Ok(Some(list.into()));
    }
    let mut map = Map::new();
    for key in keys.iter().flat_map(|keys| keys.iter()).map(Value::to_text) {
        if let Some(value) = gather(compounds, &join(name, &key.to_ascii_uppercase()), depth + 1)? {
            map.insert(key, value)?;
        }
    }
    while let Some(key) = next_key(compounds, name) {
        let value = gather(compounds, &join(name, &key), depth + 1)?;
        // Ignore leftovers under a key that already has a value, such as items past a list's
        // length.
        if let Some(value) = value.filter(|_| map.get(&key).is_none() && !is_listed(&keys, &key)) {
            map.insert(key, value)?;
        }
    }
    Ok((keys.is_some() || !map.is_empty()).then(|| map.into()))
}

fn is_listed(keys: &Option<List>, key: &[u8]) -> bool {
    keys.iter().flat_map(|keys| keys.iter()).any(|it| it.to_bytes().to_ascii_uppercase() == key)
}

fn gather_list(compounds: &mut Compounds, name: &[u8], depth: usize) -> Result<Option<List>> {
    let Some(length) = compounds.remove(&item(name, 0)).map(Value::from) else { return Ok(None) };
    let length = length
        .to_length()
        .ok()
        .ok_or_else(|| length.is_not("a length").about(Escaped(&item(name, 0))))?;
    let mut list = List::new();
    for name in (1..=length).map(|number| item(name, number)) {
        let unset = || Fault::Script.because(format!("{} is not set", Escaped(&name)));
        list.push(gather(compounds, &name, depth + 1)?.ok_or_else(unset)?)?;
    }
    Ok(Some(list))
}

/// Returns the first component of the first tail that is left under `name`.
fn next_key(compounds: &Compounds, name: &[u8]) -> Option<Vec<u8>> {
    let prefix = join(name, b"");
    let tail = compounds.range(prefix.clone()..).next()?.0.strip_prefix(&prefix[..])?;
    tail.split(|byte| *byte == b'.').next().map(<[u8]>::to_vec)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn spread_out(json: &serde_json::Value) -> Result<Compounds> {
        let mut compounds = Compounds::new();
        spread(&Value::from_json(json)?, b"S".into(), &mut compounds).map(|()| compounds)
    }

    fn gathered(compounds: &[(&str, &str)]) -> Result<String> {
        let pairs =
            compounds.iter().map(|(name, value)| (name.as_bytes().into(), value.as_bytes().into()));
        Ok(gather(&mut pairs.collect(), b"S", 0)?.unwrap().to_string_lossy())
    }

    #[test]
    fn nested_values_come_back_with_their_original_keys_in_order() {
        let json =
            json!({"z": [], "Name": "x", "a.b": "1", "0": {}, "list": [{"k y": "v"}, ["w"]]});
        let value = gather(&mut spread_out(&json).unwrap(), b"S", 0).unwrap().unwrap();
        assert_eq!(value.to_string_lossy(), json.to_string());
    }

    #[test]
    fn keys_that_differ_only_in_case_are_refused() {
        assert!(spread_out(&json!({"a": 1, "A": 2})).unwrap_err().message().contains("S.A"));
    }

    #[test]
    fn a_program_may_add_and_drop_keys_and_shorten_a_list() {
        let keys = [("S.!KEYS.0", "2"), ("S.!KEYS.1", "gone"), ("S.!KEYS.2", "list")];
        let rest = [("S.LIST.0", "1"), ("S.LIST.1", "a"), ("S.LIST.2", "b"), ("S.new", "c")];
        assert_eq!(gathered(&[&keys[..], &rest].concat()).unwrap(), r#"{"list":["a"],"new":"c"}"#);
    }

    #[test]
    fn a_wrong_length_names_its_variable() {
        let message = |length| gathered(&[("S.0", length), ("S.1", "a")]).unwrap_err().to_string();
        assert_eq!(message("999999999999"), "S.2 is not set");
        assert_eq!(message("-1"), r#"S.0: "-1" is not a length"#);
    }
}
