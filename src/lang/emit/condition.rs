//! Compiles expressions for their truth, as jumps.

use super::{Emitter, Jumps, UNKNOWN};
use crate::lang::{Expr, Op, Operand, Operator, Register};

impl Emitter {
    /// Jumps if the truth of `expr` is `when`, and otherwise goes on. Returns the jumps.
    pub fn branch(&mut self, expr: Expr, when: bool) -> Jumps {
        self.with_temporaries(|this| match expr {
            Expr::Not(operand) => this.branch(*operand, !when),
            Expr::Chain(chain) if chain.is_logical() => this.short_circuit(chain.terms(), when),
            Expr::Chain(chain)
                if chain
                    .last_operator()
                    .is_some_and(|it| it.is_comparison() && it != Operator::In) =>
            {
                let (left, operator, right) = chain.split_last();
                let (left, right) = (this.operand(left), this.operand(right));
                vec![this.emit(Op::Compare { operator, when, left, right, to: UNKNOWN })]
            }
            other => {
                let condition = this.operand(other);
                vec![this.emit(Op::Branch { when, condition, to: UNKNOWN })]
            }
        })
    }

    /// Compiles terms that are each followed by `and` or `or`. No `and` comes after an `or`, because
    /// it would have become part of the next term.
    fn short_circuit(&mut self, terms: Vec<(Expr, Option<Operator>)>, when: bool) -> Jumps {
        let (mut if_true, mut if_false, mut last) = (Jumps::new(), Jumps::new(), Jumps::new());
        for (term, operator) in terms {
            match operator {
                Some(Operator::And) => if_false.extend(self.branch(term, false)),
                Some(_) => {
                    if_true.extend(self.branch(term, true));
                    self.patch(if_false.drain(..));
                }
                None => last = self.branch(term, when),
            }
        }
        let (taken, not_taken) = if when { (if_true, if_false) } else { (if_false, if_true) };
        self.patch(not_taken);
        last.extend(taken);
        last
    }

    /// Puts `TRUE` or `FALSE` in `into`.
    pub(super) fn truth(&mut self, expr: Expr, into: Register) {
        let if_false = self.branch(expr, false);
        self.emit(Op::Move { into, from: Operand::Constant(true.into()) });
        let done = self.emit(Op::Goto { to: UNKNOWN });
        self.patch(if_false);
        self.emit(Op::Move { into, from: Operand::Constant(false.into()) });
        self.patch([done]);
    }
}
