//! A slave's line. The port is opened on first use.

use super::{Slave, Wpi};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::time::Time;
use crate::lang::Builtin;
use crate::line::{Claim, Line, PortConfig};
use crate::transport::Device;

/// One of a slave's lines: the ports that it may use, and the line once one of them is open.
///
/// A slot depends on nothing else in the slave, so a slave could have several.
pub(crate) struct LineSlot {
    /// The slave takes whichever of these ports is free.
    ports: Vec<PortConfig>,
    line: Option<Line>,
    /// The script has closed the port, and has not used it since.
    is_closed: bool,
    /// How long to wait for a port that is missing or busy.
    pub(super) port_wait: Time,
    priority: i64,
    /// The first difference from a replayed transcript. It fails the slave even if it was caught.
    pub(super) replay_difference: Option<Failure>,
}

impl LineSlot {
    pub(super) fn new(
        ports: Vec<PortConfig>,
        line: Option<Line>,
        port_wait: Time,
        priority: i64,
    ) -> Self {
        Self { ports, line, is_closed: false, port_wait, priority, replay_difference: None }
    }

    /// Takes the line, which is about to be released.
    fn take_line(&mut self) -> Option<Line> {
        let line = self.line.take()?;
        self.replay_difference = self.replay_difference.take().or_else(|| line.replay_difference());
        Some(line)
    }

    /// Returns the line, even if it has been lost.
    pub(super) fn current(&self) -> Option<&Line> {
        self.line.as_ref()
    }

    /// Returns the line, if it is open.
    pub fn open_line(&self) -> Option<&Line> {
        self.current().filter(|line| !line.is_lost())
    }

    /// Whether the line was open and its device has gone away.
    pub fn has_lost_line(&self) -> bool {
        self.current().is_some_and(Line::is_lost)
    }

    pub fn ports(&self) -> &[PortConfig] {
        &self.ports
    }

    pub(super) fn is_replay(&self) -> bool {
        matches!(self.ports[..], [PortConfig { device: Device::Replay(_), .. }])
    }

    /// Whether there is a port to open.
    pub fn has_port(&self) -> bool {
        !self.ports.is_empty()
    }

    /// Returns a claim on the slot's ports, which publishes why `slave` is waiting.
    fn claim(&self, slave: Slave) -> Claim {
        Claim {
            ports: self.ports.clone(),
            slave: slave.key().clone(),
            priority: self.priority,
            timeout: self.port_wait,
            on_wait: Box::new(move |reason| {
                tracing::info!("waiting for a port: {reason}");
                slave.show(|activity| activity.block_reason = Some(reason.to_owned()));
                slave.mailbox().wake();
            }),
        }
    }
}

impl Wpi {
    /// Returns the slave's line, and opens the port first if it is closed or was lost.
    pub(crate) async fn line(&mut self) -> Result<Line> {
        match self.line_slot.open_line() {
            Some(line) => Ok(line.clone()),
            None => Box::pin(self.acquire_line()).await,
        }
    }

    /// Sets the reason that `wpl status` gives for why the slave has no port.
    pub(crate) fn publish_block_reason(&self, block_reason: Option<String>) {
        self.slave.show(|activity| activity.block_reason = block_reason);
    }

    /// Returns the line that an idle slave listens to, or `None` if it has no port or has closed
    /// it.
    pub(crate) async fn line_to_watch(&mut self) -> Result<Option<Line>> {
        if self.line_slot.has_port() && !self.line_slot.is_closed {
            self.line().await.map(Some)
        } else {
            Ok(None)
        }
    }

    pub(crate) fn port_name(&self) -> Option<String> {
        let name = self.builtin(Builtin::Port)?.to_string_lossy();
        (!name.is_empty()).then_some(name)
    }

    async fn acquire_line(&mut self) -> Result<Line> {
        if !self.line_slot.has_port() {
            return Err(Fault::NoPort.because(
                "this slave has no port: give it one with --port, with `port` in the \
                 configuration, or with Open",
            ));
        }
        let line_settings = self.line_slot.line.as_ref().map(Line::line_settings);
        // The loss of the old line has already been reported.
        let _ = self.release_line().await;
        let claim = self.line_slot.claim(self.slave.clone());
        let ports = self.runtime.ports().clone();
        // A reload may have corrected the setting that the slave is stuck on.
        let is_stuck =
            |wpi: &Self| wpi.should_restart() && wpi.slave.activity().block_reason.is_some();
        let acquired = self.wait_unless(is_stuck, ports.acquire(claim)).await;
        self.publish_block_reason(None);
        let line = acquired?.ok_or_else(|| {
            self.slave.stop_for_restart();
            Fault::Aborted.because("stopped")
        })??;
        if let Some(line_settings) = line_settings {
            self.wait(line.restore_settings(line_settings)).await??;
        }
        self.name_port(Some(line.config()));
        self.set_builtin(Builtin::Baud, line.settings().baud);
        (self.line_slot.line, self.line_slot.is_closed) = (Some(line.clone()), false);
        Ok(line)
    }

    /// Opens `name`, a port's name or a device, and makes it the slave's port.
    pub(crate) async fn open_port(&mut self, name: &str) -> Result<()> {
        let port = self.runtime.ports().resolve(name, self.runtime.folder())?;
        if self.line_slot.open_line().is_none_or(|line| line.config().name != port.name) {
            self.close_port().await?;
            self.name_port(Some(&port));
            self.line_slot.ports = vec![port];
        }
        self.line().await.map(drop)
    }

    /// Releases the port once its output has been sent. The next use opens it again.
    pub(crate) async fn close_port(&mut self) -> Result<()> {
        self.line_slot.is_closed = true;
        match self.line_slot.take_line() {
            Some(line) if !line.is_lost() => self.wait(line.release()).await?,
            _ => Ok(()),
        }
    }

    pub(super) async fn release_line(&mut self) -> Result<()> {
        let Some(line) = self.line_slot.take_line() else { return Ok(()) };
        let was_lost = line.is_lost();
        let released = self.wait_uninterruptibly(line.release()).await;
        if was_lost { Ok(()) } else { released }
    }

    pub(super) fn name_port(&mut self, port: Option<&PortConfig>) {
        self.set_builtin(Builtin::Port, port.map_or("", |port| port.name.as_str()));
        self.set_builtin(Builtin::Baud, port.map_or(0, |port| port.settings.baud));
        self.slave.show(|activity| activity.port = port.map(|port| port.name.clone()));
    }
}
