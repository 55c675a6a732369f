//! Closes a port's device for another program, and opens it again afterwards.
//!
//! The port itself stays, with its buffer and settings, so that its other users notice nothing.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::OpenPort;
use crate::base::fault::{Fault, Result};
use crate::transcript::Kind;
use crate::transport::{Device, Lendable, locate};

/// How long the device may be busy or missing afterwards. A USB device that has been reset needs a
/// moment to come back.
const RETURN_TIME: Duration = Duration::from_secs(3);
const RETURN_POLL: Duration = Duration::from_millis(20);

impl OpenPort {
    pub async fn release_device(&self, borrower: &str) {
        {
            let state = &mut *self.state();
            self.catch_up(state);
            state.is_lent = true;
            state.recorder.note(Kind::Note, &format!("lent to {borrower}"));
            state.recorder.release_held();
        }
        // Closing a serial port reports no errors.
        let _ = self.port.close().await;
    }

    /// Opens the device again. If `configured` no longer leads to it, the port is lost.
    pub async fn reclaim_device(&self, configured: &Device) -> Result<()> {
        let Some(device) = self.port.lendable().filter(|_| self.state().is_lent) else {
            return Ok(());
        };
        let give_up = Instant::now() + RETURN_TIME;
        let mut reopened = reopen(device, configured).await;
        while reopened.is_err() && self.failure().is_none() && Instant::now() < give_up {
            sleep(RETURN_POLL).await;
            reopened = reopen(device, configured).await;
        }
        if self.failure().is_some() {
            return self.port.close().await;
        }
        if let Err(why) = reopened {
            let failure = Fault::Lost.because(format!("it did not come back after lending: {why}"));
            self.fail(&mut self.state(), Kind::Lost, failure.clone());
            return Err(failure);
        }
        self.note(Kind::Note, "taken back");
        let levels = self.state().levels;
        self.set_initial_levels(levels).await;
        let mut state = self.state();
        state.is_lent = false;
        state.wake_reader();
        Ok(())
    }
}

async fn reopen(device: &dyn Lendable, configured: &Device) -> Result<()> {
    match locate(configured).await? {
        Device::Path(node) if node == device.path() => device.reopen().await,
        other => Err(Fault::NoPort.because(format!("it is now {other}"))),
    }
}
