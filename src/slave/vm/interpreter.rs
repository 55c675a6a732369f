//! The instruction loop. It runs synchronously, and awaits only to wait or to yield.

use std::sync::Arc;

use super::Vm;
use super::context::{Cleanup, Entry, Retry};
use super::file_calls::{FileCall, FileCalls};
use super::invocation::Invocation;
use crate::base::fault::Result;
use crate::base::time::Time;
use crate::lang::{
    Address, Assignee, Expr, Instruction, List, Op, Place, Sequence, Statement, Target, Value,
    Variable,
};
use crate::slave::table::command::Action;
use crate::slave::{Label, Script, Table, Wpi};

/// The number of fast-path instructions between two yields, which takes some tens of microseconds.
pub(in crate::slave) const BUDGET: usize = 4096;
/// The cost of any other instruction, in fast-path instructions.
const FULL_COST: usize = 4;
/// The additional cost of a command.
const COMMAND_COST: usize = 32;

/// Why the synchronous loop returned.
enum Suspend {
    BudgetExhausted,
    Command(Invocation),
    ReadSignals,
    /// The instruction runs again with the answer, after the answers to its earlier calls.
    FileCall(FileCall, Vec<Value>),
    /// The instruction runs again after the clean-up, and then unwinds further.
    Cleanup(Cleanup),
    Return(Option<Value>),
    FarJump(Label),
    FarCall(Label, List),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum OnReturn {
    EndScope,
    KeepScope,
}

impl Wpi {
    /// Runs until the subroutine whose frame is at index `floor` of the context stack returns.
    pub(super) async fn interpret(
        &mut self,
        floor: usize,
        on_return: OnReturn,
    ) -> Result<Option<Value>> {
        let kept_call = (on_return == OnReturn::KeepScope).then_some(self.vm.calls);
        let (runtime, mut answers) = (self.runtime.clone(), Vec::new());
        loop {
            let script = self.vm.script.shared();
            self.vm.file_calls = FileCalls {
                can_rerun: true,
                answers: std::mem::take(&mut answers),
                ..FileCalls::default()
            };
            let mut reason = self.run_synchronously(&script, runtime.table());
            let calls = std::mem::take(&mut self.vm.file_calls);
            if let Some(call) = calls.wanted {
                reason = Ok(Suspend::FileCall(call, calls.answers));
            }
            let is_unwinding = matches!(reason, Ok(Suspend::Return(_) | Suspend::Cleanup(_)));
            let outcome = match reason {
                Ok(Suspend::Return(value)) if kept_call == Some(self.vm.calls) => return Ok(value),
                Ok(Suspend::Return(value)) => match self.leave_subroutine().await {
                    Ok(()) if self.vm.context.len() <= floor => return Ok(value),
                    Ok(()) => {
                        self.set_result(value);
                        self.vm.address += 1;
                        Ok(())
                    }
                    Err(failure) => Err(failure),
                },
                Ok(Suspend::BudgetExhausted) => {
                    self.announce(None);
                    self.yield_now().await
                }
                Ok(Suspend::Command(invocation)) => {
                    self.run_waiting(invocation).await.map(|()| self.vm.address += 1)
                }
                Ok(Suspend::ReadSignals) => {
                    Box::pin(self.read_signals()).await.map(|()| self.vm.address += 1)
                }
                Ok(Suspend::FileCall(call, earlier)) => {
                    let answer = Box::pin(self.make_file_call(call)).await;
                    // The budget must not run out before the instruction has used the answers.
                    self.vm.budget = BUDGET;
                    answer.map(|answer| answers = earlier.into_iter().chain([answer]).collect())
                }
                Ok(Suspend::Cleanup(cleanup)) => self.clean_up(cleanup).await,
                Ok(Suspend::FarJump(label)) => Box::pin(self.jump_far(&label)).await,
                Ok(Suspend::FarCall(label, arguments)) => {
                    Box::pin(self.call_far(&label, arguments)).await
                }
                Err(failure) => Err(failure),
            };
            if let Err(failure) = outcome {
                Box::pin(self.recover(failure, is_unwinding, floor)).await?;
            }
        }
    }

    async fn run_waiting(&mut self, invocation: Invocation) -> Result<()> {
        self.forget_stale_abort();
        let outcome = self.execute(invocation).await;
        if self.output.trace && self.vm.interrupts.request_cancellations.is_empty() {
            self.trace_match();
        }
        outcome
    }

    /// The synchronous loop. It keeps the address and the budget in registers while it stays on the
    /// fast path.
    #[inline(never)]
    fn run_synchronously(&mut self, script: &Arc<Script>, table: &Table) -> Result<Suspend> {
        let is_checked = self.output.trace || !self.deny.is_empty();
        let instructions = &script.program.instructions[..];
        loop {
            let (mut address, mut budget) = (self.vm.address, self.vm.budget);
            // The compiler ends every program with a Return, so the address is always in range.
            while budget > 0
                && !is_checked
                && let Some(next) = self.vm.run_fast_path(&instructions[address].op, address)
            {
                (address, budget) = (next, budget - 1);
            }
            (self.vm.address, self.vm.budget) = (address, budget.saturating_sub(FULL_COST));
            if budget == 0 {
                return Ok(Suspend::BudgetExhausted);
            }
            let is_rerun = !self.vm.file_calls.answers.is_empty();
            if is_checked && !is_rerun {
                self.trace_and_check(&instructions[address], table)?;
            }
            if let Some(reason) = self.run_instruction(&instructions[address].op, script, table)? {
                return Ok(reason);
            }
            if is_rerun {
                self.vm.file_calls = FileCalls { can_rerun: true, ..FileCalls::default() };
            }
        }
    }

    /// Runs any instruction, and advances the address.
    #[inline(never)]
    fn run_instruction(
        &mut self,
        op: &Op,
        script: &Arc<Script>,
        table: &Table,
    ) -> Result<Option<Suspend>> {
        let far =
            |target: &Arc<Target>| Label { origin: Some(script.clone()), target: target.clone() };
        match op {
            Op::Assign(variable, expr) => {
                let value = expr.evaluate(self)?;
                self.vm.variables.set(*variable, value)?;
            }
            Op::Branch { condition, otherwise } => {
                self.vm.address = if condition.evaluate(self)?.is_true() {
                    self.vm.address + 1
                } else {
                    *otherwise
                };
                return Ok(None);
            }
            Op::Goto { to, depth } => return Ok(self.vm.go_to(*to, *depth).map(Suspend::Cleanup)),
            Op::Enter => self.vm.push_block(Entry::Scope)?,
            Op::Next { variable, done } => {
                return self.vm.next_iteration(*variable, *done).map(|()| None);
            }
            Op::Command(statement) => {
                if let Some(invocation) = self.run_command(statement, script, table)? {
                    return Ok(Some(Suspend::Command(invocation)));
                }
            }
            Op::Jump { when_ok_is, target }
                if when_ok_is.is_none_or(|wanted| wanted == self.is_ok()) =>
            {
                return Ok(match target.place.get() {
                    Some(place) => self.vm.jump(*place).map(Suspend::Cleanup),
                    None => Some(Suspend::FarJump(far(target))),
                });
            }
            Op::Call { target, arguments } => {
                let arguments = Expr::evaluate_all(arguments, self)?;
                return Ok(match target.place.get() {
                    Some(place) => self.vm.enter(None, *place, arguments).map(|()| None)?,
                    None => Some(Suspend::FarCall(far(target), arguments)),
                });
            }
            Op::Return(value) => {
                return Ok(Some(Suspend::Return(
                    value.as_ref().map(|value| value.evaluate(self)).transpose()?,
                )));
            }
            Op::ReadSignals => return Ok(Some(Suspend::ReadSignals)),
            Op::Update(assignments) => self.update_all(assignments)?,
            Op::Each(expr) => {
                let sequence = expr.sequence(self)?;
                self.vm.check_context_room()?;
                self.vm.variables.charge(sequence.weight())?;
                self.vm.push_block(Entry::Each(sequence))?;
            }
            Op::Retry { count, pause } => self.begin_retry(count, pause.as_deref())?,
            Op::Try { resume } => {
                self.vm.push(Entry::Try { resume: *resume })?;
                self.vm.begin_try();
            }
            Op::Capture(variable) => {
                self.vm.push(Entry::Capture(*variable))?;
                self.vm.begin_capture();
            }
            Op::Unwrap => self.vm.unwrap_command(),
            Op::Jump { .. } => {}
        }
        self.vm.address += 1;
        Ok(None)
    }

    /// Runs a command that never waits. A waiting command is returned for the caller to await.
    fn run_command(
        &mut self,
        statement: &Statement,
        script: &Arc<Script>,
        table: &Table,
    ) -> Result<Option<Invocation>> {
        self.vm.budget = self.vm.budget.saturating_sub(COMMAND_COST);
        self.check_cancelled()?;
        let invocation = self.prepare(statement, Some(script), table)?;
        match table.row(invocation.token).action_for(&invocation.args) {
            Action::Immediate(run) | Action::Sequential(run) => {
                // A command may evaluate an expression of its own, and cannot be run twice.
                self.vm.file_calls.can_rerun = false;
                let outcome = run(self, invocation.args);
                self.vm.file_calls.can_rerun = true;
                outcome.map(|()| None)
            }
            Action::Waiting(_) | Action::Compiled => Ok(Some(invocation)),
        }
    }

    #[cold]
    fn trace_and_check(&mut self, instruction: &Instruction, table: &Table) -> Result<()> {
        if self.output.trace {
            self.trace_instruction(instruction);
        }
        self.deny.check(instruction.token, table)
    }

    /// Evaluates all of the assignments, and only then makes them.
    fn update_all(&mut self, assignments: &[(Assignee, Expr)]) -> Result<()> {
        let (mut evaluated, mut weight) = (Vec::with_capacity(assignments.len()), 0);
        for (assignee, expr) in assignments {
            let keys = match assignee {
                Assignee::Variable(_, keys) => &keys[..],
                Assignee::Global(name) => std::slice::from_ref(name),
            };
            let keys = keys.iter().map(|key| key.evaluate(self)).collect::<Result<Vec<_>>>()?;
            let update = expr.evaluate_update(self)?;
            weight += update.growth(None, &keys);
            self.vm.variables.check_working_room(weight)?;
            evaluated.push((assignee, keys, update));
        }
        evaluated.into_iter().try_for_each(|(assignee, keys, update)| match assignee {
            Assignee::Variable(variable, _) => self.update_variable(*variable, &keys, update),
            Assignee::Global(_) => self.runtime.set_global(&keys[0].to_bytes(), update),
        })
    }

    fn begin_retry(&mut self, count: &Expr, pause: Option<&Expr>) -> Result<()> {
        let retry = Retry {
            tries_left: retry_count(&count.evaluate(self)?)? - 1,
            pause: pause.map_or(Ok(Time::seconds(0)), |pause| pause.evaluate(self)?.to_time())?,
            restart_at: self.vm.address + 1,
        };
        self.vm.push_block(Entry::Retry(retry))
    }
}

/// Returns the total number of attempts that a `Retry` makes.
pub(crate) fn retry_count(value: &Value) -> Result<u64> {
    value.to_int_in(1.., "a count of 1 or more")
}

impl Vm {
    /// The fast path for the instructions of a counting loop. Returns the next address, or `None`
    /// without any effect if the instruction needs the general path.
    #[inline(always)]
    fn run_fast_path(&mut self, op: &Op, address: Address) -> Option<Address> {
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
                    || self.depth == depth + 1 && self.leave_empty_scope())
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

    /// Unwinds to `depth` and continues at `address`. If a clean-up must run first, it is returned.
    fn go_to(&mut self, address: Address, depth: usize) -> Option<Cleanup> {
        while self.depth > depth {
            if let Some(cleanup) = self.pop() {
                return Some(cleanup);
            }
        }
        self.address = address;
        None
    }

    /// Like [`Self::go_to`], but first ends the `Try` or `Capture` that wraps the jump itself.
    pub(in crate::slave) fn jump(&mut self, place: Place) -> Option<Cleanup> {
        while matches!(self.context.last(), Some(Entry::Try { .. } | Entry::Capture(_))) {
            self.unwrap_command();
        }
        self.go_to(place.address, place.depth)
    }

    fn next_iteration(&mut self, variable: Variable, done: Address) -> Result<()> {
        if let Some(Entry::Each(sequence)) = self.context.last_mut()
            && let Some(item) = sequence.next()
        {
            self.variables.set(variable, item)?;
            self.push_block(Entry::Scope)?;
            self.address += 1;
        } else {
            self.address = done;
        }
        Ok(())
    }
}
