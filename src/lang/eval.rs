//! Evaluates expressions.

use std::ops::RangeInclusive;

use parking_lot::Mutex;

use super::expr::{Expr, Operator, Piece};
use super::functions::{Ambient, Body, Function};
use super::{Builtin, List, Map, Value, Variable, check_size, operators};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::pattern::Regex;

/// What an expression needs of the slave that runs it.
pub(crate) trait Surroundings {
    fn read(&self, variable: Variable) -> Option<&Value>;

    /// The failure for reading `variable` while it is unset.
    fn unset(&self, variable: Variable) -> Failure;

    /// Calls an ambient function. `None` means that what it asks for is unset.
    fn ambient(&mut self, function: Ambient, arguments: &[Value]) -> Result<Option<Value>>;

    /// Notes work on this many bytes, so that a script busy with large values still yields.
    fn spend(&mut self, bytes: usize);
}

/// A value, or why it is unset: the one failure that `??` passes over.
type Lookup = std::result::Result<Value, Unset>;

enum Unset {
    Variable(Variable),
    Argument(usize),
    Item {
        whole: Value,
        key: Value,
    },
    Global(Value),
    /// Reads as empty text unless `??` has something better.
    Blank,
}

impl Expr {
    #[inline(always)]
    pub(crate) fn evaluate(&self, around: &mut impl Surroundings) -> Result<Value> {
        match self {
            Self::Constant(Value::Int(integer)) => Ok(Value::Int(*integer)),
            Self::Variable(variable) => match around.read(*variable) {
                Some(Value::Int(integer)) => Ok(Value::Int(*integer)),
                Some(value) => Ok(value.clone()),
                None => Err(around.unset(*variable)),
            },
            Self::Chain(first, rest) => chain(first, rest, around),
            _ => self.evaluate_other(around),
        }
    }

    #[inline(never)]
    fn evaluate_other(&self, around: &mut impl Surroundings) -> Result<Value> {
        match self.look_up(around)? {
            Ok(value) => Ok(value),
            Err(Unset::Blank) => Ok("".into()),
            Err(Unset::Variable(variable)) => Err(around.unset(variable)),
            Err(Unset::Item { whole, key }) => Err(operators::no_such_item(&whole, &key)),
            Err(Unset::Argument(number)) => Err(Fault::Script.because(format!(
                "there is no argument {number} (`$({number}) ?? value` gives a default)"
            ))),
            Err(Unset::Global(name)) => {
                Err(Fault::Script
                    .because(format!("the global {} is not set", quoted(name.to_bytes()))))
            }
        }
    }

    fn look_up(&self, around: &mut impl Surroundings) -> Result<Lookup> {
        let value = match self {
            Self::Variable(variable) => {
                return Ok(around.read(*variable).cloned().ok_or(Unset::Variable(*variable)));
            }
            Self::Argument(number) => return Ok(argument(*number, around)),
            Self::Item(whole, keys) => return item(whole, keys, around),
            Self::Call(function, arguments) => return call(function, arguments, around),
            Self::Default(preferred, fallback) => match preferred.look_up(around)? {
                Ok(value) => value,
                Err(_) => return fallback.look_up(around),
            },
            Self::Constant(value) => value.clone(),
            Self::Chain(first, rest) => chain(first, rest, around)?,
            Self::Not(operand) => Value::Bool(!operand.evaluate(around)?.is_true()),
            Self::Negate(operand) => operators::negate(&operand.evaluate(around)?)?,
            Self::List(items) => Self::evaluate_all(items, around)?.into(),
            Self::Map(entries) => map(entries, around)?,
            Self::Template(pieces) => fill(pieces, around, Vec::extend_from_slice)?.into(),
            Self::Regex(pieces, last) => regex(pieces, last, around)?,
            Self::WithoutWildcards(inner) => without_wildcards(&inner.evaluate(around)?)?,
        };
        Ok(Ok(value))
    }

    pub(crate) fn evaluate_all(items: &[Self], around: &mut impl Surroundings) -> Result<List> {
        let mut list = List::new();
        for item in items {
            list.push(item.evaluate(around)?)?;
        }
        Ok(list)
    }

    /// The bounds of `a..b`, so that a range is counted through and never built.
    fn bounds(&self, around: &mut impl Surroundings) -> Result<Option<RangeInclusive<i64>>> {
        let Self::Chain(first, rest) = self else { return Ok(None) };
        let [before @ .., (Operator::Range, last)] = &rest[..] else { return Ok(None) };
        Ok(Some(chain(first, before, around)?.to_int()?..=last.evaluate(around)?.to_int()?))
    }

    /// What `ForEach` goes through.
    pub(crate) fn sequence(&self, around: &mut impl Surroundings) -> Result<Sequence> {
        if let Some(range) = self.bounds(around)? {
            return Ok(Sequence::Range(range));
        }
        let items = match self.evaluate(around)? {
            Value::List(items) => items,
            Value::Map(map) => List::of(map.iter().map(|(key, _)| key.clone()))?,
            other => return Err(other.is_not("a list, a map or a range")),
        };
        Ok(Sequence::Items { items, next: 0 })
    }
}

/// The turns that a `ForEach` has left.
#[derive(Debug)]
pub(crate) enum Sequence {
    Range(RangeInclusive<i64>),
    Items { items: List, next: usize },
}

impl Sequence {
    /// The bytes that count against the slave's limit.
    pub fn weight(&self) -> usize {
        match self {
            Self::Range(_) => 0,
            Self::Items { items, .. } => items.weight(),
        }
    }
}

impl Iterator for Sequence {
    type Item = Value;

    #[inline]
    fn next(&mut self) -> Option<Value> {
        match self {
            Self::Range(range) => range.next().map(Value::Int),
            Self::Items { items, next } => items.get(*next).cloned().inspect(|_| *next += 1),
        }
    }
}

fn chain(first: &Expr, rest: &[(Operator, Expr)], around: &mut impl Surroundings) -> Result<Value> {
    let mut left = first.evaluate(around)?;
    for (operator, operand) in rest {
        left = match operator {
            Operator::And if !left.is_true() => Value::Bool(false),
            Operator::Or if left.is_true() => Value::Bool(true),
            Operator::In => is_in(left, operand, around)?,
            _ => {
                let right = operand.evaluate(around)?;
                if let (Value::Int(a), Value::Int(b)) = (&left, &right)
                    && let Some(result) = (operators::combine_integers(*operator, *a, *b)
                        .map(Value::Int))
                    .or_else(|| operators::compare_integers(*operator, *a, *b).map(Value::Bool))
                {
                    result
                } else {
                    apply(*operator, left, &right, around)?
                }
            }
        };
    }
    Ok(left)
}

#[inline(never)]
fn apply(
    operator: Operator,
    left: Value,
    right: &Value,
    around: &mut impl Surroundings,
) -> Result<Value> {
    around.spend(left.weight() + right.weight());
    operators::apply(operator, left, right).inspect(|result| around.spend(result.weight()))
}

#[inline(never)]
fn is_in(part: Value, whole: &Expr, around: &mut impl Surroundings) -> Result<Value> {
    match whole.bounds(around)? {
        Some(range) => Ok(part.to_int().is_ok_and(|number| range.contains(&number)).into()),
        None => apply(Operator::In, part, &whole.evaluate(around)?, around),
    }
}

fn argument(number: usize, around: &impl Surroundings) -> Lookup {
    let given = match (around.read(Builtin::Args.into()), number.checked_sub(1)) {
        (Some(Value::List(arguments)), Some(index)) => arguments.get(index).cloned(),
        _ => None,
    };
    given.ok_or(Unset::Argument(number))
}

fn item(whole: &Expr, keys: &[Expr], around: &mut impl Surroundings) -> Result<Lookup> {
    let mut found = whole.look_up(around)?;
    for key in keys {
        let Ok(whole) = found else { break };
        let key = key.evaluate(around)?;
        found = operators::item(&whole, &key)?.ok_or(Unset::Item { whole, key });
    }
    Ok(found)
}

fn call(function: &Function, arguments: &[Expr], around: &mut impl Surroundings) -> Result<Lookup> {
    let mut values = Vec::with_capacity(arguments.len());
    let mut weight = 0;
    for argument in arguments {
        let value = argument.evaluate(around)?;
        weight += value.weight();
        // Room for three values of the largest size, which is what `replace` takes.
        check_size(weight / 3)?;
        values.push(value);
    }
    let result = match function.body {
        Body::Plain(body) => body(&values).map(Some),
        Body::Ambient(ambient) => around.ambient(ambient, &values),
    }
    .map_err(|failure| failure.about(format_args!("{}()", function.name)))?;
    around.spend(weight + result.as_ref().map_or(0, Value::weight));
    Ok(result.ok_or_else(|| match (&function.body, values.pop()) {
        (Body::Ambient(Ambient::Global), Some(name)) => Unset::Global(name),
        _ => Unset::Blank,
    }))
}

fn map(entries: &[(Expr, Expr)], around: &mut impl Surroundings) -> Result<Value> {
    let mut map = Map::new();
    for (key, value) in entries {
        map.insert(key.evaluate(around)?.to_text(), value.evaluate(around)?)?;
    }
    Ok(map.into())
}

/// Strings the pieces together, passing each substituted one through `insert`.
fn fill(
    pieces: &[Piece],
    around: &mut impl Surroundings,
    insert: fn(&mut Vec<u8>, &[u8]),
) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    for piece in pieces {
        match piece {
            Piece::Written(bytes) => text.extend_from_slice(bytes),
            Piece::Substituted(expr) => insert(&mut text, &expr.evaluate(around)?.to_bytes()),
        }
        check_size(text.len())?;
    }
    around.spend(text.len());
    Ok(text)
}

fn regex(
    pieces: &[Piece],
    last: &Mutex<Option<Regex>>,
    around: &mut impl Surroundings,
) -> Result<Value> {
    let source = fill(pieces, around, |source, literal| {
        source.extend_from_slice(format!("(?:{})", Regex::escape(literal)).as_bytes());
    })?;
    if let Some(regex) = last.lock().as_ref().filter(|regex| regex.source().as_bytes() == source) {
        return Ok(Value::Regex(regex.clone()));
    }
    let regex = Regex::new(&source)?;
    around.spend(usize::MAX);
    *last.lock() = Some(regex.clone());
    Ok(Value::Regex(regex))
}

fn without_wildcards(value: &Value) -> Result<Value> {
    if let Value::List(paths) = value {
        return List::of(paths.iter().map(without_wildcards).collect::<Result<Vec<_>>>()?)
            .map(Value::List);
    }
    let mut escaped = Vec::new();
    for &byte in value.to_bytes().iter() {
        match byte {
            b'*' | b'?' | b'[' | b']' => escaped.extend([b'[', byte, b']']),
            _ => escaped.push(byte),
        }
    }
    check_size(escaped.len())?;
    Ok(escaped.into())
}
