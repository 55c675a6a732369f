//! From a device's spelling to an open port of the right kind.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;

use super::Ports;
use crate::base::fault::Result;
use crate::line::link::Link;
use crate::line::net::{self, Dialect, Listeners};
use crate::line::port::Port;
use crate::line::record::Recorder;
use crate::line::replay::Replay;
use crate::line::serial::{self, Serial};
use crate::line::{Device, PortConfig, simulated};
use crate::sim::hayes::Exchange;

/// What the ports of some kinds have in common.
#[derive(Default)]
pub(super) struct Backends {
    pub listeners: Listeners,
    exchange: Exchange,
    /// How often each transcript has been opened.
    replayed: Mutex<HashMap<PathBuf, usize>>,
}

impl Backends {
    /// Stops listening on addresses that are no longer `wanted`.
    pub fn retain(&self, wanted: impl Fn(&Device) -> bool) {
        self.listeners.retain(|address| wanted(&Device::Listen(address.clone())));
    }
}

/// The device's true name at this moment, which is the same for all of its spellings.
pub(super) async fn locate(device: &Device) -> Result<Device> {
    match device.clone() {
        Device::Path(path) => serial::locate_path(path).await.map(Device::Path),
        Device::Usb(id) => serial::locate_usb(id).await.map(Device::Path),
        other => Ok(other),
    }
}

impl Ports {
    /// Opens a device, and starts to read it.
    pub(super) async fn open(&self, device: &Device, config: &PortConfig) -> Result<Arc<Link>> {
        let Backends { listeners, exchange, replayed } = &self.0.backends;
        let serial = |node| Serial::open(node, config.settings, config.rs485);
        let mut replay = None;
        let port: Arc<dyn Port> = match device {
            Device::Path(node) => Arc::new(serial(node.clone()).await?),
            Device::Usb(id) => Arc::new(serial(serial::locate_usb(id.clone()).await?).await?),
            Device::Tcp(address) => net::connect(address, Dialect::Raw),
            Device::Telnet(address) => net::connect(address, Dialect::Telnet),
            Device::Rfc2217(address) => net::connect(address, Dialect::Rfc2217),
            Device::Listen(address) => listeners.open(address, &config.busy_message).await?,
            Device::Sim(number) => simulated::open(exchange, number)?,
            Device::Own(device) => (device.open)().await?,
            Device::Replay(path) => {
                let session = replayed.lock().get(path).copied().unwrap_or(0);
                let opened = Replay::open(path, session, self.redactor().clone()).await?;
                replayed.lock().insert(path.clone(), session + 1);
                replay.insert(Arc::new(opened)).clone()
            }
        };
        if !matches!(device, Device::Path(_) | Device::Usb(_)) {
            port.configure(config.settings).await?;
        }
        Ok(self.start_link(port, replay, config))
    }

    /// Holds a script that has never opened its `replay:` port to the transcript all the same.
    pub async fn check_unopened_replay(&self, config: &PortConfig) -> Result<()> {
        let Device::Replay(path) = &config.device else { return Ok(()) };
        if self.0.backends.replayed.lock().contains_key(path) {
            return Ok(());
        }
        let checked = async { Replay::open(path, 0, self.redactor().clone()).await?.close().await };
        checked.await.map_err(|failure| failure.about(config.subject()))
    }

    fn start_link(
        &self,
        port: Arc<dyn Port>,
        replay: Option<Arc<Replay>>,
        config: &PortConfig,
    ) -> Arc<Link> {
        let record = self.with_entry(config, |entry| entry.record.clone());
        record.configure(config);
        Link::start(port, replay, config, Recorder::new(record, self.redactor().clone()))
    }

    /// Has the next claim of `config` find `port` open.
    #[cfg(any(test, fuzzing))]
    pub fn plug_in(&self, config: &PortConfig, port: Arc<dyn Port>) {
        let link = self.start_link(port, None, config);
        let key = super::queue::Key::Device(config.device.clone());
        self.with_slot(&key, |slot| slot.link = Some(link));
    }
}
