//! Switches the power of the current line's device, which may exist only while it is on.

use crate::base::fault::Result;
use crate::base::time::Time;
use crate::line::{Line, PortConfig, PowerAction};
use crate::slave::Wpi;
use crate::transcript::power_note;
use crate::transport::locate;

/// How long a device has to appear after its power is switched on.
const APPEARANCE_TIME: Time = Time::seconds(30);

impl Wpi {
    pub(crate) async fn power(&mut self, action: PowerAction) -> Result<()> {
        if action != PowerAction::On {
            let port = self.switch_power(false).await?;
            if action == PowerAction::Cycle && !self.lines.current().is_replay() {
                self.sleep(port.power_pause()?.into()).await?;
            }
            self.lines.current().line().inspect(|line| line.forget_output());
        }
        if action != PowerAction::Off {
            self.switch_power(true).await?;
            if self.lines.current().line().is_none_or(Line::has_device_gone) {
                self.reopen(self.lines.port_wait.max(APPEARANCE_TIME)).await?;
            }
        }
        Ok(())
    }

    async fn reopen(&mut self, timeout: Time) -> Result<()> {
        Box::pin(self.acquire(self.lines.current, timeout)).await?;
        self.lines.current_mut().is_used = true;
        Ok(())
    }

    /// Records the change before it makes it, so that it comes before what the device then says.
    async fn switch_power(&mut self, on: bool) -> Result<PortConfig> {
        let (port, runtime) = (self.take_turn().await?, self.runtime.clone());
        match self.lines.current().line() {
            Some(line) => line.note_power(on)?,
            None => runtime.ports().note(&port, power_note(on)),
        }
        if !self.lines.current().is_replay() {
            self.wait(port.switch_power(on, runtime.redactor())).await??;
        }
        Ok(port)
    }

    /// Waits for a turn at the port, and opens it if its device is there. A line whose device has
    /// gone still holds the turn.
    async fn take_turn(&mut self) -> Result<PortConfig> {
        let slot = self.lines.current();
        let (port, is_replay) = (slot.port().cloned(), slot.is_replay());
        match (slot.line().map(Line::has_device_gone), port) {
            (Some(true), _) if is_replay => self.reopen(self.lines.port_wait).await?,
            (Some(_), Some(port)) => {
                self.lines.current_mut().is_used = true;
                return Ok(port);
            }
            (None, Some(port)) if !is_replay && locate(&port.device).await.is_err() => {
                port.power_pause()?;
                let (ports, slave) = (self.runtime.ports().clone(), self.slave.key().clone());
                let (own, deadline) =
                    (self.lines.reservation.clone(), self.lines.port_wait.deadline());
                self.wait(ports.await_others(&port, Some(&slave), own.as_ref(), deadline))
                    .await??;
                return Ok(port);
            }
            _ => {}
        }
        Ok(self.line().await?.config().clone())
    }
}
