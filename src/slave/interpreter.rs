//! The instruction loop. It leaves its synchronous core only to wait, or to let others run.

use std::sync::Arc;

use super::command::Action;
use super::context::{Cleanup, Entry, Retry};
use super::order::Order;
use super::{Label, Script, Table, Wpi};
use crate::base::fault::Result;
use crate::base::time::Time;
use crate::lang::{
    Address, Expr, Instruction, List, Op, Place, Sequence, Statement, Surroundings, Target, Value,
    Variable, join_onto,
};

/// Quick instructions between two yields: some tens of microseconds.
pub(super) const BUDGET: usize = 4096;
/// What any other instruction costs, in quick ones.
const FULL_COST: usize = 4;
/// What a command costs beyond that.
const COMMAND_COST: usize = 32;

/// Why the core has been left.
enum Break {
    Tired,
    Command(Order),
    OpenLine,
    /// The instruction runs again afterwards, and unwinds further.
    Cleanup(Cleanup),
    Return(Option<Value>),
    FarJump(Label),
    FarCall(Label, List),
}

impl Wpi {
    /// Runs until the subroutine whose frame lies on `floor` returns.
    pub(super) async fn interpret(&mut self, floor: usize) -> Result<Option<Value>> {
        let runtime = self.runtime.clone();
        loop {
            let script = self.script.shared();
            let reason = self.run_core(&script, runtime.table());
            let is_unwinding = matches!(reason, Ok(Break::Return(_) | Break::Cleanup(_)));
            let outcome = match reason {
                Ok(Break::Return(value)) => match self.leave_subroutine().await {
                    Ok(()) if self.context.len() <= floor => return Ok(value),
                    Ok(()) => {
                        self.set_result(value);
                        self.address += 1;
                        Ok(())
                    }
                    Err(failure) => Err(failure),
                },
                Ok(Break::Tired) => {
                    self.announce(None);
                    self.breathe().await
                }
                Ok(Break::Command(order)) => {
                    self.run_waiting(order).await.map(|()| self.address += 1)
                }
                Ok(Break::OpenLine) => Box::pin(self.line()).await.map(|_| self.address += 1),
                Ok(Break::Cleanup(cleanup)) => self.clean_up(cleanup).await,
                Ok(Break::FarJump(label)) => Box::pin(self.jump_far(&label)).await,
                Ok(Break::FarCall(label, arguments)) => {
                    Box::pin(self.call_far(&label, arguments)).await
                }
                Err(failure) => Err(failure),
            };
            if let Err(failure) = outcome {
                Box::pin(self.recover(failure, is_unwinding, floor)).await?;
            }
        }
    }

    async fn run_waiting(&mut self, order: Order) -> Result<()> {
        self.forget_stale_abort();
        let outcome = self.execute(order).await;
        if self.trace && self.bounds.tellers_gone.is_empty() {
            self.trace_match();
        }
        outcome
    }

    /// Keeps the address and the budget in registers for as long as nothing else needs them.
    #[inline(never)]
    fn run_core(&mut self, script: &Arc<Script>, table: &Table) -> Result<Break> {
        let watched = self.trace || !self.deny.is_empty();
        let instructions = &script.program.instructions[..];
        loop {
            let (mut address, mut budget) = (self.address, self.budget);
            // The compiler ends every program with a Return, and makes no address beyond it.
            while budget > 0
                && !watched
                && let Some(next) = self.run_quickly(&instructions[address].op, address)
            {
                (address, budget) = (next, budget - 1);
            }
            (self.address, self.budget) = (address, budget.saturating_sub(FULL_COST));
            if budget == 0 {
                return Ok(Break::Tired);
            }
            if watched {
                self.watch(&instructions[address], table)?;
            }
            if let Some(reason) = self.run_in_full(&instructions[address].op, script, table)? {
                return Ok(reason);
            }
        }
    }

    /// Runs the instructions of a counting loop, and gives the next address. `None` has done nothing.
    #[inline(always)]
    fn run_quickly(&mut self, op: &Op, address: Address) -> Option<Address> {
        match op {
            Op::Assign(variable, expr) => {
                let integer = expr.as_integer(self)?;
                self.variables.set_integer(*variable, integer);
            }
            Op::Branch { condition, otherwise } => {
                if !condition.as_comparison(self)? {
                    return Some(*otherwise);
                }
            }
            Op::Goto { to, depth } => {
                return (self.depth == *depth
                    || self.depth == depth + 1 && self.leave_bare_scope())
                .then_some(*to);
            }
            Op::Enter if self.has_context_room() => self.enter_scope(),
            Op::Next { variable, .. } if self.has_context_room() => {
                let Entry::Each(Sequence::Range(range)) = self.context.last_mut()? else {
                    return None;
                };
                let integer = range.next()?;
                self.variables.set_integer(*variable, integer);
                self.enter_scope();
            }
            _ => return None,
        }
        Some(address + 1)
    }

    /// Runs any instruction, and moves the address on.
    #[inline(never)]
    fn run_in_full(
        &mut self,
        op: &Op,
        script: &Arc<Script>,
        table: &Table,
    ) -> Result<Option<Break>> {
        let far =
            |target: &Arc<Target>| Label { origin: Some(script.clone()), target: target.clone() };
        match op {
            Op::Assign(variable, expr) => {
                let value = expr.evaluate(self)?;
                self.variables.set(*variable, value)?;
            }
            Op::Branch { condition, otherwise } => {
                self.address =
                    if condition.evaluate(self)?.is_true() { self.address + 1 } else { *otherwise };
                return Ok(None);
            }
            Op::Goto { to, depth } => return Ok(self.go_to(*to, *depth).map(Break::Cleanup)),
            Op::Enter => self.push_mark(Entry::Scope)?,
            Op::Next { variable, done } => return self.next_turn(*variable, *done).map(|()| None),
            Op::Command(statement) => {
                if let Some(order) = self.run_command(statement, script, table)? {
                    return Ok(Some(Break::Command(order)));
                }
            }
            Op::Jump { when_ok_is, target }
                if when_ok_is.is_none_or(|wanted| wanted == self.is_ok()) =>
            {
                return Ok(match target.place.get() {
                    Some(place) => self.jump(*place).map(Break::Cleanup),
                    None => Some(Break::FarJump(far(target))),
                });
            }
            Op::Call { target, arguments } => {
                let arguments = Expr::evaluate_all(arguments, self)?;
                return Ok(match target.place.get() {
                    Some(place) => self.enter(None, *place, arguments).map(|()| None)?,
                    None => Some(Break::FarCall(far(target), arguments)),
                });
            }
            Op::Return(value) => {
                return Ok(Some(Break::Return(
                    value.as_ref().map(|value| value.evaluate(self)).transpose()?,
                )));
            }
            Op::OpenLine => return Ok(Some(Break::OpenLine)),
            Op::Extend(variable, tails) => self.extend(*variable, tails)?,
            Op::Each(expr) => {
                let sequence = expr.sequence(self)?;
                self.check_context_room()?;
                self.variables.charge(sequence.weight())?;
                self.push_mark(Entry::Each(sequence))?;
            }
            Op::Retry { count, pause } => self.begin_retry(count, pause.as_deref())?,
            Op::Try { resume } => self.push(Entry::Try { resume: *resume })?,
            Op::Capture(variable) => {
                self.push(Entry::Capture(*variable))?;
                self.begin_capture();
            }
            Op::Unwrap => self.unwrap_command(),
            Op::Jump { .. } => {}
        }
        self.address += 1;
        Ok(None)
    }

    /// Runs a command that never waits, and hands back one that does.
    fn run_command(
        &mut self,
        statement: &Statement,
        script: &Arc<Script>,
        table: &Table,
    ) -> Result<Option<Order>> {
        self.budget = self.budget.saturating_sub(COMMAND_COST);
        self.check_going()?;
        let order = self.prepare(statement, Some(script), table)?;
        match table.row(order.token).action_for(&order.args) {
            Action::Immediate(run) | Action::InTurn(run) => run(self, order.args).map(|()| None),
            Action::Waiting(_) | Action::Compiled => Ok(Some(order)),
        }
    }

    #[cold]
    fn watch(&mut self, instruction: &Instruction, table: &Table) -> Result<()> {
        if self.trace {
            self.trace_instruction(instruction);
        }
        self.deny.check(instruction.token, table)
    }

    /// Unwinds to `depth` and goes to `address`, unless a clean-up has to run first.
    fn go_to(&mut self, address: Address, depth: usize) -> Option<Cleanup> {
        while self.depth > depth {
            if let Some(cleanup) = self.pop() {
                return Some(cleanup);
            }
        }
        self.address = address;
        None
    }

    /// Like [`Self::go_to`], after the jump's own `Try` or `Capture` has ended.
    pub(super) fn jump(&mut self, place: Place) -> Option<Cleanup> {
        while matches!(self.context.last(), Some(Entry::Try { .. } | Entry::Capture(_))) {
            self.unwrap_command();
        }
        self.go_to(place.address, place.depth)
    }

    fn next_turn(&mut self, variable: Variable, done: Address) -> Result<()> {
        if let Some(Entry::Each(sequence)) = self.context.last_mut()
            && let Some(item) = sequence.next()
        {
            self.variables.set(variable, item)?;
            self.push_mark(Entry::Scope)?;
            self.address += 1;
        } else {
            self.address = done;
        }
        Ok(())
    }

    fn extend(&mut self, variable: Variable, tails: &[Expr]) -> Result<()> {
        if self.variables.get(variable).is_none() {
            return Err(self.unset(variable));
        }
        for tail in Expr::evaluate_all(tails, self)?.iter() {
            self.spend(tail.weight());
            self.variables.update(variable, tail.weight(), |whole| {
                whole.as_mut().map_or(Ok(()), |whole| join_onto(whole, tail))
            })?;
        }
        Ok(())
    }

    fn begin_retry(&mut self, count: &Expr, pause: Option<&Expr>) -> Result<()> {
        let retry = Retry {
            tries_left: retry_count(&count.evaluate(self)?)? - 1,
            pause: pause.map_or(Ok(Time::seconds(0)), |pause| pause.evaluate(self)?.to_time())?,
            again: self.address + 1,
        };
        self.push_mark(Entry::Retry(retry))
    }
}

/// How many tries a `Retry` has in all.
pub(crate) fn retry_count(value: &Value) -> Result<u64> {
    value.to_int_in(1.., "a count of 1 or more")
}
