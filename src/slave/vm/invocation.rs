//! Invocations: commands whose parameters have been substituted, ready to run now, later or in
//! another slave.

use std::sync::Arc;

use crate::base::fault::{Fault, Result};
use crate::lang::{Argument, Statement, Token};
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
    /// Substitutes the parameters of `statement`. Its labels are resolved in the script `origin`.
    pub(in crate::slave) fn prepare(
        &mut self,
        statement: &Statement,
        origin: Option<&Arc<Script>>,
        table: &Table,
    ) -> Result<Invocation> {
        let signature = &table.row(statement.token).signature;
        let mut args =
            Args { items: Vec::with_capacity(statement.arguments.len()), ..Args::default() };
        let mut weight = 0;
        for (index, argument) in statement.arguments.iter().enumerate() {
            let item = match argument {
                Argument::Value(expr) => {
                    let value = expr.evaluate(self)?;
                    signature.param(index).map_or(Ok(()), |param| param.check_choice(&value))?;
                    Arg::Value(value)
                }
                Argument::Variable(variable) => Arg::Variable(*variable),
                Argument::Label(target) => {
                    Arg::Label(Label { origin: origin.cloned(), target: target.clone() })
                }
                Argument::Command(inner) => {
                    Arg::Invocation(Box::new(self.prepare(inner, origin, table)?))
                }
            };
            weight += item.weight();
            self.vm.variables.check_working_room(weight)?;
            args.items.push(item);
        }
        for (key, expr) in &statement.options {
            let value = expr.evaluate(self)?;
            signature.option(key.as_str()).map_or(Ok(()), |option| option.check_choice(&value))?;
            weight += value.weight();
            self.vm.variables.check_working_room(weight)?;
            args.options.push((key.clone(), value));
        }
        Ok(Invocation { token: statement.token, args })
    }

    /// Runs an invocation in the current scope.
    pub(crate) async fn execute(&mut self, invocation: Invocation) -> Result<()> {
        let runtime = self.runtime.clone();
        self.deny.check(invocation.token, runtime.table())?;
        let callback_source = self.inbox.callback_source.take();
        let command = runtime.table().row(invocation.token);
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
    pub(crate) async fn execute_statement(&mut self, statement: &Statement) -> Result<()> {
        if statement.reads_signal {
            self.read_signals().await?;
        }
        let runtime = self.runtime.clone();
        let invocation = self.prepare(statement, None, runtime.table())?;
        self.execute(invocation).await
    }
}
