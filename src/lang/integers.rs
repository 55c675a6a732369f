//! A short cut for expressions of integers alone, which builds no values.
//!
//! It has no effects and never fails, so on `None` the expression is simply evaluated in full.

use super::expr::{Expr, Operator};
use super::operators::{combine_integers, compare_integers};
use super::{Surroundings, Value};

impl Expr {
    #[inline(always)]
    pub(crate) fn as_integer(&self, around: &impl Surroundings) -> Option<i64> {
        let value = match self {
            Self::Variable(variable) => around.read(*variable)?,
            Self::Constant(value) => value,
            Self::Chain(first, rest) => return chain(first, rest, around),
            _ => return None,
        };
        if let Value::Int(integer) = value { Some(*integer) } else { None }
    }

    #[inline(always)]
    pub(crate) fn as_comparison(&self, around: &impl Surroundings) -> Option<bool> {
        let Self::Chain(first, rest) = self else { return None };
        let ((operator, right), before) = rest.split_last()?;
        let left = if before.is_empty() {
            first.as_integer(around)?
        } else {
            chain(first, before, around)?
        };
        compare_integers(*operator, left, right.as_integer(around)?)
    }
}

fn chain(first: &Expr, rest: &[(Operator, Expr)], around: &impl Surroundings) -> Option<i64> {
    let mut left = first.as_integer(around)?;
    for (operator, operand) in rest {
        left = combine_integers(*operator, left, operand.as_integer(around)?)?;
    }
    Some(left)
}
