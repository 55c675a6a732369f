//! A fast path for expressions of integers only, which builds no values.
//!
//! It has no side effects and never fails, so after `None` the expression is simply evaluated in
//! full.

use super::expr::{Expr, Operator};
use super::operators::{combine_integers, compare_integers};
use super::{Value, VariableSource};

impl Expr {
    #[inline(always)]
    pub(crate) fn as_integer(&self, context: &impl VariableSource) -> Option<i64> {
        let value = match self {
            Self::Variable(variable) => context.read(*variable)?,
            Self::Constant(value) => value,
            Self::Chain(first, rest) => return chain(first, rest, context),
            _ => return None,
        };
        if let Value::Int(integer) = value { Some(*integer) } else { None }
    }

    #[inline(always)]
    pub(crate) fn as_comparison(&self, context: &impl VariableSource) -> Option<bool> {
        let Self::Chain(first, rest) = self else { return None };
        let ((operator, right), before) = rest.split_last()?;
        let left = if before.is_empty() {
            first.as_integer(context)?
        } else {
            chain(first, before, context)?
        };
        compare_integers(*operator, left, right.as_integer(context)?)
    }
}

fn chain(first: &Expr, rest: &[(Operator, Expr)], context: &impl VariableSource) -> Option<i64> {
    let mut left = first.as_integer(context)?;
    for (operator, operand) in rest {
        left = combine_integers(*operator, left, operand.as_integer(context)?)?;
    }
    Some(left)
}
