//! Shared code for the subcommands that talk to a daemon.

use std::path::PathBuf;
use std::sync::Arc;

use super::signals::Signals;
use super::terminal;
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::control::{Bytes, Client, HostRouter, Method, Outcome, RpcError, find_socket};

/// The options that select a daemon.
#[derive(clap::Args)]
pub(super) struct Remote {
    /// The daemon's control socket [default: $WPL_SOCKET, the user's runtime folder,
    /// /run/wpl/wpl.sock]
    #[arg(long, value_name = "PATH", global = true, display_order = 900)]
    pub socket: Option<PathBuf>,
    /// Reach the daemons of a fleet through this NATS server; name a slave as HOST/NAME
    #[arg(long, value_name = "URL", conflicts_with = "socket", display_order = 901)]
    pub fleet: Option<String>,
    /// With --fleet, the host to send the request to
    #[arg(long, requires = "fleet", value_parser = Name::checked, display_order = 902)]
    pub host: Option<Name>,
}

impl Remote {
    pub fn socket_from_environment() -> Option<PathBuf> {
        std::env::var_os("WPL_SOCKET").filter(|path| !path.is_empty()).map(PathBuf::from)
    }

    /// Connects to the fleet, if `--fleet` was given.
    async fn router(&self) -> Result<Option<Arc<dyn HostRouter>>> {
        match &self.fleet {
            None => Ok(None),
            #[cfg(feature = "fleet")]
            Some(url) => Ok(Some(Arc::new(super::fleet::connect(url).await?))),
            #[cfg(not(feature = "fleet"))]
            Some(_) => Err(Fault::Script.because("this wpl was built without the `fleet` feature")),
        }
    }

    pub async fn connect(&self) -> Result<Client> {
        if let Some(fleet) = self.router().await? {
            return Ok(Client::through(fleet, self.host.clone()));
        }
        Client::connect(&self.path()?).await
    }

    /// Returns the path of the control socket.
    pub fn path(&self) -> Result<PathBuf> {
        if self.fleet.is_some() {
            return Err(
                Fault::Script.because("this command works only on this host: leave out --fleet")
            );
        }
        Ok(self.socket.clone().or_else(Self::socket_from_environment).unwrap_or_else(find_socket))
    }

    pub async fn call<M: Method>(&self, request: &M) -> Result<M::Reply> {
        self.connect().await?.call(request).await
    }

    /// Sends a request, and prints its outcome with [`show`].
    pub async fn show_outcome(
        &self,
        request: &impl Method<Reply = Outcome>,
        json: bool,
    ) -> Result<u8> {
        let Some(fleet) = self.router().await? else {
            return show(self.connect().await?.exchange(request).await?, json);
        };
        // The host cannot see this process end, so Ctrl-C must cancel the request explicitly.
        let (mut client, mut signals) =
            (Client::through(fleet.clone(), self.host.clone()), Signals::catch()?);
        let reply = tokio::select! {
            reply = client.exchange(request) => reply,
            _ = signals.next() => Err(Fault::Aborted.because("the request was withdrawn")),
        };
        fleet.flush().await;
        show(reply?, json)
    }
}

/// Prints a request's output, or its result if there is no output. Returns the exit status.
pub(super) fn show(reply: Result<Outcome, RpcError>, json: bool) -> Result<u8> {
    let omitted = reply
        .as_ref()
        .map_or_else(|error| error.member("omitted_bytes"), |outcome| Some(outcome.omitted_bytes));
    if let Some(count @ 1..) = omitted {
        terminal::note(format_args!(
            "warning: {count} bytes of the output are left out, and are only in the daemon's log"
        ));
    }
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
