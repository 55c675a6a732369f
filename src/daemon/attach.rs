//! The requests that share a port: `attach`, `type`, `connect` and `lend`.

use futures_util::{StreamExt, stream};

use super::{Caller, Daemon};
use crate::base::fault::Result;
use crate::control::{self, Bytes, Done, Message, Traffic};
use crate::serve::Session;
use crate::transcript::TrafficEvent;

impl Daemon {
    /// The scrollback is read only as fast as the client takes it, so a slow client holds nothing
    /// up.
    pub(super) fn attach(&self, request: control::Attach, caller: &mut Caller) -> Result<Done> {
        let watcher = self.runtime.ports().watch(&request.port)?;
        let events =
            stream::unfold(watcher, |mut watcher| async { Some((watcher.next().await, watcher)) });
        let notification = move |TrafficEvent { kind, bytes }| {
            let traffic = Traffic { port: request.port.clone(), kind, bytes: Bytes(bytes) };
            Message::notification(Traffic::NOTIFICATION, &traffic)
        };
        caller.subscriptions.push(events.map(notification).boxed());
        Ok(Done {})
    }

    pub(super) fn connect(
        &self,
        request: control::Connect,
        caller: &mut Caller,
    ) -> Result<control::Connected> {
        let ports = self.runtime.ports();
        let config = ports.resolve(&request.port, self.runtime.folder())?;
        let client = ports.add_client(&config, &caller.describe(), "control")?;
        let reply = control::Connected {
            client: client.name(),
            baud: config.settings.baud,
            format: config.settings.format.to_string(),
            flow: config.settings.flow.to_string(),
            newline: Bytes(config.newline),
        };
        caller.port_session = Some(Session::new(client).yielding_to_borrowers());
        Ok(reply)
    }

    pub(super) async fn lend(
        &self,
        request: control::Lend,
        caller: &mut Caller,
    ) -> Result<control::Lent> {
        let (ports, timeout) = (self.runtime.ports(), control::time_limit(&request.timeout)?);
        let config = ports.resolve(&request.port, self.runtime.folder())?;
        let loan = ports.lend(&config, &caller.describe(), timeout).await?;
        let device = loan.device().to_owned().into_os_string().into();
        caller.loans.push(loan);
        Ok(control::Lent { device })
    }

    pub(super) async fn type_in(&self, request: control::Type) -> Result<Done> {
        self.runtime.ports().type_in(&request.port, &request.bytes.0).await.map(|()| Done {})
    }
}
