//! Orders: commands whose parameters have been substituted, ready to run now, later or elsewhere.

use std::sync::Arc;

use super::args::Arg;
use super::command::Action;
use super::{Args, Label, Script, Table, Wpi};
use crate::base::fault::{Fault, Result};
use crate::lang::{Argument, Statement, Token};

#[derive(Debug)]
pub(crate) struct Order {
    pub token: Token,
    pub args: Args,
}

impl Order {
    /// The bytes that count against the slave's limit.
    pub(super) fn weight(&self) -> usize {
        let options = self.args.options.iter().map(|(_, value)| value.weight());
        self.args.items.iter().map(Arg::weight).chain(options).sum()
    }
}

impl Wpi {
    /// Substitutes in `statement`, whose labels were written in `origin`.
    pub(super) fn prepare(
        &mut self,
        statement: &Statement,
        origin: Option<&Arc<Script>>,
        table: &Table,
    ) -> Result<Order> {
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
                    Arg::Order(Box::new(self.prepare(inner, origin, table)?))
                }
            };
            weight += item.weight();
            self.variables.check_working_room(weight)?;
            args.items.push(item);
        }
        for (key, expr) in &statement.options {
            let value = expr.evaluate(self)?;
            signature.option(key.as_str()).map_or(Ok(()), |option| option.check_choice(&value))?;
            weight += value.weight();
            self.variables.check_working_room(weight)?;
            args.options.push((key.clone(), value));
        }
        Ok(Order { token: statement.token, args })
    }

    /// Runs an order in the present scope.
    pub(crate) async fn execute(&mut self, order: Order) -> Result<()> {
        let runtime = self.runtime.clone();
        self.deny.check(order.token, runtime.table())?;
        let guest = self.guest.take();
        let command = runtime.table().row(order.token);
        let outcome = match command.action_for(&order.args) {
            Action::Immediate(run) | Action::InTurn(run) => run(self, order.args),
            Action::Waiting(run) => {
                self.announce(Some(order.token));
                run(self, order.args).await
            }
            Action::Compiled => {
                Err(Fault::Script.because(format!("{} cannot run alone", command.signature.name)))
            }
        };
        self.guest = guest;
        outcome
    }

    /// Runs a statement that belongs to no script.
    pub(crate) async fn execute_statement(&mut self, statement: &Statement) -> Result<()> {
        if statement.reads_signal {
            self.line().await?;
        }
        let runtime = self.runtime.clone();
        let order = self.prepare(statement, None, runtime.table())?;
        self.execute(order).await
    }
}
