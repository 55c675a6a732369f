//! `wpl lend`: runs a program on a port's device, while the daemon that holds the port stands back.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use tokio::process::Command;

use super::client::Remote;
use super::daemon_port::DaemonPort;
use super::{program, terminal};
use crate::base::child;
use crate::base::fault::{Fault, Result};
use crate::base::time::Time;
use crate::config::Config;
use crate::line::PortConfig;
use crate::transport::{Device, locate};

/// Let a program, such as a flasher, use a port that the daemon holds
#[derive(clap::Args)]
pub(super) struct Lend {
    /// A port of the daemon, or a device
    port: String,
    /// Wait this long for a port that is missing or busy
    #[arg(long, value_name = "TIME", default_value = "forever")]
    port_wait: Time,
    /// Look for the port in this configuration, if no daemon has it
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The program and its arguments, in which {} stands for the device's path
    #[arg(value_name = "PROGRAM", required = true, last = true)]
    words: Vec<OsString>,
}

impl Lend {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        let config = self.config.as_deref().map_or_else(|| Ok(Config::default()), Config::load);
        let config = config.map_err(terminal::load_failure)?;
        let here = std::env::current_dir().unwrap_or_default();
        let local = PortConfig::resolve(&self.port, config.ports.iter(), &here);
        let Some(port) = DaemonPort::find(&remote, &self.port, local.as_ref()).await? else {
            return match locate(&local?.device)
                .await
                .map_err(|failure| failure.about(&self.port))?
            {
                Device::Path(device) => self.run_program(&device).await,
                other => Err(Fault::Failed.because(format!("{other} has no device to lend"))),
            };
        };
        let (client, device) =
            terminal::explain_wait(&port.name, port.borrow(self.port_wait)).await?;
        let outcome = self.run_program(&device).await;
        if let Err(failure) = client.finish().await {
            terminal::note(format_args!("warning: {failure}"));
        }
        outcome
    }

    async fn run_program(&self, device: &Path) -> Result<u8> {
        let mut command = Command::new(&self.words[0]);
        command.args(self.words[1..].iter().map(|word| child::with_device(word, device)));
        program::run_in_foreground(command).await
    }
}
