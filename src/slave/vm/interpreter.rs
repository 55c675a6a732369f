//! The instruction loop. It runs synchronously, and awaits only to wait or to yield.

use std::sync::Arc;

use super::blocks::Sequence;
use super::context::{Cleanup, Entry};
use super::file_calls::FileCall;
use super::invocation::Invocation;
use crate::base::fault::Result;
use crate::lang::functions::Body;
use crate::lang::operators::{combine_integers, compare_integers};
use crate::lang::{Builtin, Instruction, List, Op, Register, Target, Token, Value};
use crate::slave::{Label, Script, Table, Wpi};

/// Why the synchronous loop returned.
pub(super) enum Suspend {
    BudgetExhausted,
    Command(Invocation),
    ReadSignals,
    /// The answer goes into the register.
    FileCall(FileCall, Register),
    /// The instruction runs again after the clean-up, and then unwinds further.
    Cleanup(Box<Cleanup>),
    Return(Option<Value>),
    FarJump(Label),
    FarCall(Label, List),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum OnReturn {
    EndScope,
    KeepScope,
}

/// What the synchronous loop runs.
struct Code<'a> {
    instructions: &'a [Instruction],
    script: Option<&'a Arc<Script>>,
    table: &'a Table,
    /// The number of calls in progress when the loop was entered. It returns from no earlier one.
    outer_calls: usize,
}

impl Wpi {
    /// Runs until the subroutine whose frame is at index `floor` of the context stack returns.
    pub(super) async fn interpret(
        &mut self,
        floor: usize,
        on_return: OnReturn,
    ) -> Result<Option<Value>> {
        let (runtime, outer_calls) = (self.runtime.clone(), self.vm.calls);
        let mut script = self.vm.script.shared();
        loop {
            if !self.vm.script.is(&script) {
                script = self.vm.script.shared();
            }
            let (instructions, table) = (&script.program.instructions, runtime.table());
            let reason =
                self.run(&Code { instructions, script: Some(&script), table, outer_calls });
            let is_unwinding = matches!(reason, Ok(Suspend::Return(_) | Suspend::Cleanup(_)));
            let is_outermost = self.vm.calls == outer_calls;
            let outcome = match reason {
                Ok(Suspend::Return(value)) if is_outermost && on_return == OnReturn::KeepScope => {
                    return Ok(value);
                }
                Ok(Suspend::Return(value)) => match self.leave_subroutine().await {
                    Ok(()) if is_outermost => return Ok(value),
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
                    self.run_waiting(invocation, table).await.map(|()| self.vm.address += 1)
                }
                Ok(Suspend::ReadSignals) => {
                    Box::pin(self.read_signals()).await.map(|()| self.vm.address += 1)
                }
                Ok(Suspend::FileCall(call, into)) => {
                    Box::pin(self.make_file_call(call, into)).await.map(|()| self.vm.address += 1)
                }
                Ok(Suspend::Cleanup(cleanup)) => self.clean_up(*cleanup).await,
                Ok(Suspend::FarJump(label)) => Box::pin(self.jump_far(&label)).await,
                Ok(Suspend::FarCall(label, arguments)) => {
                    Box::pin(self.call_far(&label, arguments)).await
                }
                Err(failure) => Err(failure),
            };
            if let Err(failure) = outcome {
                self.vm.variables.take_temporaries();
                self.vm.variables.drop_pushed_arguments();
                Box::pin(self.recover(failure, is_unwinding, floor)).await?;
            }
        }
    }

    async fn run_waiting(&mut self, invocation: Invocation, table: &Table) -> Result<()> {
        self.forget_stale_abort();
        let outcome = self.execute_from(table, invocation).await;
        if self.output.trace && self.vm.interrupts.request_cancellations.is_empty() {
            self.trace_match();
        }
        outcome
    }

    /// Runs instructions that are not part of a script, and passes their temporaries to `finish`.
    pub(in crate::slave) fn run_snippet<T>(
        &mut self,
        instructions: &[Instruction],
        finish: impl FnOnce(&mut Self, &Table) -> Result<T>,
    ) -> Result<T> {
        let (runtime, address) = (self.runtime.clone(), std::mem::take(&mut self.vm.address));
        let code =
            Code { instructions, script: None, table: runtime.table(), outer_calls: self.vm.calls };
        let run_to_end = || {
            while let Suspend::FileCall(call, into) = self.run(&code)? {
                self.make_file_call_in_place(call, into)?;
                self.vm.address += 1;
            }
            finish(self, code.table)
        };
        let outcome = run_to_end();
        self.vm.address = address;
        self.vm.variables.take_temporaries();
        outcome
    }

    /// The synchronous loop. When it returns, the address is that of the instruction that it was at.
    #[inline(never)]
    fn run(&mut self, code: &Code) -> Result<Suspend> {
        // Tracing and a deny list need a look at each statement, as an exhausted budget does.
        let is_checked = self.output.trace || !self.deny.is_empty();
        let threshold = if is_checked { isize::MAX } else { 0 };
        let mut next = self.vm.address;
        macro_rules! unless_cleanup {
            ($cleanup:expr) => {
                if let Some(cleanup) = $cleanup {
                    return Ok(Suspend::Cleanup(cleanup));
                }
            };
        }
        macro_rules! return_with {
            ($value:expr) => {{
                if self.vm.calls == code.outer_calls || !self.vm.try_to_return() {
                    return Ok(Suspend::Return(Some($value)));
                }
                self.vm.variables.set_builtin(Builtin::Result, $value);
                next = self.vm.address + 1;
            }};
        }
        loop {
            // The compiler ends all code with a return, so the address is always in range.
            let instruction = &code.instructions[next];
            (self.vm.address, next) = (next, next + 1);
            self.vm.budget.instructions -= 1;
            if self.vm.budget.instructions <= threshold
                && instruction.token != Token::NONE
                && !self.begin_statement(instruction, code.table)?
            {
                return Ok(Suspend::BudgetExhausted);
            }
            match &instruction.op {
                Op::Move { into, from } => match self.vm.variables.integer(from) {
                    Some(integer) => self.vm.variables.set_integer(*into, integer),
                    None => self.take(from).and_then(|value| self.store(*into, value))?,
                },
                Op::Binary { operator, into, left, right } => {
                    let integers = self.vm.variables.integers(left, right);
                    match integers.and_then(|(a, b)| combine_integers(*operator, a, b)) {
                        Some(integer) => self.vm.variables.set_integer(*into, integer),
                        None => self.operate(*operator, *into, left, right)?,
                    }
                }
                Op::Compare { operator, when, left, right, to } => {
                    let integers = self.vm.variables.integers(left, right);
                    let truth = match integers.and_then(|(a, b)| compare_integers(*operator, a, b))
                    {
                        Some(truth) => truth,
                        None => self.compare(*operator, left, right)?,
                    };
                    if truth == *when {
                        next = *to;
                    }
                }
                Op::Branch { when, condition, to } => {
                    if self.read(condition)?.is_true() == *when {
                        next = *to;
                    }
                    self.vm.variables.release(condition);
                }
                Op::IfUnset { operand, to } => {
                    if self.vm.variables.read(operand).is_none() {
                        next = *to;
                    }
                }
                Op::Goto { to } => next = *to,
                Op::Repeat { to } => {
                    unless_cleanup!(self.vm.end_iteration());
                    next = *to;
                }
                Op::Next { variable, body, to } => {
                    unless_cleanup!(self.vm.end_iteration());
                    next = if self.vm.next_item(*variable)? { *body } else { *to };
                }
                Op::Unwind { to, depth } => {
                    unless_cleanup!(self.vm.unwind_blocks(*depth));
                    next = *to;
                }
                Op::Item { is_optional, into, container, key } => {
                    self.item(*into, [container, key], *is_optional)?;
                }
                Op::Function { is_optional, into, function, arguments } => match function.body {
                    Body::Plain(body) => match &**arguments {
                        [a] => self.call_with_few(*into, function, body, [a])?,
                        [a, b] => self.call_with_few(*into, function, body, [a, b])?,
                        [a, b, c] => self.call_with_few(*into, function, body, [a, b, c])?,
                        many => self.call_with_many(*into, function, body, many)?,
                    },
                    Body::HostFunction(host) => {
                        let call =
                            self.call_host(*into, function, host, arguments, *is_optional)?;
                        if let Some(call) = call {
                            return Ok(Suspend::FileCall(call, *into));
                        }
                    }
                },
                Op::Template { into, parts } => {
                    self.fill_template(parts).and_then(|it| self.store(*into, it))?
                }
                Op::SetItem { variable, key, value } => self.set_item(*variable, key, value)?,
                Op::Extend { as_text, variable, tail } => self.extend(*variable, tail, *as_text)?,
                Op::Local(variable) => self.vm.make_local(*variable)?,
                Op::Call { target, arguments } => {
                    let Some(place) = target.place.get() else {
                        return Ok(Suspend::FarCall(code.label(target), self.list(arguments)?));
                    };
                    self.push_arguments(arguments)?;
                    self.vm.push_frame(*place)?;
                    next = place.address;
                }
                Op::Return(value) => match self.vm.variables.integer(value) {
                    Some(integer) => return_with!(Value::Int(integer)),
                    None => {
                        let value = self.take(value)?;
                        return_with!(value);
                    }
                },
                Op::End if self.vm.calls == code.outer_calls => return Ok(Suspend::Return(None)),
                Op::End => return_with!(Value::from("")),
                Op::Jump { when_ok_is, target } => {
                    if when_ok_is.is_none_or(|wanted| wanted == self.is_ok()) {
                        match target.place.get().map(|place| self.vm.jump(*place)) {
                            Some(Ok(address)) => next = address,
                            Some(Err(cleanup)) => return Ok(Suspend::Cleanup(cleanup)),
                            None => return Ok(Suspend::FarJump(code.label(target))),
                        }
                    }
                }
                Op::Command(statement) => {
                    if let Some(invocation) =
                        self.run_command(statement, code.script, code.table)?
                    {
                        return Ok(Suspend::Command(invocation));
                    }
                }
                Op::ReadSignals => return Ok(Suspend::ReadSignals),
                other => self.run_other(other)?,
            }
        }
    }

    /// Runs the rarer instructions, none of which jumps. Keeping them out of the loop leaves it its
    /// processor registers.
    #[inline(never)]
    fn run_other(&mut self, op: &Op) -> Result<()> {
        let (into, value) = match op {
            Op::Copy { into, from } => (into, self.read(from)?.clone()),
            Op::Unary { into, apply, operand } => (into, apply(&self.take(operand)?)?),
            Op::InRange { into, operands } => (into, self.is_in_range(operands)?.into()),
            Op::List { into, items } => (into, self.list(items)?.into()),
            Op::Map { into, entries } => (into, self.map(entries)?.into()),
            Op::Explain { into, explanation } => (into, explanation.evaluate(|it| self.take(it))?),
            Op::Regex { into, template } => {
                self.vm.budget.spend(usize::MAX);
                (into, Value::Regex(template.fill(|it| self.take(it))?))
            }
            Op::Append { variable, item } => {
                return self.take(item).and_then(|it| self.append(*variable, it));
            }
            Op::Update(assignments) => return self.update_all(assignments),
            Op::Enter => return self.vm.push_block(Entry::Scope),
            Op::Each(items) => {
                return Sequence::of(self.take(items)?).and_then(|it| self.vm.begin_each(it));
            }
            Op::EachInRange { first, last } => {
                let range = self.take(first)?.to_int()?..=self.take(last)?.to_int()?;
                return self.vm.begin_each(Sequence::Range(range));
            }
            Op::Retry { count, pause } => {
                let (count, pause) = (self.take(count)?, self.take(pause)?);
                return self.vm.begin_retry(&count, &pause);
            }
            Op::Try { to } => {
                return self.vm.push(Entry::Try { resume: *to }).map(|()| self.vm.begin_try());
            }
            Op::Capture(variable) => {
                return self.vm.push(Entry::Capture(*variable)).map(|()| self.vm.begin_capture());
            }
            Op::CollectArguments => return self.vm.variables.collect_arguments(),
            Op::Unwrap => {
                self.vm.unwrap_command();
                return Ok(());
            }
            _ => unreachable!("the loop runs this instruction itself"),
        };
        self.store(*into, value)
    }

    /// Traces a statement and checks that it is allowed. Returns `false` if the slave must yield
    /// first.
    #[cold]
    fn begin_statement(&mut self, instruction: &Instruction, table: &Table) -> Result<bool> {
        if self.vm.budget.is_exhausted() {
            return Ok(false);
        }
        if self.output.trace {
            self.trace_instruction(instruction);
        }
        self.deny.check(instruction.token, table).map(|()| true)
    }
}

impl Code<'_> {
    fn label(&self, target: &Arc<Target>) -> Label {
        Label { origin: self.script.cloned(), target: target.clone() }
    }
}
