//! Ports, and over each the one receive buffer that every command and protocol shares.
//!
//! [`Ports`] decides who has which device. An open device is a `Link`, whose pump task reads the
//! [`port::Port`] into the buffer and the record. A slave's hold on a link is a [`Line`].

mod blocking;
mod carrier;
mod config;
mod device;
mod handle;
mod input;
mod link;
mod modem;
mod net;
mod own;
pub(crate) mod port;
mod ports;
mod record;
mod replay;
#[cfg(any(test, fuzzing))]
mod rig;
mod serial;
mod simulated;

use std::time::Duration;

pub(crate) use carrier::Call;
pub(crate) use config::{ModemConfig, PortConfig, Rs485, TranscriptConfig};
pub(crate) use device::{Address, Device, UsbId};
pub(crate) use handle::{LINE_ENDS, Line, Match};
pub(crate) use input::{Filter, escape_length};
pub(crate) use modem::{Connection, Modem, Wakening};
pub(crate) use own::OwnDevice;
pub(crate) use ports::{Claim, PortState, PortStatus, Ports};
pub(crate) use record::{Kind, Seen};
pub(crate) use serial::{SerialDevice, serial_devices};
#[cfg(any(test, fuzzing))]
pub(crate) use {
    modem::fuzz::modem as fuzz_modem, net::fuzz::telnet as fuzz_telnet,
    replay::fuzz::transcript as fuzz_transcript,
};

use crate::base::settings::{Parity, Settings};

/// How long one character is on the wire.
pub(crate) fn character_time(Settings { baud, format, .. }: Settings) -> Duration {
    let bits = 1 + format.data_bits + u8::from(format.parity != Parity::None) + format.stop_bits;
    Duration::from_secs(bits.into()) / baud.max(1)
}
