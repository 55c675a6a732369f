//! The requests that share a port: `attach`, `type`, `connect` and `lend`.

use futures_util::{StreamExt, stream};

use super::ports::settings_of;
use super::{Caller, Daemon};
use crate::base::fault::Result;
use crate::control::{self, Bytes, Done, Message, Traffic};
use crate::serve::Session;
use crate::transcript::TrafficEvent;

impl Daemon {
    /// The scrollback is read only as fast as the client takes it, so a slow client holds nothing
    /// up.
    pub(super) fn attach(&self, request: control::Attach, caller: &mut Caller) -> Result<Done> {
        let watcher = self.runtime.ports().follow(&request.port)?;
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
        let config = self.port(&request.port)?;
        let mut client = self.runtime.ports().add_client(&config, &caller.describe(), "control")?;
        client.reservation = request.reservation;
        let reply = control::Connected { client: client.name(), settings: settings_of(&config) };
        caller.port_session = Some(Session::new(client).yielding_to_borrowers());
        Ok(reply)
    }

    pub(super) async fn lend(
        &self,
        request: control::Lend,
        caller: &mut Caller,
    ) -> Result<control::Lent> {
        let (ports, timeout) = (self.runtime.ports(), control::time_limit(&request.timeout)?);
        let config = self.port(&request.port)?;
        let loan = ports.lend(&config, &caller.describe(), request.reservation, timeout).await?;
        let device = loan.device().to_owned().into_os_string().into();
        caller.loans.push(loan);
        Ok(control::Lent { device })
    }

    pub(super) async fn type_in(&self, request: control::Type) -> Result<Done> {
        let control::Type { port, bytes, reservation } = request;
        self.runtime.ports().type_in(&port, &bytes.0, reservation.as_ref()).await.map(|()| Done {})
    }
}
