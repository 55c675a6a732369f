//! Compiles `Let`, `Set` and `SetGlobal`, so that a value that is being extended is not copied.

use super::Emitter;
use crate::lang::expr::{Chain, Part};
use crate::lang::functions::{self, Body, HostFunction};
use crate::lang::statement::Parts;
use crate::lang::update::{Assignee, Assignment, NewValue};
use crate::lang::{Expr, Op, Operand, Operator, Variable};

impl Emitter {
    pub(super) fn let_(&mut self, mut parts: Parts) {
        let (variable, expr) = (parts.variable(), parts.value());
        if parts.values.is_empty() {
            return self.assign(variable, expr);
        }
        let keys = self.operands(parts.values);
        let op = match (&keys[..], self.new_value(expr, Some(variable))) {
            ([key], NewValue::Whole(value)) => Op::SetItem { variable, key: key.clone(), value },
            (_, value) => Op::Update(
                [Assignment { assignee: Assignee::Variable(variable, keys), value }].into(),
            ),
        };
        self.emit(op);
    }

    pub(super) fn set(&mut self, mut parts: Parts) {
        if let [variable] = parts.variables[..] {
            return self.assign(variable, parts.value());
        }
        let pairs: Vec<_> = parts.variables.into_iter().zip(parts.values).collect();
        if pairs.iter().any(|(variable, expr)| expr.may_edit(Some(*variable))) {
            let assignment = |(variable, expr)| Assignment {
                assignee: Assignee::Variable(variable, [].into()),
                value: self.new_value(expr, Some(variable)),
            };
            let assignments = pairs.into_iter().map(assignment).collect();
            self.emit(Op::Update(assignments));
            return;
        }
        // Every value is substituted before any is assigned.
        let substituted = |(variable, expr): (Variable, _)| match expr {
            Expr::Constant(value) => (variable, Operand::Constant(value)),
            other => (variable, self.evaluated(other)),
        };
        for (variable, from) in pairs.into_iter().map(substituted).collect::<Vec<_>>() {
            self.emit(Op::Move { into: variable.into(), from });
        }
    }

    pub(super) fn set_global(&mut self, mut parts: Parts) {
        let expr = parts.value();
        let assignee = Assignee::Global(self.operand(parts.value()));
        let value = self.new_value(expr, None);
        self.emit(Op::Update([Assignment { assignee, value }].into()));
    }

    fn assign(&mut self, variable: Variable, expr: Expr) {
        if !expr.may_edit(Some(variable)) {
            return self.evaluate(expr, variable.into());
        }
        let op = match self.new_value(expr, Some(variable)) {
            NewValue::Joined { base: Operand::Register(base), tail, as_text }
                if base == variable.into() =>
            {
                Op::Extend { as_text, variable, tail }
            }
            value => Op::Update(
                [Assignment { assignee: Assignee::Variable(variable, [].into()), value }].into(),
            ),
        };
        self.emit(op);
    }

    /// Evaluates `expr`, except for a last step that could be made in place in `variable`, or in a
    /// global if that is `None`.
    fn new_value(&mut self, expr: Expr, variable: Option<Variable>) -> NewValue {
        match expr {
            expr if !expr.may_edit(variable) => NewValue::Whole(self.operand(expr)),
            Expr::Chain(Chain { first, mut rest }) => {
                let (base, (_, second)) = (self.operand(*first), rest.remove(0));
                NewValue::Joined {
                    base,
                    tail: self.operand(Expr::chain(second, rest)),
                    as_text: false,
                }
            }
            Expr::Template(mut parts) => {
                let base = self.operand(parts.remove(0).into());
                let tail = match <[Part; 1]>::try_from(parts) {
                    Ok([only]) => only.into(),
                    Err(parts) => Expr::Template(parts),
                };
                NewValue::Joined { base, tail: self.operand(tail), as_text: true }
            }
            Expr::Call(function, arguments) => NewValue::Edited(function, self.operands(arguments)),
            other => NewValue::Whole(self.operand(other)),
        }
    }
}

impl Expr {
    /// Whether the last step could change in place a value that comes from `variable`, or from a
    /// global if that is `None`.
    fn may_edit(&self, variable: Option<Variable>) -> bool {
        let base = match self {
            Self::Chain(Chain { first, rest })
                if rest.iter().all(|(it, _)| *it == Operator::Join) =>
            {
                first
            }
            Self::Template(parts) if let [Part::Substituted(first), ..] = &parts[..] => first,
            Self::Call(function, arguments) if functions::in_place(function).is_some() => {
                &arguments[0]
            }
            _ => return false,
        };
        base.may_come_from(variable)
    }

    fn may_come_from(&self, variable: Option<Variable>) -> bool {
        match self {
            Self::Variable(own) => Some(*own) == variable,
            Self::Item(container, _) => container.may_come_from(variable),
            Self::Default(preferred, _) => preferred.may_come_from(variable),
            Self::Call(function, arguments) => match function.body {
                Body::HostFunction(HostFunction::Global) => variable.is_none(),
                _ => arguments.first().is_some_and(|first| first.may_come_from(variable)),
            },
            _ => false,
        }
    }
}
