//! Functions on numbers.

use std::cmp::Ordering;

use super::{Topic, plain, spread, text_of};
use crate::base::fault::{Fault, Result};
use crate::base::number::{Number, compare_decimal};
use crate::lang::Value;

#[rustfmt::skip]
pub(super) const TOPIC: Topic = Topic { title: "Numbers", functions: &[
    plain("int", "value[, base]", int,
        "The number without its fraction, or text parsed in a base from 2 to 36."),
    plain("real", "value", real, "The number as a real."),
    plain("is_number", "value", is_number, "Whether the value is a number, or text that can be read as one."),
    plain("round", "number[, decimals]", round,
        "The nearest integer, or the nearest real with that many decimals. Halves round away from \
         zero."),
    plain("abs", "number", abs, "The number without its sign."),
    plain("min", "number...", min, "The smallest of the numbers, or of a list of them."),
    plain("max", "number...", max, "The largest of the numbers, or of a list of them."),
    plain("seconds", "time[, limit]", seconds,
        "A TIME such as `1h30m` in seconds, but at most `limit`. Without one, `forever` is an error."),
    plain("random", "[[low, ]high]", random,
        "A random integer from `low` (default 1) to `high`, or without arguments a real from 0 to \
         below 1. Do not use it for secrets."),
]};

/// From this size on, a real has no fraction.
const WHOLE_REALS: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

fn int(arguments: &[&Value]) -> Result<Value> {
    match arguments {
        [Value::Bool(truth)] => Ok(Value::Int((*truth).into())),
        [digits, base] => in_base(digits, base),
        _ => to_integer(arguments[0], f64::trunc),
    }
}

fn seconds(arguments: &[&Value]) -> Result<Value> {
    let length = arguments[0].to_time()?.duration().map(|length| length.as_secs_f64());
    let limit = arguments.get(1).copied().map(Value::to_real).transpose()?;
    let shorter = length.into_iter().chain(limit).reduce(f64::min);
    shorter.map(Value::Real).ok_or_else(|| arguments[0].is_not("a time that ends"))
}

fn in_base(digits: &Value, base: &Value) -> Result<Value> {
    let radix @ 2..=36 = base.to_int()? else { return Err(base.is_not("a base from 2 to 36")) };
    let text = text_of(digits)?;
    let text = std::str::from_utf8(text.trim_ascii()).unwrap_or_default();
    let text = text.strip_prefix("0x").filter(|_| radix == 16).unwrap_or(text);
    i64::from_str_radix(text, radix as u32)
        .map(Value::Int)
        .map_err(|_| digits.is_not(&format!("a 64-bit number in base {radix}")))
}

fn to_integer(value: &Value, rounding: fn(f64) -> f64) -> Result<Value> {
    let integer = match value.to_number()? {
        Number::Int(integer) => Some(integer),
        Number::Real(real) => Number::Real(rounding(real)).to_int(),
    };
    integer.map(Value::Int).ok_or_else(|| value.is_not("within the range of integers"))
}

fn real(arguments: &[&Value]) -> Result<Value> {
    arguments[0].to_real().map(Value::Real)
}

fn is_number(arguments: &[&Value]) -> Result<Value> {
    Ok(arguments[0].as_number().is_some().into())
}

fn round(arguments: &[&Value]) -> Result<Value> {
    let Some(decimals) = arguments.get(1).copied() else {
        return to_integer(arguments[0], f64::round);
    };
    let (real, decimals) = (arguments[0].to_real()?, decimals.to_int()?.clamp(-300, 300));
    let scale = 10f64.powi(decimals.abs() as i32);
    let rounded = match decimals {
        ..0 => (real / scale).round() * scale,
        _ if (real * scale).abs() < WHOLE_REALS => (real * scale).round() / scale,
        _ => real,
    };
    // Adding zero turns -0 into 0.
    Ok(Value::Real(if rounded.is_finite() { rounded + 0.0 } else { real }))
}

fn abs(arguments: &[&Value]) -> Result<Value> {
    match arguments[0].to_number()? {
        Number::Real(real) => Ok(Value::Real(real.abs())),
        Number::Int(integer) => integer
            .checked_abs()
            .map(Value::Int)
            .ok_or_else(|| Fault::Script.because(format!("abs({integer}) overflows"))),
    }
}

fn min(arguments: &[&Value]) -> Result<Value> {
    extreme(arguments, Ordering::Less)
}

fn max(arguments: &[&Value]) -> Result<Value> {
    extreme(arguments, Ordering::Greater)
}

fn extreme(arguments: &[&Value], wanted: Ordering) -> Result<Value> {
    let mut best: Option<(Number, &Value)> = None;
    for &value in spread(arguments).iter() {
        let number = value.to_number()?;
        if best.is_none_or(|(best, text)| {
            number.compare(best).then_with(|| value.compare_digits(text)) == wanted
        }) {
            best = Some((number, value));
        }
    }
    match best.ok_or_else(|| Fault::Failed.because("the list is empty"))? {
        // As a real, a long integer would lose its last digits.
        (Number::Real(_), text @ Value::Text(digits))
            if compare_decimal(digits, digits).is_some() =>
        {
            Ok(text.clone())
        }
        (number, _) => Ok(number.into()),
    }
}

fn random(arguments: &[&Value]) -> Result<Value> {
    let (low, high) = match arguments {
        [] => return Ok(Value::Real(fastrand::f64())),
        [high] => (1, high.to_int()?),
        [low, high, ..] => (low.to_int()?, high.to_int()?),
    };
    if low > high {
        return Err(Fault::Script.because(format!("there is no number from {low} to {high}")));
    }
    Ok(fastrand::i64(low..=high).into())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::super::testing::{call, check};

    #[test]
    fn numbers_are_converted_and_rounded() {
        check(&[
            (r#"int(" -2.9")"#, "-2"),
            (r#"int("ff", 16)"#, "255"),
            ("int(1e300)", "SCRIPT: 1e300 is not within the range of integers"),
            (r#"real("+1.25E-03")"#, "0.00125"),
            (r#"is_number("4 2")"#, "FALSE"),
            ("round(2.5)", "3"),
            ("round(9007199254740993)", "9007199254740993"),
            ("round(3.14159, 2)", "3.14"),
            ("round(-0.001, 1)", "0"),
            ("round(1250, -2)", "1300"),
            ("abs(-3)", "3"),
            (r#"min("10", 9.5)"#, "9.5"),
            (r#"max(["10", 9.5])"#, "10"),
            ("max([])", "FAILED: the list is empty"),
        ]);
    }

    #[test]
    fn random_reaches_both_ends_of_its_range() {
        let draw = |_| call("random", &[3.into()]).unwrap().to_int().unwrap();
        assert_eq!((0..500).map(draw).collect::<BTreeSet<_>>(), BTreeSet::from([1, 2, 3]));
    }

    #[test]
    fn a_time_is_given_in_seconds_up_to_a_limit() {
        check(&[
            (r#"seconds("1h30m")"#, "5400"),
            (r#"seconds("250ms", 60)"#, "0.25"),
            (r#"seconds("forever", 60)"#, "60"),
        ]);
    }
}
