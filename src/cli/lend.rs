//! `wpl lend`: runs a program on a port's device, while the daemon that holds the port stands back.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use rustix::process::{Pid, Signal, getpgrp, kill_process};
use rustix::termios::tcgetpgrp;
use tokio::process::Command;
use tokio::signal::unix::{SignalKind, signal};

use super::client::Remote;
use super::daemon_port::DaemonPort;
use super::terminal;
use crate::base::child;
use crate::base::fault::{Fault, Result};
use crate::base::time::Time;
use crate::config::Config;
use crate::control::{self, Client, Data};
use crate::line::PortConfig;
use crate::transport::{Device, locate};

/// A wait that is shorter than this is not worth a message.
const QUIET_WAIT: Time = Time::seconds(2);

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
        let Some(port) = DaemonPort::find(&remote, &self.port, local.as_ref().ok()).await? else {
            return match locate(&local?.device)
                .await
                .map_err(|failure| failure.about(&self.port))?
            {
                Device::Path(device) => self.run_program(&device).await,
                other => Err(Fault::Failed.because(format!("{other} has no device to lend"))),
            };
        };
        let mut client = port.client().await?;
        let device = self.borrow(&mut client, &port).await?;
        let outcome = self.run_program(&device).await;
        if let Err(failure) = client.finish().await {
            terminal::note(format_args!("warning: {failure}"));
        }
        outcome
    }

    async fn borrow(&self, client: &mut Client, port: &DaemonPort) -> Result<PathBuf> {
        let timeout = Some(Data(self.port_wait.to_string().into()));
        let request = control::Lend { port: port.name.clone(), timeout };
        let mut lent = std::pin::pin!(client.call(&request));
        let lent = match QUIET_WAIT.deadline().timeout(&mut lent).await {
            Some(lent) => lent,
            None => {
                terminal::note(format_args!("waiting for {}; `wpl status` shows why", port.name));
                lent.await
            }
        };
        Ok(OsString::from_vec(lent?.device.0).into())
    }

    /// Runs the program, and returns its status as a shell would.
    async fn run_program(&self, device: &Path) -> Result<u8> {
        let cannot_catch = |error| Fault::Failed.because(format!("cannot catch signals: {error}"));
        let mut interrupt = signal(SignalKind::interrupt()).map_err(cannot_catch)?;
        let mut terminate = signal(SignalKind::terminate()).map_err(cannot_catch)?;
        let mut command = Command::new(&self.words[0]);
        command.args(self.words[1..].iter().map(|word| child::with_device(word, device)));
        let mut program = child::spawn_in_foreground(command)?;
        let status = loop {
            let signal = tokio::select! {
                status = program.wait() => break status,
                _ = terminate.recv() => Signal::TERM,
                // A terminal has sent its Ctrl-C to the program too.
                _ = interrupt.recv(), if tcgetpgrp(std::io::stdin()) != Ok(getpgrp()) => Signal::INT,
            };
            let pid = program.id().and_then(|id| Pid::from_raw(id.cast_signed()));
            pid.map(|pid| kill_process(pid, signal));
        };
        let status = status.map_err(|error| {
            Fault::Failed.because(format!("cannot wait for the program: {error}"))
        })?;
        Ok(child::check(status).map_or_else(|failure| failure.rc() as u8, |()| 0))
    }
}
