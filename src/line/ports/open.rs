//! Opens a port's device, and starts reading it.

use std::sync::Arc;

use super::Ports;
use crate::base::fault::Result;
use crate::line::PortConfig;
use crate::line::open_port::OpenPort;
use crate::transcript::{Tap, TrafficRecorder};
use crate::transport::{Device, OpenOptions, Port};

impl Ports {
    pub(super) async fn open(&self, device: &Device, config: &PortConfig) -> Result<Arc<OpenPort>> {
        let PortConfig { settings, rs485, ref busy_message, .. } = *config;
        let port =
            self.0.backends.open(device, OpenOptions { settings, rs485, busy_message }).await?;
        Ok(self.start_reading(port, config))
    }

    /// Passes all that is recorded of the ports that open from now on to `tap`.
    pub fn set_tap(&self, tap: Tap) {
        *self.0.tap.lock() = Some(tap);
    }

    /// Fails if a script has ended without opening a port that it had to use, such as a replay.
    pub async fn check_used(&self, config: &PortConfig) -> Result<()> {
        let checked = self.0.backends.check_used(&config.device).await;
        checked.map_err(|failure| failure.about(config.subject()))
    }

    fn start_reading(&self, port: Arc<dyn Port>, config: &PortConfig) -> Arc<OpenPort> {
        let log = self.with_entry(config, |entry| entry.log.clone());
        log.configure(config.transcript.as_ref(), config.keep_open);
        log.set_tap(self.0.tap.lock().clone());
        OpenPort::start(port, config, TrafficRecorder::new(log, self.redactor().clone()))
    }

    /// Makes the next claim of `config` find `port` already open.
    #[cfg(any(test, fuzzing))]
    pub fn plug_in(&self, config: &PortConfig, port: Arc<dyn Port>) {
        let open_port = self.start_reading(port, config);
        let key = super::wait_list::Key::Device(config.device.clone());
        self.with_slot(&key, |slot| slot.open_port = Some(open_port));
    }
}
