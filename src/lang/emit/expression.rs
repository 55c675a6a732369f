//! Compiles expressions for their values.

use super::{Emitter, Jumps, UNKNOWN};
use crate::lang::expr::{Chain, Part};
use crate::lang::functions::Body;
use crate::lang::template::{RegexTemplate, without_wildcards};
use crate::lang::{
    Bank, Builtin, Expr, List, Map, Op, Operand, Operator, Register, Value, operators,
};

/// Where the code continues if a value turns out to be missing.
struct Fallback {
    jumps: Jumps,
    /// Whether `??` supplies a default. Otherwise only a function that has no value jumps, and
    /// anything else that is missing is an error.
    is_default: bool,
}

impl Emitter {
    /// Returns where the value of `expr` is. A variable, an argument or a constant needs no code.
    pub fn operand(&mut self, expr: Expr) -> Operand {
        expr.into_operand().unwrap_or_else(|expr| self.evaluated(expr))
    }

    pub fn operands(&mut self, exprs: impl IntoIterator<Item = Expr>) -> Box<[Operand]> {
        exprs.into_iter().map(|expr| self.operand(expr)).collect()
    }

    /// Evaluates `expr` now, into a new temporary.
    pub(super) fn evaluated(&mut self, expr: Expr) -> Operand {
        let into = self.temporary();
        self.evaluate(expr, into);
        Operand::Register(into)
    }

    /// Puts the value of `expr` in `into`. A variable is written only once nothing is left to read.
    pub(super) fn evaluate(&mut self, expr: Expr, into: Register) {
        self.with_temporaries(|this| match expr.into_operand() {
            Ok(from) => _ = this.emit(Op::Move { into, from }),
            Err(expr) => this.compute(expr, into),
        });
    }

    fn compute(&mut self, expr: Expr, into: Register) {
        let op = match expr {
            Expr::Chain(chain) if !chain.is_logical() => return self.chain(chain, into),
            Expr::Chain(_) | Expr::Not(_) => return self.truth(expr, into),
            Expr::Assertion(condition, source) => return self.assertion(*condition, source, into),
            Expr::Negate(operand) => {
                Op::Unary { into, apply: operators::negate, operand: self.operand(*operand) }
            }
            Expr::WithoutWildcards(operand) => {
                Op::Unary { into, apply: without_wildcards, operand: self.operand(*operand) }
            }
            Expr::List(items) => Op::List { into, items: self.operands(items) },
            Expr::Map(entries) => {
                let entry = |(key, value)| [self.operand(key), self.operand(value)];
                Op::Map { into, entries: entries.into_iter().map(entry).collect() }
            }
            Expr::Template(parts) => {
                Op::Template { into, parts: self.operands(parts.into_iter().map(Expr::from)) }
            }
            Expr::Regex(parts) => {
                let part = |part| match part {
                    Part::Written(bytes) => Part::Written(bytes),
                    Part::Substituted(expr) => Part::Substituted(self.operand(expr)),
                };
                let parts = parts.into_iter().map(part).collect();
                Op::Regex { into, template: Box::new(RegexTemplate::new(parts)) }
            }
            lookup => return self.look_up_or_blank(lookup, into),
        };
        self.emit(op);
    }

    /// Returns `into` if it is a temporary, and otherwise a new one.
    fn scratch_for(&mut self, into: Register) -> Register {
        if into.bank == Bank::Temporaries { into } else { self.temporary() }
    }

    fn chain(&mut self, Chain { first, rest }: Chain, into: Register) {
        let (scratch, count) = (self.scratch_for(into), rest.len());
        let mut left = self.operand_in(*first, scratch);
        for (index, (operator, right)) in rest.into_iter().enumerate() {
            let into = if index + 1 == count { into } else { scratch };
            self.with_temporaries(|this| this.operation(operator, left, right, into));
            left = Operand::Register(into);
        }
    }

    fn operand_in(&mut self, expr: Expr, scratch: Register) -> Operand {
        expr.into_operand().unwrap_or_else(|expr| {
            self.evaluate(expr, scratch);
            Operand::Register(scratch)
        })
    }

    pub(super) fn operation(
        &mut self,
        operator: Operator,
        left: Operand,
        right: Expr,
        into: Register,
    ) {
        let right = if operator == Operator::In { right.into_bounds() } else { Err(right) };
        let op = match right {
            Ok([first, last]) => Op::InRange {
                into,
                operands: Box::new([left, self.operand(first), self.operand(last)]),
            },
            Err(right) => Op::Binary { operator, into, left, right: self.operand(right) },
        };
        self.emit(op);
    }

    /// Compiles an item, a call or a `??`. A function that has no value gives empty text.
    fn look_up_or_blank(&mut self, expr: Expr, into: Register) {
        let mut fallback = Fallback { jumps: Jumps::new(), is_default: false };
        self.look_up(expr, into, &mut fallback);
        if !fallback.jumps.is_empty() {
            let found = self.emit(Op::Goto { to: UNKNOWN });
            self.patch(fallback.jumps);
            self.emit(Op::Move { into, from: Operand::Constant("".into()) });
            self.patch([found]);
        }
    }

    /// Like [`Self::evaluate`], but jumps to `fallback` if the value is missing.
    fn look_up(&mut self, expr: Expr, into: Register, fallback: &mut Fallback) {
        let is_optional = fallback.is_default;
        match expr {
            Expr::Item(container, keys) => {
                let (scratch, count) = (self.scratch_for(into), keys.len());
                let mut container = self.look_up_operand(*container, scratch, fallback);
                for (index, key) in keys.into_iter().enumerate() {
                    let into = if index + 1 == count && !is_optional { into } else { scratch };
                    let key = self.with_temporaries(|this| this.operand(key));
                    self.emit(Op::Item { is_optional, into, container, key });
                    container = Operand::Register(into);
                    if is_optional {
                        self.fall_back_if_unset(&container, fallback);
                    }
                }
                if is_optional && scratch != into {
                    self.emit(Op::Move { into, from: container });
                }
            }
            Expr::Call(function, arguments) => {
                let may_be_unset =
                    matches!(function.body, Body::HostFunction(it) if it.may_be_unset());
                let scratch = if may_be_unset { self.scratch_for(into) } else { into };
                let arguments = self.with_temporaries(|this| this.operands(arguments));
                self.emit(Op::Function { is_optional, into: scratch, function, arguments });
                if may_be_unset {
                    self.fall_back_if_unset(&Operand::Register(scratch), fallback);
                }
                if scratch != into {
                    self.emit(Op::Move { into, from: Operand::Register(scratch) });
                }
            }
            Expr::Default(preferred, otherwise) => {
                let mut missing = Fallback { jumps: Jumps::new(), is_default: true };
                self.look_up(*preferred, into, &mut missing);
                let found = self.emit(Op::Goto { to: UNKNOWN });
                self.patch(missing.jumps);
                self.look_up(*otherwise, into, fallback);
                self.patch([found]);
            }
            Expr::Variable(variable) if variable == Builtin::Args.into() => {
                self.emit(Op::CollectArguments);
                self.look_up(Expr::Compiled(Operand::Register(variable.into())), into, fallback);
            }
            Expr::Variable(_) | Expr::Argument(_) | Expr::Compiled(_) => {
                let from = self.look_up_operand(expr, into, fallback);
                self.emit(Op::Move { into, from });
            }
            other => self.evaluate(other, into),
        }
    }

    fn look_up_operand(
        &mut self,
        expr: Expr,
        scratch: Register,
        fallback: &mut Fallback,
    ) -> Operand {
        match expr.into_operand() {
            Ok(operand) if fallback.is_default => {
                self.fall_back_if_unset(&operand, fallback);
                operand
            }
            Ok(operand) => operand,
            Err(expr) => {
                self.look_up(expr, scratch, fallback);
                Operand::Register(scratch)
            }
        }
    }

    fn fall_back_if_unset(&mut self, operand: &Operand, fallback: &mut Fallback) {
        fallback.jumps.push(self.emit(Op::IfUnset { operand: operand.clone(), to: UNKNOWN }));
    }
}

impl Expr {
    /// Returns the operand for an expression that needs no instruction, or else the expression.
    pub(super) fn into_operand(self) -> Result<Operand, Self> {
        match self {
            Self::Constant(value) => Ok(Operand::Constant(value)),
            Self::Variable(variable) if variable != Builtin::Args.into() => {
                Ok(Operand::Register(variable.into()))
            }
            Self::Compiled(operand) => Ok(operand),
            Self::Argument(number) => Ok(Operand::Argument(number)),
            other => other.folded().map(Operand::Constant).ok_or(other),
        }
    }

    /// Returns the value of a list of constants, or of an empty map.
    fn folded(&self) -> Option<Value> {
        match self {
            Self::List(items) => {
                let items: Option<Vec<_>> =
                    items.iter().map(|item| item.constant().cloned()).collect();
                List::of(items?).ok().map(Value::List)
            }
            Self::Map(entries) if entries.is_empty() => Some(Map::new().into()),
            _ => None,
        }
    }
}
