//! Evaluates the condition of an `Assert`, and keeps the values that it has compared.

use super::eval::chain;
use super::expr::{Expr, Operator};
use super::parse::spelling;
use super::{EvalContext, List, Value, operators};
use crate::base::fault::Result;

/// A condition, and its text in the script.
#[derive(Debug)]
pub(crate) struct Assertion {
    pub condition: Expr,
    pub source: Value,
}

impl Assertion {
    /// Returns `TRUE`, or else a list: the source, and then the condition with its operands'
    /// values, in which text to be shown as it is alternates with values.
    pub(super) fn evaluate(&self, context: &mut impl EvalContext) -> Result<Value> {
        let mut explanation = Explanation::default();
        if explanation.condition(&self.condition, context)? {
            return Ok(true.into());
        }
        let Explanation { items, syntax } = explanation;
        let items = [self.source.clone()].into_iter().chain(items).chain([syntax.into()]);
        List::of(items).map(Value::List)
    }
}

#[derive(Default)]
struct Explanation {
    items: Vec<Value>,
    /// The operators and brackets since the last value.
    syntax: String,
}

impl Explanation {
    fn show(&mut self, value: &Value) {
        self.items.extend([std::mem::take(&mut self.syntax).into(), value.clone()]);
    }

    /// Evaluates each operand once, exactly as `If` would.
    fn condition(&mut self, expr: &Expr, context: &mut impl EvalContext) -> Result<bool> {
        match expr {
            Expr::Chain(first, rest) => self.logical_chain(first, rest, context),
            Expr::Not(operand) => {
                self.syntax += "not (";
                let is_true = self.condition(operand, context)?;
                self.syntax += ")";
                Ok(!is_true)
            }
            Expr::Call(function, arguments) if !arguments.is_empty() => {
                let arguments = Expr::evaluate_all(arguments, context)?;
                self.syntax += function.name;
                for (index, argument) in arguments.iter().enumerate() {
                    self.syntax += if index == 0 { "(" } else { ", " };
                    self.show(argument);
                }
                self.syntax += ")";
                let arguments = arguments.iter().cloned().map(Expr::Constant).collect();
                Ok(Expr::Call(function, arguments).evaluate(context)?.is_true())
            }
            other => {
                other.evaluate(context).inspect(|value| self.show(value)).map(|it| it.is_true())
            }
        }
    }

    fn logical_chain(
        &mut self,
        first: &Expr,
        rest: &[(Operator, Expr)],
        context: &mut impl EvalContext,
    ) -> Result<bool> {
        let is_logical = |(operator, _): &(_, _)| matches!(operator, Operator::And | Operator::Or);
        let (head, tail) = rest.split_at(rest.iter().position(is_logical).unwrap_or(rest.len()));
        let mut is_true = self.comparison(first, head, context)?;
        for (operator, operand) in tail {
            if is_true == (*operator == Operator::And) {
                self.syntax += &format!(" {} ", spelling(*operator));
                is_true = self.condition(operand, context)?;
            }
        }
        Ok(is_true)
    }

    fn comparison(
        &mut self,
        first: &Expr,
        rest: &[(Operator, Expr)],
        context: &mut impl EvalContext,
    ) -> Result<bool> {
        let Some(((operator, operand), before)) = rest.split_last() else {
            return self.condition(first, context);
        };
        if !operator.is_comparison() {
            let value = chain(first, rest, context)?;
            self.show(&value);
            return Ok(value.is_true());
        }
        let left = chain(first, before, context)?;
        self.show(&left);
        self.syntax += &format!(" {} ", spelling(*operator));
        if *operator == Operator::In
            && let Some(range) = operand.bounds(context)?
        {
            self.syntax += &format!("{}..{}", range.start(), range.end());
            return Ok(left.to_int().is_ok_and(|number| range.contains(&number)));
        }
        let right = operand.evaluate(context)?;
        self.show(&right);
        Ok(operators::apply(*operator, left, &right)?.is_true())
    }
}
