//! Slaves on other hosts, which scripts name as `host/slave`.

use std::sync::Arc;

use async_trait::async_trait;

use super::args::Arg;
use super::order::Order;
use super::{Answer, QueueEnd, Table, Wpi};
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::base::time::Time;
use crate::lang::{Value, Vocabulary};

/// A slave's name on another host.
pub(crate) struct Abroad {
    pub host: Name,
    pub slave: String,
}

impl Abroad {
    pub fn parse(name: &[u8]) -> Option<Self> {
        let (host, slave) = str::from_utf8(name).ok()?.split_once('/')?;
        Some(Self { host: Name::checked(host).ok()?, slave: slave.to_owned() })
    }
}

/// What a script can ask of such a slave.
pub(crate) enum Deed {
    Tell(Spelt, Time),
    Post(Value, QueueEnd),
    Launch { start: String, args: Vec<Value>, port: Option<String> },
    Join(Time),
    Stop,
}

/// An order in names and values, which another host binds to its own commands.
pub(crate) struct Spelt {
    pub command: String,
    pub parameters: Vec<Value>,
    pub options: Vec<(Name, Value)>,
}

impl Spelt {
    pub fn of(order: Order, table: &Table) -> Self {
        let command = table.row(order.token).signature.name.clone();
        let mut spelt = Self { command, parameters: Vec::new(), options: order.args.options };
        for item in order.args.items {
            match item {
                Arg::Value(value) => spelt.parameters.push(value),
                Arg::Label(label) => spelt.parameters.push(label.to_string().into()),
                Arg::Variable(variable) => {
                    spelt.parameters.push(table.symbols().name(variable).as_str().into());
                }
                Arg::Order(inner) => {
                    let inner = Self::of(*inner, table);
                    spelt.parameters.push(inner.command.into());
                    spelt.parameters.extend(inner.parameters);
                    spelt.options.extend(inner.options);
                }
            }
        }
        spelt
    }
}

/// The service that reaches other hosts.
#[async_trait]
pub(crate) trait Courier: Send + Sync {
    /// Has the deed done without the `denied` commands. Dropping the future withdraws it.
    async fn carry(&self, to: Abroad, deed: Deed, denied: Vec<String>) -> Result<Answer>;
}

impl Wpi {
    /// Has a deed done on another host, and prints what it printed. It gives the `RESULT`.
    pub(crate) async fn abroad(&mut self, to: Abroad, deed: Deed) -> Result<Option<Value>> {
        let courier = self.runtime.service::<Arc<dyn Courier>>().ok_or_else(|| {
            let host = &to.host;
            Fault::Failed.because(format!("{host} is another host, and no [fleet] is configured"))
        })?;
        let is_idle = matches!(deed, Deed::Join(_));
        let mut carried = courier.carry(to, deed, self.deny.names(self.runtime.table()));
        let answer = loop {
            if !is_idle {
                break self.wait(&mut carried).await??;
            } else if let Some(answer) = self.idle(&mut carried).await? {
                break answer?;
            }
        };
        self.print(&answer.output)?;
        answer.failure.clone().map_or_else(|| Ok(answer.result().cloned()), Err)
    }
}
