//! Compiles the condition of an `Assert`, so that it keeps the values that it has compared.

use super::{Emitter, UNKNOWN};
use crate::base::fault::Result;
use crate::lang::parse::spelling;
use crate::lang::{Expr, List, Op, Operand, Operator, Register, Value};

/// A condition as it is shown when it is false, with the temporaries that hold its values.
#[derive(Debug)]
pub(crate) struct Explanation {
    /// The condition's text in the script.
    source: Value,
    truth: Operand,
    pieces: Vec<Piece>,
}

#[derive(Debug)]
enum Piece {
    Syntax(String),
    Value(Operand),
    /// One end of a range.
    Bound(Operand),
    /// The pieces after an `and` or an `or`, which were evaluated only if the flag is true.
    IfEvaluated(Operand, Vec<Piece>),
}

impl Explanation {
    /// Returns `TRUE`, or else a list: the source, and then the condition with its operands'
    /// values, in which text to be shown as it is alternates with values.
    pub fn evaluate(&self, mut take: impl FnMut(&Operand) -> Result<Value>) -> Result<Value> {
        let (mut items, mut syntax) = (vec![self.source.clone()], String::new());
        collect(&self.pieces, &mut take, &mut items, &mut syntax)?;
        if take(&self.truth)?.is_true() {
            return Ok(true.into());
        }
        List::of(items.into_iter().chain([syntax.into()])).map(Value::List)
    }
}

/// `syntax` holds the operators and brackets since the last value.
fn collect(
    pieces: &[Piece],
    take: &mut impl FnMut(&Operand) -> Result<Value>,
    items: &mut Vec<Value>,
    syntax: &mut String,
) -> Result<()> {
    for piece in pieces {
        match piece {
            Piece::Syntax(text) => *syntax += text,
            Piece::Value(value) => items.extend([std::mem::take(syntax).into(), take(value)?]),
            Piece::Bound(bound) => *syntax += &take(bound)?.to_int()?.to_string(),
            Piece::IfEvaluated(flag, pieces) => {
                if take(flag)?.is_true() {
                    collect(pieces, take, items, syntax)?;
                }
            }
        }
    }
    Ok(())
}

impl Emitter {
    pub(super) fn assertion(&mut self, condition: Expr, source: Value, into: Register) {
        let (truth, mut pieces) = (self.temporary(), Vec::new());
        self.explain(condition, truth, &mut pieces);
        let explanation = Box::new(Explanation { source, truth: Operand::Register(truth), pieces });
        self.emit(Op::Explain { into, explanation });
    }

    /// Evaluates each operand once, exactly as `If` would, and puts the outcome in `truth`.
    fn explain(&mut self, expr: Expr, truth: Register, pieces: &mut Vec<Piece>) {
        let syntax = |text: &str| Piece::Syntax(text.to_owned());
        let op = match expr {
            Expr::Chain(chain) if chain.is_logical() => {
                return self.explain_terms(chain.terms(), truth, pieces);
            }
            Expr::Chain(chain) if chain.last_operator().is_some_and(Operator::is_comparison) => {
                let (left, operator, right) = chain.split_last();
                let left = self.shown(left, Piece::Value, pieces);
                pieces.push(syntax(&format!(" {} ", spelling(operator))));
                match if operator == Operator::In { right.into_bounds() } else { Err(right) } {
                    Ok([first, last]) => {
                        let first = self.shown(first, Piece::Bound, pieces);
                        pieces.push(syntax(".."));
                        let last = self.shown(last, Piece::Bound, pieces);
                        Op::InRange { into: truth, operands: Box::new([left, first, last]) }
                    }
                    Err(right) => {
                        let right = self.shown(right, Piece::Value, pieces);
                        Op::Binary { operator, into: truth, left, right }
                    }
                }
            }
            Expr::Not(operand) => {
                pieces.push(syntax("not ("));
                self.explain(*operand, truth, pieces);
                pieces.push(syntax(")"));
                let apply = |value: &Value| Ok((!value.is_true()).into());
                Op::Unary { into: truth, apply, operand: Operand::Register(truth) }
            }
            Expr::Call(function, arguments) if !arguments.is_empty() => {
                pieces.push(syntax(function.name));
                let argument = |(index, argument)| {
                    pieces.push(syntax(if index == 0 { "(" } else { ", " }));
                    Expr::Compiled(self.shown(argument, Piece::Value, pieces))
                };
                let arguments = arguments.into_iter().enumerate().map(argument).collect();
                pieces.push(syntax(")"));
                return self.evaluate(Expr::Call(function, arguments), truth);
            }
            other => Op::Move { into: truth, from: self.shown(other, Piece::Value, pieces) },
        };
        self.emit(op);
    }

    fn explain_terms(
        &mut self,
        terms: Vec<(Expr, Option<Operator>)>,
        truth: Register,
        pieces: &mut Vec<Piece>,
    ) {
        let mut previous = None;
        for (term, next) in terms {
            let Some(operator) = std::mem::replace(&mut previous, next) else {
                self.explain(term, truth, pieces);
                continue;
            };
            let (is_evaluated, copy) = (self.temporary(), self.temporary());
            self.emit(Op::Move { into: is_evaluated, from: Operand::Constant(false.into()) });
            self.emit(Op::Copy { into: copy, from: Operand::Register(truth) });
            let (when, condition) = (operator == Operator::Or, Operand::Register(copy));
            let decided = self.emit(Op::Branch { when, condition, to: UNKNOWN });
            self.emit(Op::Move { into: is_evaluated, from: Operand::Constant(true.into()) });
            let mut own = vec![Piece::Syntax(format!(" {} ", spelling(operator)))];
            self.explain(term, truth, &mut own);
            pieces.push(Piece::IfEvaluated(Operand::Register(is_evaluated), own));
            self.patch([decided]);
        }
    }

    /// Evaluates `expr` into a temporary that is kept for the explanation, and returns a copy.
    fn shown(
        &mut self,
        expr: Expr,
        piece: fn(Operand) -> Piece,
        pieces: &mut Vec<Piece>,
    ) -> Operand {
        let (kept, copy) = (self.evaluated(expr), self.temporary());
        self.emit(Op::Copy { into: copy, from: kept.clone() });
        pieces.push(piece(kept));
        Operand::Register(copy)
    }
}
