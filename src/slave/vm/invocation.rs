//! Invocations: commands whose parameters have been substituted, ready to run now, later or in
//! another slave.

use std::sync::Arc;

use crate::base::fault::{Fault, Result};
use crate::lang::{Argument, Operand, Snippet, Statement, Token};
use crate::slave::table::args::Arg;
use crate::slave::table::command::Action;
use crate::slave::{Args, Label, Script, Table, Wpi};

#[derive(Debug)]
pub(crate) struct Invocation {
    pub token: Token,
    pub args: Args,
}

impl Invocation {
    /// Returns the number of bytes that count against the slave's memory limit.
    pub(in crate::slave) fn weight(&self) -> usize {
        let options = self.args.options.iter().map(|(_, value)| value.weight());
        self.args.items.iter().map(Arg::weight).chain(options).sum()
    }
}

impl Wpi {
    /// Substitutes the parameters of a statement that is not part of any script.
    pub(in crate::slave) fn prepare(&mut self, statement: Statement) -> Result<Invocation> {
        let Snippet { instructions, result } = Snippet::from(statement);
        self.run_snippet(&instructions, |wpi, table| wpi.invocation(&result, None, table))
    }

    /// Runs a command that never waits. A waiting command is returned for the caller to await.
    #[inline(never)]
    pub(super) fn run_command(
        &mut self,
        statement: &Statement<Operand>,
        origin: Option<&Arc<Script>>,
        table: &Table,
    ) -> Result<Option<Invocation>> {
        self.vm.budget.spend_on_command();
        self.check_cancelled()?;
        self.vm.variables.collect_arguments()?;
        let invocation = self.invocation(statement, origin, table)?;
        match table.row(invocation.token).action_for(&invocation.args) {
            Action::Immediate(run) | Action::Sequential(run) => {
                run(self, invocation.args).map(|()| None)
            }
            Action::Waiting(_) | Action::Compiled => Ok(Some(invocation)),
        }
    }

    /// Takes a command's operands. Its labels are resolved in the script `origin`.
    fn invocation(
        &mut self,
        statement: &Statement<Operand>,
        origin: Option<&Arc<Script>>,
        table: &Table,
    ) -> Result<Invocation> {
        let signature = &table.row(statement.token).signature;
        let mut args =
            Args { items: Vec::with_capacity(statement.arguments.len()), ..Args::default() };
        let mut weight = 0;
        for (index, argument) in statement.arguments.iter().enumerate() {
            let item = match argument {
                Argument::Value(operand) => {
                    let value = self.take(operand)?;
                    signature.param(index).map_or(Ok(()), |param| param.check_choice(&value))?;
                    Arg::Value(value)
                }
                Argument::Variable(variable) => Arg::Variable(*variable),
                Argument::Label(target) => {
                    Arg::Label(Label { origin: origin.cloned(), target: target.clone() })
                }
                Argument::Command(inner) => {
                    Arg::Invocation(Box::new(self.invocation(inner, origin, table)?))
                }
            };
            weight += item.weight();
            self.vm.variables.check_working_room(weight)?;
            args.items.push(item);
        }
        for (key, operand) in &statement.options {
            let value = self.take(operand)?;
            signature.option(key.as_str()).map_or(Ok(()), |option| option.check_choice(&value))?;
            weight += value.weight();
            self.vm.variables.check_working_room(weight)?;
            args.options.push((key.clone(), value));
        }
        Ok(Invocation { token: statement.token, args })
    }

    /// Runs an invocation in the current scope.
    pub(crate) async fn execute(&mut self, invocation: Invocation) -> Result<()> {
        self.execute_from(self.runtime.clone().table(), invocation).await
    }

    pub(super) async fn execute_from(
        &mut self,
        table: &Table,
        invocation: Invocation,
    ) -> Result<()> {
        self.deny.check(invocation.token, table)?;
        let callback_source = self.inbox.callback_source.take();
        let command = table.row(invocation.token);
        let outcome = match command.action_for(&invocation.args) {
            Action::Immediate(run) | Action::Sequential(run) => run(self, invocation.args),
            Action::Waiting(run) => {
                self.announce(Some(invocation.token));
                run(self, invocation.args).await
            }
            Action::Compiled => {
                Err(Fault::Script.because(format!("{} cannot run alone", command.signature.name)))
            }
        };
        self.inbox.callback_source = callback_source;
        outcome
    }

    /// Runs a statement that is not part of any script.
    pub(crate) async fn execute_statement(&mut self, statement: Statement) -> Result<()> {
        if statement.reads_signal {
            self.read_signals().await?;
        }
        let invocation = self.prepare(statement)?;
        self.execute(invocation).await
    }
}
