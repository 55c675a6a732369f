//! Opens a port's device, and starts reading it.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Ports;
use super::wait_list::Key;
use crate::base::fault::Result;
use crate::base::name::Name;
use crate::line::PortConfig;
use crate::line::open_port::OpenPort;
use crate::transcript::{PortLog, Tap, TrafficRecorder};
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
        let recorder = TrafficRecorder::new(self.log_for(config), self.redactor().clone());
        OpenPort::start(port, config, recorder)
    }

    /// Returns a port's record, set up as `config` says.
    pub(super) fn log_for(&self, config: &PortConfig) -> Arc<PortLog> {
        let log = self.with_entry(config, |entry| entry.log.clone());
        log.configure(config.transcript.as_ref(), config.keep_open);
        log.set_tap(self.0.tap.lock().clone());
        log
    }

    /// Keeps serial ports open after they are released, because opening one resets some boards.
    /// Each holder still starts a session of its own, with no input from before it.
    pub fn let_ports_linger(&self) {
        self.0.lingers.store(true, Ordering::Relaxed);
    }

    /// Whether a device stays open although nobody holds it or waits for it.
    pub(super) fn lingers(&self, key: &Key, open_port: &OpenPort) -> bool {
        self.0.lingers.load(Ordering::Relaxed)
            && !matches!(key, Key::Device(Device::Program(_) | Device::Replay(_)))
            && open_port.port.calls().is_none()
            && open_port.failure().is_none()
    }

    /// Closes the lingering device of one port, or those of all, so that other processes can have
    /// them.
    pub async fn close_lingering(&self, port: Option<&Name>) {
        if !self.0.lingers.load(Ordering::Relaxed) {
            return;
        }
        let lingering: Vec<_> = (self.0.slots.lock().values())
            .filter(|slot| slot.holder.is_none() && !slot.is_wanted())
            .filter_map(|slot| slot.open_port.clone())
            .collect();
        for open_port in lingering {
            if port.is_none_or(|port| open_port.log().port == *port) {
                // There is no holder to report an error to.
                let _ = open_port.close().await;
            }
        }
    }

    /// Makes the next claim of `config` find `port` already open.
    #[cfg(any(test, fuzzing))]
    pub fn plug_in(&self, config: &PortConfig, port: Arc<dyn Port>) {
        let open_port = self.start_reading(port, config);
        let key = Key::Device(config.device.clone());
        self.with_slot(&key, |slot| slot.open_port = Some(open_port));
    }
}
