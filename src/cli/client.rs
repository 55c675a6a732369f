//! What the subcommands that talk to a daemon share.

use std::path::PathBuf;

use super::terminal;
use crate::base::fault::Result;
use crate::control::{Bytes, Client, Method, Outcome, find_socket};

/// Which daemon is meant.
#[derive(clap::Args)]
pub(super) struct Remote {
    /// The daemon's control socket [default: $WPL_SOCKET, the user's runtime folder, /run/wpl/wpl.sock]
    #[arg(long, value_name = "PATH", global = true, display_order = 900)]
    pub socket: Option<PathBuf>,
}

impl Remote {
    pub fn socket_from_environment() -> Option<PathBuf> {
        std::env::var_os("WPL_SOCKET").filter(|path| !path.is_empty()).map(PathBuf::from)
    }

    pub async fn connect(&self) -> Result<Client> {
        Client::connect(
            &self.socket.clone().or_else(Self::socket_from_environment).unwrap_or_else(find_socket),
        )
        .await
    }

    pub async fn call<M: Method>(&self, request: &M) -> Result<M::Reply> {
        self.connect().await?.call(request).await
    }

    /// Prints what the request printed, or else its result, and gives its status.
    pub async fn show_outcome(
        &self,
        request: &impl Method<Reply = Outcome>,
        json: bool,
    ) -> Result<u8> {
        let outcome = match self.connect().await?.exchange(request).await? {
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
}
