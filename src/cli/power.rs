//! `wpl power`: switches a device's power, through the daemon if that has the port.

use std::path::PathBuf;

use super::client::Remote;
use super::daemon_port::DaemonPort;
use super::foreground::{Foreground, PortOptions};
use crate::base::fault::Result;
use crate::control;
use crate::line::{PowerAction, ReservationId};

/// Switch a device on or off, with the programs in its port's configuration
#[derive(clap::Args)]
pub(super) struct Power {
    /// A port of the daemon or of the configuration
    port: String,
    action: PowerAction,
    /// Look for the port in this configuration, if no daemon has it
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl Power {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        let foreground = Foreground::new(PortOptions::without_port(self.config)).await?;
        let (runtime, action) = (foreground.runtime(), self.action);
        let local = runtime.ports().resolve(&self.port, runtime.folder());
        if let Some(port) = DaemonPort::find(&remote, &self.port, local.as_ref()).await? {
            let reservation = ReservationId::from_environment();
            let request = control::Power { port: port.name.clone(), action, reservation };
            return port.client().await?.call(&request).await.map(|_| 0);
        }
        local?.apply_power(action, runtime.redactor(), |_| {}).await.map(|()| 0)
    }
}
