//! What is settled about a port before it is opened.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Device;
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::name::{Name, did_you_mean};
use crate::base::settings::Settings;

/// A port as it is configured, or as a bare device implies it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PortConfig {
    /// The configured name, or else the device's spelling.
    pub name: Name,
    pub device: Device,
    pub settings: Settings,
    /// What `SendLine` adds.
    pub newline: Vec<u8>,
    /// The pause between sent bytes.
    pub pace: Duration,
    /// Stay open and recording between slaves.
    pub keep_open: bool,
    pub transcript: Option<TranscriptConfig>,
    pub modem: ModemConfig,
    pub rs485: Option<Rs485>,
    /// What a `listen://` port tells callers when no slave is free.
    pub busy_message: Vec<u8>,
}

impl PortConfig {
    /// A device with every default, and no transcript.
    pub fn bare(device: Device) -> Self {
        Self {
            name: Name::new(&device.to_string()),
            device,
            settings: Settings::default(),
            newline: b"\r".to_vec(),
            pace: Duration::ZERO,
            keep_open: false,
            transcript: None,
            modem: ModemConfig::default(),
            rs485: None,
            busy_message: b"All lines are busy. Please call again later.\r\n".to_vec(),
        }
    }

    /// The one of `ports` with this name or device, or else the bare device, if relative in
    /// `folder`.
    pub fn resolve<'a>(
        spelling: &str,
        ports: impl Iterator<Item = &'a Self> + Clone,
        folder: &Path,
    ) -> Result<Self> {
        let name = Name::new(spelling);
        if let Some(port) = ports.clone().find(|port| port.name == name) {
            return Ok(port.clone());
        }
        if Name::checked(spelling).is_ok() && folder.join(spelling).symlink_metadata().is_err() {
            return Err(Fault::NoPort.because(format!(
                "{} is neither a configured port nor a device{}",
                quoted(spelling),
                did_you_mean(spelling, ports.map(|port| &port.name))
            )));
        }
        let device = Device::parse(spelling, folder)?;
        let configured = ports.clone().find(|port| port.device == device).cloned();
        Ok(configured.unwrap_or_else(|| Self::bare(device)))
    }

    /// The port as a message about opening it starts: its name, then its device if that differs.
    pub(super) fn subject(&self) -> String {
        let device = self.device.to_string();
        if self.name.as_str() == device { device } else { format!("{}: {device}", self.name) }
    }
}

/// Where a port's record goes, and how much of it is kept.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TranscriptConfig {
    pub path: PathBuf,
    /// The size at which the file is rotated.
    pub max_bytes: u64,
    /// How many rotated files are kept.
    pub keep: u32,
}

impl TranscriptConfig {
    pub fn at(path: PathBuf) -> Self {
        Self { path, max_bytes: 16 << 20, keep: 4 }
    }
}

/// The AT commands that differ from one modem to the next.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ModemConfig {
    pub init: Vec<String>,
    pub dial: String,
}

impl Default for ModemConfig {
    fn default() -> Self {
        Self { init: vec!["ATZ".into(), "ATE0V1S0=0".into()], dial: "ATDT".into() }
    }
}

/// Direction control for a half-duplex RS-485 driver.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rs485 {
    /// The level of RTS while sending.
    pub rts_on_send: bool,
    pub delay_before: Duration,
    pub delay_after: Duration,
}
