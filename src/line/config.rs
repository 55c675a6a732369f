//! A port's configuration.

use std::path::Path;
use std::time::Duration;

use super::PowerConfig;
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::name::{Name, did_you_mean};
use crate::base::settings::Settings;
use crate::transcript::TranscriptConfig;
use crate::transport::{Device, OutputSignal, Rs485};

/// A configured port, or the defaults for a device that was named directly.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PortConfig {
    /// The configured name, or else the device as it was written.
    pub name: Name,
    pub device: Device,
    pub settings: Settings,
    /// The line ending that `SendLine` adds.
    pub newline: Vec<u8>,
    /// The pause between sent bytes.
    pub pace: Duration,
    /// Whether the port stays open and recording while no slave has it.
    pub keep_open: bool,
    pub transcript: Option<TranscriptConfig>,
    pub modem: ModemConfig,
    pub power: Option<PowerConfig>,
    pub rs485: Option<Rs485>,
    /// The state of DTR and RTS once the port has opened.
    pub levels: Levels,
    /// The message that a `listen://` port sends to callers when no slave is free.
    pub busy_message: Vec<u8>,
}

impl PortConfig {
    /// Returns the default configuration for a device, without a transcript.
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
            power: None,
            rs485: None,
            levels: Levels::default(),
            busy_message: b"All lines are busy. Please call again later.\r\n".to_vec(),
        }
    }

    /// Finds the port with this name or device among `ports`, or else treats `text` as a device. A
    /// relative path starts at `folder`.
    pub fn resolve<'a>(
        text: &str,
        ports: impl Iterator<Item = &'a Self> + Clone,
        folder: &Path,
    ) -> Result<Self> {
        let name = Name::new(text);
        if let Some(port) = ports.clone().find(|port| port.name == name) {
            return Ok(port.clone());
        }
        if Name::checked(text).is_ok() && folder.join(text).symlink_metadata().is_err() {
            return Err(Fault::NoPort.because(format!(
                "{} is neither a configured port nor a device{}",
                quoted(text),
                did_you_mean(text, ports.map(|port| &port.name))
            )));
        }
        let device = Device::parse(text, folder)?;
        let configured = ports.clone().find(|port| port.device == device).cloned();
        Ok(configured.unwrap_or_else(|| Self::bare(device)))
    }

    /// Returns the prefix for error messages: the port's name, then its device if that differs.
    pub(super) fn subject(&self) -> String {
        let device = self.device.to_string();
        if self.name.as_str() == device { device } else { format!("{}: {device}", self.name) }
    }
}

/// Levels for DTR and RTS. A signal that has none is left as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Levels {
    pub dtr: Option<bool>,
    pub rts: Option<bool>,
}

impl Levels {
    pub fn with(self, signal: OutputSignal, on: bool) -> Self {
        match signal {
            OutputSignal::Dtr => Self { dtr: Some(on), ..self },
            OutputSignal::Rts => Self { rts: Some(on), ..self },
        }
    }

    /// Takes the missing levels from `other`.
    pub fn or(self, other: Self) -> Self {
        Self { dtr: self.dtr.or(other.dtr), rts: self.rts.or(other.rts) }
    }

    /// Whether a signal is on. Opening a port raises both.
    pub fn is_on(self, signal: OutputSignal) -> bool {
        if signal == OutputSignal::Dtr { self.dtr } else { self.rts }.unwrap_or(true)
    }
}

/// The AT commands that differ from one modem to the next.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ModemConfig {
    pub init: Vec<String>,
    pub dial: String,
    /// The name of the secret that holds the SIM's PIN.
    pub pin_secret: Option<Name>,
}

impl Default for ModemConfig {
    fn default() -> Self {
        Self {
            init: vec!["ATZ".into(), "ATE0V1S0=0".into()],
            dial: "ATDT".into(),
            pin_secret: None,
        }
    }
}
