//! A slave's port, which opens at its first use.

use super::Wpi;
use crate::base::fault::{Fault, Result};
use crate::lang::Builtin;
use crate::line::{Claim, Line, PortConfig};

impl Wpi {
    /// The slave's line. If it is not open, or has been lost, it is opened now.
    pub(crate) async fn line(&mut self) -> Result<Line> {
        match self.open_line() {
            Some(line) => Ok(line.clone()),
            None => Box::pin(self.acquire_line()).await,
        }
    }

    /// The slave's line, if it is open.
    pub(crate) fn open_line(&self) -> Option<&Line> {
        self.line.as_ref().filter(|line| !line.is_lost())
    }

    /// Whether the slave had a line, and it has gone.
    pub(crate) fn has_lost_line(&self) -> bool {
        self.line.as_ref().is_some_and(Line::is_lost)
    }

    /// Sets what `wpl status` gives as the reason why the slave lacks its port.
    pub(crate) fn show_obstacle(&self, obstacle: Option<String>) {
        self.slave.show(|activity| activity.obstacle = obstacle);
    }

    /// Whether [`Self::line`] has a port to open.
    pub(crate) fn has_port(&self) -> bool {
        !self.ports.is_empty()
    }

    /// The line that an idle slave listens to: none if it has no port, or has closed it.
    pub(crate) async fn line_to_watch(&mut self) -> Result<Option<Line>> {
        if self.has_port() && !self.is_port_closed { self.line().await.map(Some) } else { Ok(None) }
    }

    pub(crate) fn port_name(&self) -> Option<String> {
        let name = self.builtin(Builtin::Port)?.to_string_lossy();
        (!name.is_empty()).then_some(name)
    }

    async fn acquire_line(&mut self) -> Result<Line> {
        if !self.has_port() {
            return Err(Fault::NoPort.because(
                "this slave has no port: give it one with --port, with `port` in the configuration, or with Open",
            ));
        }
        let tuning = self.line.as_ref().map(Line::tuning);
        // Its loss has been reported already.
        let _ = self.release_line().await;
        let slave = self.slave.clone();
        let claim = Claim {
            ports: self.ports.clone(),
            slave: slave.key().clone(),
            priority: self.priority,
            patience: self.port_wait,
            on_wait: Box::new(move |reason| {
                tracing::info!("waiting for a port: {reason}");
                slave.show(|activity| activity.obstacle = Some(reason.to_owned()));
                slave.mailbox().ring();
            }),
        };
        let ports = self.runtime.ports().clone();
        // A reload may have mended the very setting that it is stuck on.
        let is_stuck = |wpi: &Self| wpi.may_retire() && wpi.slave.activity().obstacle.is_some();
        let acquired = self.wait_unless(is_stuck, ports.acquire(claim)).await;
        self.show_obstacle(None);
        let line = acquired?.ok_or_else(|| {
            self.slave.retire_now();
            Fault::Aborted.because("stopped")
        })??;
        if let Some(tuning) = tuning {
            self.wait(line.tune(tuning)).await??;
        }
        self.name_port(Some(line.config()));
        self.set_builtin(Builtin::Baud, line.settings().baud);
        (self.line, self.is_port_closed) = (Some(line.clone()), false);
        Ok(line)
    }

    /// Makes `spelling`, a port's name or a device, the slave's port, and opens it.
    pub(crate) async fn open_port(&mut self, spelling: &str) -> Result<()> {
        let port = self.runtime.ports().resolve(spelling, self.runtime.folder())?;
        if self.open_line().is_none_or(|line| line.config().name != port.name) {
            self.close_port().await?;
            self.name_port(Some(&port));
            self.ports = vec![port];
        }
        self.line().await.map(drop)
    }

    /// Releases the port, once its output has left. The next use opens it again.
    pub(crate) async fn close_port(&mut self) -> Result<()> {
        self.is_port_closed = true;
        match self.line.take() {
            Some(line) if !line.is_lost() => self.wait(line.release()).await?,
            _ => Ok(()),
        }
    }

    pub(super) async fn release_line(&mut self) -> Result<()> {
        let Some(line) = self.line.take() else { return Ok(()) };
        let was_lost = line.is_lost();
        let released = self.wait_regardless(line.release()).await;
        if was_lost { Ok(()) } else { released }
    }

    pub(super) fn name_port(&mut self, port: Option<&PortConfig>) {
        self.set_builtin(Builtin::Port, port.map_or("", |port| port.name.as_str()));
        self.set_builtin(Builtin::Baud, port.map_or(0, |port| port.settings.baud));
        self.slave.show(|activity| activity.port = port.map(|port| port.name.clone()));
    }
}
