//! What the subcommands that talk to a daemon share.

use std::path::PathBuf;

use super::signals::Signals;
use super::{fleet, terminal};
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::control::fleet::Fleet;
use crate::control::{Bytes, Client, Method, Outcome, RpcError, find_socket};

/// Which daemon is meant.
#[derive(clap::Args)]
pub(super) struct Remote {
    /// The daemon's control socket [default: $WPL_SOCKET, the user's runtime folder, /run/wpl/wpl.sock]
    #[arg(long, value_name = "PATH", global = true, display_order = 900)]
    pub socket: Option<PathBuf>,
    /// Reach the daemons of a fleet through this NATS server; a slave is then HOST/NAME
    #[arg(long, value_name = "URL", conflicts_with = "socket", display_order = 901)]
    fleet: Option<String>,
    /// With --fleet, the host that is meant
    #[arg(long, requires = "fleet", value_parser = Name::checked, display_order = 902)]
    pub host: Option<Name>,
}

impl Remote {
    pub fn socket_from_environment() -> Option<PathBuf> {
        std::env::var_os("WPL_SOCKET").filter(|path| !path.is_empty()).map(PathBuf::from)
    }

    /// The connection to NATS, if the fleet is meant.
    pub async fn fleet(&self) -> Result<Option<Fleet>> {
        let Some(url) = &self.fleet else { return Ok(None) };
        fleet::connect(url).await.map(Some)
    }

    pub async fn required_fleet(&self) -> Result<Fleet> {
        let missing = || Fault::Script.because("jobs go through NATS: name it with --fleet URL");
        self.fleet().await?.ok_or_else(missing)
    }

    pub async fn connect(&self) -> Result<Client> {
        if let Some(fleet) = self.fleet().await? {
            return Ok(Client::through(fleet, self.host.clone()));
        }
        Client::connect(&self.path()?).await
    }

    /// The control socket.
    pub fn path(&self) -> Result<PathBuf> {
        if self.fleet.is_some() {
            return Err(Fault::Script.because("this works only on this host: leave out --fleet"));
        }
        Ok(self.socket.clone().or_else(Self::socket_from_environment).unwrap_or_else(find_socket))
    }

    pub async fn call<M: Method>(&self, request: &M) -> Result<M::Reply> {
        self.connect().await?.call(request).await
    }

    /// Makes a request, and [`show`]s its outcome.
    pub async fn show_outcome(
        &self,
        request: &impl Method<Reply = Outcome>,
        json: bool,
    ) -> Result<u8> {
        let Some(fleet) = self.fleet().await? else {
            return show(self.connect().await?.exchange(request).await?, json);
        };
        // A host cannot see this process end, so Ctrl-C has to withdraw the request.
        let (mut client, mut signals) =
            (Client::through(fleet.clone(), self.host.clone()), Signals::catch()?);
        let reply = tokio::select! {
            reply = client.exchange(request) => reply,
            _ = signals.next() => Err(Fault::Aborted.because("the request is withdrawn")),
        };
        fleet.flush().await;
        show(reply?, json)
    }
}

/// Prints what a request printed, or else its result, and gives its status.
pub(super) fn show(reply: Result<Outcome, RpcError>, json: bool) -> Result<u8> {
    let outcome = match reply {
        Ok(outcome) => outcome,
        Err(error) => {
            match error.member("output") {
                _ if json => terminal::print_json(&serde_json::json!({ "error": error }))?,
                Some(Bytes(output)) => terminal::print(output)?,
                None => 0,
            };
            return Err(error.into());
        }
    };
    match outcome.result.as_ref().map(|result| result.0.to_bytes()) {
        _ if json => terminal::print_json(&outcome),
        Some(result) if outcome.output.0.is_empty() && !result.is_empty() => {
            terminal::print([&result, &b"\n"[..]].concat())
        }
        _ => terminal::print(&outcome.output.0),
    }
    .map(|_| outcome.status)
}
