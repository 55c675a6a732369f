//! `wpl launch`: starts a slave in the daemon.

use std::ffi::OsString;
use std::path::Path;

use super::client::Remote;
use crate::base::fault::Result;
use crate::control::{self, Bytes};
use crate::line::ReservationId;

/// Start a new slave, or start a configured one now
#[derive(clap::Args)]
pub(super) struct Launch {
    /// The slave's name
    name: String,
    /// Where it starts: script!label, script!, or a label of the first script loaded
    start: Option<String>,
    /// The script's arguments: $(1), $(2)...
    #[arg(value_name = "ARG", allow_negative_numbers = true)]
    args: Vec<OsString>,
    /// A configured port, or a device
    #[arg(short, long)]
    port: Option<String>,
    /// Wait until it ends, print its output (or its result if there is none), and exit with its
    /// status
    #[arg(short, long)]
    wait: bool,
    /// With --wait, print the outcome as JSON
    #[arg(long, requires = "wait")]
    json: bool,
}

impl Launch {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        let args = self.args.into_iter().map(|arg| Bytes::from(arg).into()).collect();
        let port = self.port.map(absolute_port);
        remote
            .show_outcome(
                &control::Launch {
                    name: self.name,
                    start: self.start,
                    args,
                    port,
                    wait: self.wait,
                    reservation: ReservationId::from_environment()
                        .filter(|_| remote.fleet.is_none()),
                },
                self.json,
            )
            .await
    }
}

/// Makes a relative device path absolute, because the daemon has a different working folder.
fn absolute_port(port: String) -> String {
    let is_relative_path =
        port.contains('/') && !port.contains(':') && Path::new(&port).is_relative();
    let absolute = std::path::absolute(&port).ok().filter(|_| is_relative_path);
    absolute.and_then(|path| path.into_os_string().into_string().ok()).unwrap_or(port)
}
