//! What the operators do to values.

use std::borrow::Cow;
use std::cmp::Ordering;

use super::expr::Operator;
use super::{List, Text, Value, check_size};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::number::Number;

fn overflow() -> Failure {
    Fault::Script.because("the number is too large")
}

fn by_zero() -> Failure {
    Fault::Script.because("division by zero")
}

/// The common integer operations, kept small enough to inline. `None` leaves the case to [`apply`].
#[inline(always)]
pub(crate) fn combine_integers(operator: Operator, left: i64, right: i64) -> Option<i64> {
    match operator {
        Operator::Add => left.checked_add(right),
        Operator::Subtract => left.checked_sub(right),
        Operator::Multiply => left.checked_mul(right),
        Operator::Remainder if right > 0 => Some(left.rem_euclid(right)),
        Operator::FloorDivide if right > 0 => Some(left.div_euclid(right)),
        Operator::BitAnd => Some(left & right),
        Operator::BitOr => Some(left | right),
        Operator::BitXor => Some(left ^ right),
        Operator::ShiftRight if (0..64).contains(&right) => Some(left >> right),
        Operator::ShiftLeft if (0..63).contains(&right) => left.checked_mul(1 << right),
        _ => None,
    }
}

#[inline(always)]
pub(crate) fn compare_integers(operator: Operator, left: i64, right: i64) -> Option<bool> {
    Some(match operator {
        Operator::Equal | Operator::Same => left == right,
        Operator::NotEqual | Operator::Different => left != right,
        Operator::Less => left < right,
        Operator::LessOrEqual => left <= right,
        Operator::Greater => left > right,
        Operator::GreaterOrEqual => left >= right,
        _ => return None,
    })
}

/// The common operations on reals. `None` leaves the case to [`apply`].
#[inline(always)]
pub(crate) fn combine_reals(operator: Operator, left: f64, right: f64) -> Option<f64> {
    let result = match operator {
        Operator::Add => left + right,
        Operator::Subtract => left - right,
        Operator::Multiply => left * right,
        Operator::Divide => left / right,
        _ => return None,
    };
    result.is_finite().then_some(result)
}

/// Returns both values as reals, if one is a real and the other a real or an integer.
#[inline(always)]
pub(crate) fn reals(left: &Value, right: &Value) -> Option<(f64, f64)> {
    match (left, right) {
        (Value::Real(left), Value::Real(right)) => Some((*left, *right)),
        (Value::Real(left), Value::Int(right)) => Some((*left, *right as f64)),
        (Value::Int(left), Value::Real(right)) => Some((*left as f64, *right)),
        _ => None,
    }
}

/// Returns the truth of a comparison.
#[inline]
pub(crate) fn holds(operator: Operator, left: &Value, right: &Value) -> Result<bool> {
    Ok(match operator {
        Operator::Same => left == right,
        Operator::Different => left != right,
        Operator::In => contains(right, left)?,
        _ => compare_integers(operator, compare(left, right)? as i64, 0) == Some(true),
    })
}

pub(crate) fn apply(operator: Operator, left: &Value, right: &Value) -> Result<Value> {
    use Operator::*;
    if !matches!(operator, Same | Different | In | Join)
        && let (Some(Number::Int(left)), Some(Number::Int(right))) =
            (left.as_number(), right.as_number())
        && let Some(result) = combine_integers(operator, left, right)
    {
        return Ok(Value::Int(result));
    }
    Ok(match operator {
        Or => (left.is_true() || right.is_true()).into(),
        And => (left.is_true() && right.is_true()).into(),
        Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual | Same | Different
        | In => holds(operator, left, right)?.into(),
        Range => range(left.to_int()?, right.to_int()?)?,
        Join => {
            let mut joined = left.clone();
            join_onto(&mut joined, right)?;
            joined
        }
        BitOr => (left.to_int()? | right.to_int()?).into(),
        BitXor => (left.to_int()? ^ right.to_int()?).into(),
        BitAnd => (left.to_int()? & right.to_int()?).into(),
        ShiftLeft => {
            let shifted = i128::from(left.to_int()?) << shift_count(right)?;
            Value::Int(shifted.try_into().map_err(|_| overflow())?)
        }
        ShiftRight => (left.to_int()? >> shift_count(right)?).into(),
        Add => arithmetic(left, right, i128::checked_add, |a, b| a + b)?,
        Subtract => arithmetic(left, right, i128::checked_sub, |a, b| a - b)?,
        Multiply => arithmetic(left, right, i128::checked_mul, |a, b| a * b)?,
        Divide => divide(left, right, |a, b| (a % b == 0).then(|| a / b), |a, b| a / b)?,
        FloorDivide => divide(left, right, |a, b| Some(floor(a, b)), |a, b| (a / b).floor())?,
        Remainder => {
            divide(left, right, |a, b| Some(a - b * floor(a, b)), |a, b| a - b * (a / b).floor())?
        }
        Power => power(left, right)?,
    })
}

/// Integers are computed in 128 bits, so only the final narrowing can overflow. If `exact` returns
/// `None`, the operation is done on reals.
fn arithmetic(
    left: &Value,
    right: &Value,
    exact: impl Fn(i128, i128) -> Option<i128>,
    real: impl Fn(f64, f64) -> f64,
) -> Result<Value> {
    let wide = || exact(left.as_wide_integer()?, right.as_wide_integer()?)?.try_into().ok();
    let (left, right) = (left.to_number()?, right.to_number()?);
    // Digits beyond 64 bits, as in an ICCID, still give an exact difference or remainder.
    if (left.to_int().is_none() || right.to_int().is_none())
        && let Some(result) = wide()
    {
        return Ok(Value::Int(result));
    }
    if let (Number::Int(left), Number::Int(right)) = (left, right)
        && let Some(result) = exact(left.into(), right.into())
    {
        return result.try_into().map(Value::Int).map_err(|_| overflow());
    }
    match real(left.to_real(), right.to_real()) {
        result if result.is_nan() => Err(Fault::Script.because("the result is not a real number")),
        result if result.is_infinite() => Err(overflow()),
        result => Ok(Value::Real(result)),
    }
}

fn divide(
    left: &Value,
    right: &Value,
    exact: fn(i128, i128) -> Option<i128>,
    real: fn(f64, f64) -> f64,
) -> Result<Value> {
    if right.to_real()? == 0.0 { Err(by_zero()) } else { arithmetic(left, right, exact, real) }
}

fn floor(dividend: i128, divisor: i128) -> i128 {
    (dividend * divisor.signum()).div_euclid(divisor.abs())
}

fn power(base: &Value, exponent: &Value) -> Result<Value> {
    if base.to_real()? == 0.0 && exponent.to_real()? < 0.0 {
        return Err(by_zero());
    }
    let exact = |base: i128, exponent: i128| {
        // Beyond 128 only the exponent's parity matters: the result is 0, 1, -1 or too large.
        let exponent = u32::try_from(exponent.min(128 + exponent % 2)).ok()?;
        Some(base.saturating_pow(exponent))
    };
    arithmetic(base, exponent, exact, f64::powf)
}

pub(super) fn negate(value: &Value) -> Result<Value> {
    apply(Operator::Subtract, &Value::Int(0), value)
}

fn shift_count(count: &Value) -> Result<i64> {
    let bits = count.to_int()?;
    if (0..64).contains(&bits) { Ok(bits) } else { Err(count.is_not("a shift count from 0 to 63")) }
}

fn compare(left: &Value, right: &Value) -> Result<Ordering> {
    let number = |value: &Value| {
        value.as_number().ok_or_else(|| value.is_not("a number: compare text with `eq` or `ne`"))
    };
    Ok(match (number(left)?, number(right)?) {
        (Number::Int(left), Number::Int(right)) => left.cmp(&right),
        (Number::Real(a), Number::Real(b)) if a != b => a.total_cmp(&b),
        (a, b) => a.compare(b).then_with(|| left.compare_digits(right)),
    })
}

fn contains(container: &Value, part: &Value) -> Result<bool> {
    Ok(match (container, part) {
        (Value::List(items), _) => items.contains(part),
        (Value::Map(map), _) => map.get(&*key_of(part)).is_some(),
        (Value::Regex(_) | Value::File(_), _) => {
            return Err(container.is_not("text, a list or a map"));
        }
        (_, Value::Regex(regex)) => regex.engine().is_match(&*container.to_bytes()),
        _ => memchr::memmem::find(&container.to_bytes(), &part.to_bytes()).is_some(),
    })
}

/// Returns a map's key, which needs no allocation if it is text or an integer.
fn key_of(value: &Value) -> Cow<'_, Text> {
    if let Value::Text(text) = value { Cow::Borrowed(text) } else { Cow::Owned(value.to_text()) }
}

/// Returns the most bytes that [`apply`] reads.
pub(crate) fn work(operator: Operator, left: &Value, right: &Value) -> usize {
    match (operator, right) {
        (Operator::In, Value::Map(_)) => left.weight(),
        _ => left.weight() + right.weight(),
    }
}

fn range(first: i64, last: i64) -> Result<Value> {
    let count = if last < first { 0 } else { last.abs_diff(first) };
    check_size(usize::try_from(count).unwrap_or(usize::MAX).saturating_mul(size_of::<Value>()))?;
    List::of(first..=last).map(Value::List)
}

/// Computes `container ~ more` in place. After an error, `container` is unchanged.
pub(crate) fn join_onto(container: &mut Value, more: &Value) -> Result<()> {
    check_size(container.weight() + more.weight())?;
    match (&mut *container, more) {
        (Value::List(list), Value::List(more)) => {
            more.iter().try_for_each(|item| list.push(item.clone()))
        }
        (Value::Map(map), Value::Map(more)) => {
            more.iter().try_for_each(|(key, value)| map.insert(key.clone(), value.clone()))
        }
        (Value::List(_), _) => Err(more.is_not("a list: to add one item, put it in [ ]")),
        (Value::Map(_), _) => Err(more.is_not("a map")),
        (_, Value::List(_) | Value::Map(_)) => Err(more.is_not("text: use join() or json()")),
        (Value::Text(text), _) => text.extend(&more.to_bytes()),
        _ => {
            let mut text = container.to_text();
            text.extend(&more.to_bytes())?;
            *container = text.into();
            Ok(())
        }
    }
}

/// Converts `key` to an index into `length` items. It counts from 1, or from the end if negative.
#[inline]
pub(super) fn position(key: &Value, length: usize) -> Result<Option<usize>> {
    let key = key.to_int()?;
    let distance = usize::try_from(key.unsigned_abs()).unwrap_or(usize::MAX);
    let index = if key < 0 { length.checked_sub(distance) } else { distance.checked_sub(1) };
    Ok(index.filter(|index| *index < length))
}

/// Returns `container[key]`, or `None` if there is no such item.
#[inline(always)]
pub(crate) fn item(container: &Value, key: &Value) -> Result<Option<Value>> {
    Ok(match container {
        Value::List(items) => position(key, items.len())?.map(|index| items[index].clone()),
        Value::Map(map) => map.get(&*key_of(key)).cloned(),
        Value::Regex(_) | Value::File(_) => return Err(container.is_not("text, a list or a map")),
        _ => {
            let bytes = container.to_bytes();
            position(key, bytes.len())?.map(|index| bytes[index..=index].into())
        }
    })
}

pub(crate) fn no_such_item(container: &Value, key: &Value) -> Failure {
    let key = quoted(key.to_bytes());
    Fault::Script.because(match container {
        Value::Map(_) => format!("the map has no key {key}"),
        Value::List(items) => {
            format!("a list of {} has no item {key} (items count from 1)", items.len())
        }
        _ => format!("{} has no byte {key} (bytes count from 1)", quoted(container.to_bytes())),
    })
}

/// Sets `container[key]`, and returns the item that was there.
#[inline(always)]
pub(crate) fn replace_item(
    container: &mut Value,
    key: &Value,
    item: Value,
) -> Result<Option<Value>> {
    match container {
        Value::Map(map) => map.replace(key.to_text(), item),
        Value::List(list) => match position(key, list.len())? {
            Some(index) => list.replace(index, item).map(Some),
            None => Err(no_such_item(container, key)),
        },
        _ => Err(container.is_not("a list or a map")),
    }
}
