//! Opens a [`Device`] with the back end for its kind.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;

use super::net::{self, Dialect, Listeners};
use super::replay::Replay;
use super::serial::{self, Serial};
use super::{Address, Device, Port, Rs485, simulated};
use crate::base::fault::Result;
use crate::base::redact::Redactor;
use crate::base::settings::Settings;
use crate::sim::hayes::Exchange;

/// The state that all ports of one kind share.
pub(crate) struct Backends {
    listeners: Listeners,
    exchange: Exchange,
    /// How often each transcript has been opened. Each opening replays the next session in it.
    replayed: Mutex<HashMap<PathBuf, usize>>,
    redactor: Redactor,
}

/// The parts of a port's configuration that a back end needs.
pub(crate) struct OpenOptions<'a> {
    pub settings: Settings,
    pub rs485: Option<Rs485>,
    /// What a `listen://` port tells callers when no slave is free.
    pub busy_message: &'a [u8],
}

/// Resolves a device to its current canonical name, which is the same however it was written.
pub(crate) async fn locate(device: &Device) -> Result<Device> {
    match device.clone() {
        Device::Path(path) => serial::locate_path(path).await.map(Device::Path),
        Device::Usb(id) => serial::locate_usb(id).await.map(Device::Path),
        other => Ok(other),
    }
}

impl Backends {
    pub fn new(redactor: Redactor) -> Self {
        let (listeners, exchange, replayed) = Default::default();
        Self { listeners, exchange, replayed, redactor }
    }

    /// Opens a device, and applies its settings.
    pub async fn open(&self, device: &Device, options: OpenOptions<'_>) -> Result<Arc<dyn Port>> {
        let serial = |node| Serial::open(node, options.settings, options.rs485);
        let port = match device {
            // A serial port is given its settings as it opens.
            Device::Path(node) => return Ok(Arc::new(serial(node.clone()).await?)),
            Device::Usb(id) => {
                return Ok(Arc::new(serial(serial::locate_usb(id.clone()).await?).await?));
            }
            Device::Tcp(address) => net::connect(address, Dialect::Raw),
            Device::Telnet(address) => net::connect(address, Dialect::Telnet),
            Device::Rfc2217(address) => net::connect(address, Dialect::Rfc2217),
            Device::Listen(address) => self.listeners.open(address, options.busy_message).await?,
            Device::Sim(number) => simulated::open(&self.exchange, number, Default::default())?,
            Device::Stdio => Arc::new(serial::Stdio::open()?),
            Device::Program(program) => program.start()?,
            Device::Custom(device) => (device.open)().await?,
            Device::Replay(path) => {
                let session = self.replayed.lock().get(path).copied().unwrap_or(0);
                let replay = Replay::open(path, session, self.redactor.clone()).await?;
                self.replayed.lock().insert(path.clone(), session + 1);
                Arc::new(replay)
            }
        };
        port.configure(options.settings).await?;
        Ok(port)
    }

    /// Fails if `device` had to be used and has never been opened. Only a transcript has to be.
    pub async fn check_used(&self, device: &Device) -> Result<()> {
        match device {
            Device::Replay(path) if !self.replayed.lock().contains_key(path) => {
                Replay::open(path, 0, self.redactor.clone()).await?.close().await
            }
            _ => Ok(()),
        }
    }

    /// Starts listening on `address`, without taking any of its calls.
    pub async fn listen(&self, address: &Address, busy_message: &[u8]) -> Result<()> {
        self.listeners.open(address, busy_message).await.map(drop)
    }

    /// Stops listening on addresses that are no longer `wanted`.
    pub fn retain(&self, wanted: impl Fn(&Device) -> bool) {
        self.listeners.retain(|address| wanted(&Device::Listen(address.clone())));
    }
}
