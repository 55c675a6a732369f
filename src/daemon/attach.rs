//! The requests that share a port: watching it, typing on it, connecting to it and borrowing it.

use futures_util::{StreamExt, stream};

use super::ports::settings_of;
use super::{Caller, Daemon};
use crate::base::blocking;
use crate::base::fault::{Fault, Result};
use crate::control::{self, Bytes, Done, Message, Traffic};
use crate::line::PortConfig;
use crate::serve::Session;
use crate::transcript::{Page, TrafficEvent, TranscriptConfig};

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

    pub(super) async fn type_break(&self, request: control::Break) -> Result<Done> {
        let control::Break { port, reservation } = request;
        self.runtime.ports().type_break(&port, reservation.as_ref()).await.map(|()| Done {})
    }

    /// Makes the caller a client that only watches, which keeps the port open.
    pub(super) fn keep_open(&self, request: control::Open, caller: &mut Caller) -> Result<Done> {
        let config = self.port(&request.port)?;
        let client = self.runtime.ports().add_client(&config, &caller.describe(), "control")?;
        // As a subscription that sends nothing, it lasts and is counted like the others.
        let held = stream::once(async move {
            let _client = client;
            std::future::pending().await
        });
        caller.subscriptions.push(held.boxed());
        Ok(Done {})
    }

    pub(super) async fn transcript_page(&self, request: control::Transcript) -> Result<Page> {
        let control::Transcript { port, search, before } = request;
        let transcript = self.transcript_of(&port).await?;
        blocking::FILES.try_run(move || transcript.page(before, &search)).await?
    }

    /// Returns where a port's transcript is, once all that has been recorded is in it.
    pub async fn transcript_of(&self, port: &str) -> Result<TranscriptConfig> {
        let (PortConfig { name, transcript, .. }, log) = self.runtime.ports().find(port)?;
        log.flush().await;
        transcript.ok_or_else(|| Fault::Failed.because(format!("{name} has no transcript")))
    }
}
