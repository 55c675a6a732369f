//! Evaluates expressions.

use std::ops::RangeInclusive;

use parking_lot::Mutex;

use super::expr::{Expr, Operator, Part};
use super::functions::{Body, Function, HostFunction};
use super::{Builtin, List, Map, Value, Variable, check_size, operators};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::pattern::{Regex, push_literal};

/// A script keeps the last form of each `re"..."`, which counts against no slave's memory limit.
const MAX_CACHED_REGEX_BYTES: usize = 256 * 1024;

/// Read access to variables, which is all that the integer fast path needs.
pub(crate) trait VariableSource {
    fn read(&self, variable: Variable) -> Option<&Value>;
}

/// What an expression needs from the slave that evaluates it.
pub(crate) trait EvalContext: VariableSource {
    /// Returns the error for reading `variable` while it is unset.
    fn unset(&self, variable: Variable) -> Failure;

    /// Calls a host function. `None` means that the requested value is unset.
    fn host_function(
        &mut self,
        function: HostFunction,
        arguments: &[Value],
    ) -> Result<Option<Value>>;

    /// Charges for work on this many bytes, so that a script busy with large values still yields.
    fn spend(&mut self, bytes: usize);
}

/// A value, or the reason why it is unset. This is the only error that `??` replaces.
type Lookup = std::result::Result<Value, Unset>;

enum Unset {
    Variable(Variable),
    Argument(usize),
    Item {
        container: Value,
        key: Value,
    },
    Global(Value),
    /// Evaluates to empty text, unless `??` supplies a default.
    Blank,
}

impl Expr {
    #[inline(always)]
    pub(crate) fn evaluate(&self, context: &mut impl EvalContext) -> Result<Value> {
        match self {
            Self::Constant(Value::Int(integer)) => Ok(Value::Int(*integer)),
            Self::Variable(variable) => match context.read(*variable) {
                Some(Value::Int(integer)) => Ok(Value::Int(*integer)),
                Some(value) => Ok(value.clone()),
                None => Err(context.unset(*variable)),
            },
            Self::Chain(first, rest) => chain(first, rest, context),
            _ => self.evaluate_other(context),
        }
    }

    #[inline(never)]
    fn evaluate_other(&self, context: &mut impl EvalContext) -> Result<Value> {
        match self.look_up(context)? {
            Ok(value) => Ok(value),
            Err(Unset::Blank) => Ok("".into()),
            Err(Unset::Variable(variable)) => Err(context.unset(variable)),
            Err(Unset::Item { container, key }) => Err(operators::no_such_item(&container, &key)),
            Err(Unset::Argument(number)) => Err(Fault::Script.because(format!(
                "there is no argument {number} (`$({number}) ?? value` gives a default)"
            ))),
            Err(Unset::Global(name)) => {
                Err(Fault::Script
                    .because(format!("the global {} is not set", quoted(name.to_bytes()))))
            }
        }
    }

    fn look_up(&self, context: &mut impl EvalContext) -> Result<Lookup> {
        let value = match self {
            Self::Variable(variable) => {
                return Ok(context.read(*variable).cloned().ok_or(Unset::Variable(*variable)));
            }
            Self::Argument(number) => return Ok(argument(*number, context)),
            Self::Item(container, keys) => return item(container, keys, context),
            Self::Call(function, arguments) => return call(function, arguments, context),
            Self::Default(preferred, fallback) => match preferred.look_up(context)? {
                Ok(value) => value,
                Err(_) => return fallback.look_up(context),
            },
            Self::Constant(value) => value.clone(),
            Self::Chain(first, rest) => chain(first, rest, context)?,
            Self::Not(operand) => Value::Bool(!operand.evaluate(context)?.is_true()),
            Self::Negate(operand) => operators::negate(&operand.evaluate(context)?)?,
            Self::List(items) => Self::evaluate_all(items, context)?.into(),
            Self::Map(entries) => map(entries, context)?,
            Self::Template(parts) => fill(parts, context, Vec::extend_from_slice)?.into(),
            Self::Regex(parts, last) => regex(parts, last, context)?,
            Self::WithoutWildcards(inner) => without_wildcards(&inner.evaluate(context)?)?,
            Self::Assertion(assertion) => assertion.evaluate(context)?,
        };
        Ok(Ok(value))
    }

    pub(crate) fn evaluate_all(items: &[Self], context: &mut impl EvalContext) -> Result<List> {
        let mut list = List::new();
        for item in items {
            list.push(item.evaluate(context)?)?;
        }
        Ok(list)
    }

    /// Returns the bounds of `a..b`, so that a range can be iterated without building a list.
    pub(super) fn bounds(
        &self,
        context: &mut impl EvalContext,
    ) -> Result<Option<RangeInclusive<i64>>> {
        let Self::Chain(first, rest) = self else { return Ok(None) };
        let [before @ .., (Operator::Range, last)] = &rest[..] else { return Ok(None) };
        Ok(Some(chain(first, before, context)?.to_int()?..=last.evaluate(context)?.to_int()?))
    }

    /// Evaluates the sequence that a `ForEach` iterates over.
    pub(crate) fn sequence(&self, context: &mut impl EvalContext) -> Result<Sequence> {
        if let Some(range) = self.bounds(context)? {
            return Ok(Sequence::Range(range));
        }
        let items = match self.evaluate(context)? {
            Value::List(items) => items,
            Value::Map(map) => List::of(map.iter().map(|(key, _)| key.clone()))?,
            other => return Err(other.is_not("a list, a map or a range")),
        };
        Ok(Sequence::Items { items, next: 0 })
    }
}

/// The remaining items of a `ForEach`.
#[derive(Debug)]
pub(crate) enum Sequence {
    Range(RangeInclusive<i64>),
    Items { items: List, next: usize },
}

impl Sequence {
    /// Returns the number of bytes that count against the slave's memory limit.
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

pub(super) fn chain(
    first: &Expr,
    rest: &[(Operator, Expr)],
    context: &mut impl EvalContext,
) -> Result<Value> {
    let mut left = first.evaluate(context)?;
    for (operator, operand) in rest {
        left = match operator {
            Operator::And if !left.is_true() => Value::Bool(false),
            Operator::Or if left.is_true() => Value::Bool(true),
            Operator::In => is_in(left, operand, context)?,
            _ => {
                let right = operand.evaluate(context)?;
                if let (Value::Int(a), Value::Int(b)) = (&left, &right)
                    && let Some(result) = (operators::combine_integers(*operator, *a, *b)
                        .map(Value::Int))
                    .or_else(|| operators::compare_integers(*operator, *a, *b).map(Value::Bool))
                {
                    result
                } else {
                    apply(*operator, left, &right, context)?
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
    context: &mut impl EvalContext,
) -> Result<Value> {
    context.spend(left.weight() + right.weight());
    operators::apply(operator, left, right).inspect(|result| context.spend(result.weight()))
}

#[inline(never)]
fn is_in(part: Value, container: &Expr, context: &mut impl EvalContext) -> Result<Value> {
    match container.bounds(context)? {
        Some(range) => Ok(part.to_int().is_ok_and(|number| range.contains(&number)).into()),
        None => apply(Operator::In, part, &container.evaluate(context)?, context),
    }
}

fn argument(number: usize, context: &impl EvalContext) -> Lookup {
    let given = match (context.read(Builtin::Args.into()), number.checked_sub(1)) {
        (Some(Value::List(arguments)), Some(index)) => arguments.get(index).cloned(),
        _ => None,
    };
    given.ok_or(Unset::Argument(number))
}

fn item(container: &Expr, keys: &[Expr], context: &mut impl EvalContext) -> Result<Lookup> {
    let mut found = container.look_up(context)?;
    for key in keys {
        let Ok(container) = found else { break };
        let key = key.evaluate(context)?;
        found = operators::item(&container, &key)?.ok_or(Unset::Item { container, key });
    }
    Ok(found)
}

fn call(function: &Function, arguments: &[Expr], context: &mut impl EvalContext) -> Result<Lookup> {
    let mut values = Vec::with_capacity(arguments.len());
    let mut weight = 0;
    for argument in arguments {
        let value = argument.evaluate(context)?;
        weight += value.weight();
        // Allow three values of the maximum size, because `replace` takes three.
        check_size(weight / 3)?;
        values.push(value);
    }
    let result = match function.body {
        Body::Plain(body) => body(&values).map(Some),
        Body::HostFunction(host_function) => context.host_function(host_function, &values),
    }
    .map_err(|failure| failure.about(format_args!("{}()", function.name)))?;
    context.spend(weight + result.as_ref().map_or(0, Value::weight));
    Ok(result.ok_or_else(|| match (&function.body, values.pop()) {
        (Body::HostFunction(HostFunction::Global), Some(name)) => Unset::Global(name),
        _ => Unset::Blank,
    }))
}

fn map(entries: &[(Expr, Expr)], context: &mut impl EvalContext) -> Result<Value> {
    let mut map = Map::new();
    for (key, value) in entries {
        map.insert(key.evaluate(context)?.to_text(), value.evaluate(context)?)?;
    }
    Ok(map.into())
}

/// Concatenates the parts, and passes each substituted one through `insert`.
pub(super) fn fill(
    parts: &[Part],
    context: &mut impl EvalContext,
    insert: fn(&mut Vec<u8>, &[u8]),
) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    for part in parts {
        match part {
            Part::Written(bytes) => text.extend_from_slice(bytes),
            Part::Substituted(expr) => insert(&mut text, &expr.evaluate(context)?.to_bytes()),
        }
        check_size(text.len())?;
    }
    context.spend(text.len());
    Ok(text)
}

fn regex(
    parts: &[Part],
    last: &Mutex<Option<Regex>>,
    context: &mut impl EvalContext,
) -> Result<Value> {
    let source = fill(parts, context, push_literal)?;
    if let Some(regex) = last.lock().as_ref().filter(|regex| regex.source().as_bytes() == source) {
        return Ok(Value::Regex(regex.clone()));
    }
    let regex = Regex::new(&source)?;
    context.spend(usize::MAX);
    *last.lock() = Some(regex.clone()).filter(|regex| regex.weight() <= MAX_CACHED_REGEX_BYTES);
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
