//! Slaves on other hosts, which scripts name as `host/slave`.

use std::sync::Arc;

use async_trait::async_trait;

use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::base::time::Time;
use crate::lang::{Value, Vocabulary};
use crate::slave::table::args::Arg;
use crate::slave::vm::invocation::Invocation;
use crate::slave::{MailboxEnd, Response, Table, Wpi};

/// The address of a slave on another host.
pub(crate) struct RemoteSlave {
    pub host: Name,
    pub slave: String,
}

impl RemoteSlave {
    pub fn parse(name: &[u8]) -> Option<Self> {
        let (host, slave) = str::from_utf8(name).ok()?.split_once('/')?;
        Some(Self { host: Name::checked(host).ok()?, slave: slave.to_owned() })
    }
}

/// A request that a script can make of a remote slave.
pub(crate) enum RemoteRequest {
    Tell(UnboundCommand, Time),
    Post(Value, MailboxEnd),
    Launch { start: String, args: Vec<Value>, port: Option<String> },
    Join(Time),
    Stop,
}

/// A command with its parameters as plain names and values. The remote host binds it to its own
/// command table.
pub(crate) struct UnboundCommand {
    pub command: String,
    pub parameters: Vec<Value>,
    pub options: Vec<(Name, Value)>,
}

impl UnboundCommand {
    pub fn of(invocation: Invocation, table: &Table) -> Self {
        let command = table.row(invocation.token).signature.name.clone();
        let mut unbound =
            Self { command, parameters: Vec::new(), options: invocation.args.options };
        for item in invocation.args.items {
            match item {
                Arg::Value(value) => unbound.parameters.push(value),
                Arg::Label(label) => unbound.parameters.push(label.to_string().into()),
                Arg::Variable(variable) => {
                    unbound.parameters.push(table.symbols().name(variable).as_str().into());
                }
                Arg::Invocation(inner) => {
                    let inner = Self::of(*inner, table);
                    unbound.parameters.push(inner.command.into());
                    unbound.parameters.extend(inner.parameters);
                    unbound.options.extend(inner.options);
                }
            }
        }
        unbound
    }
}

/// The service that sends requests to other hosts.
#[async_trait]
pub(crate) trait FleetClient: Send + Sync {
    /// Sends a request and waits for the response. The remote host refuses the `denied` commands.
    /// Dropping the future cancels the request.
    async fn send(
        &self,
        to: RemoteSlave,
        request: RemoteRequest,
        denied: Vec<String>,
    ) -> Result<Response>;
}

impl Wpi {
    /// Runs a request on another host, prints its output and returns its `RESULT`.
    pub(crate) async fn remote_request(
        &mut self,
        to: RemoteSlave,
        request: RemoteRequest,
    ) -> Result<Option<Value>> {
        let client = self.runtime.service::<Arc<dyn FleetClient>>().ok_or_else(|| {
            let host = &to.host;
            Fault::Failed.because(format!("{host} is another host, and no [fleet] is configured"))
        })?;
        let is_idle = matches!(request, RemoteRequest::Join(_));
        let mut response = client.send(to, request, self.deny.names(self.runtime.table()));
        let answer = loop {
            if !is_idle {
                break self.wait(&mut response).await??;
            } else if let Some(answer) = self.idle(&mut response).await? {
                break answer?;
            }
        };
        self.print(&answer.output)?;
        answer.failure.clone().map_or_else(|| Ok(answer.result().cloned()), Err)
    }
}
