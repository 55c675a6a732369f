//! Ports, and over each the one receive buffer that every command and protocol shares.

mod config;
mod device;
mod net;
pub(crate) mod port;
mod simulated;

pub(crate) use config::{ModemConfig, PortConfig, Rs485, TranscriptConfig};
pub(crate) use device::{Address, Device, UsbId};
