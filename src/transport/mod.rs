//! Transports: the [`Port`] trait, and the back ends that implement it.
//!
//! A transport only moves bytes and control signals. Buffering, matching, pacing and transcripts
//! are built once, on top of it, in `line`. To add a transport, implement [`Port`], give it a
//! syntax in [`Device`], and open it in [`Backends::open`].

mod backends;
mod custom;
mod device;
mod net;
mod port;
mod program;
mod replay;
mod serial;
pub(crate) mod simulated;

pub(crate) use backends::{Backends, OpenOptions, locate};
pub(crate) use custom::{CustomDevice, DeviceOwner};
pub(crate) use device::{Address, BINKP_PORT, Device, UsbId};
pub(crate) use net::{Dialect, com_port, over_unix_socket, set_socket_options, telnet};
pub use port::{Calls, InputSignal, OutputSignal, Port};
pub(crate) use port::{
    Lendable, Prerecorded, TerminalInfo, far_end_hung_up, no_modem_lines, output_stalled,
};
pub(crate) use program::{PROGRAM_ENDED, ProgramDevice};
pub(crate) use serial::{Rs485, SerialDevice, Stdio, serial_devices};
#[cfg(any(test, fuzzing))]
pub(crate) use {net::fuzz::telnet as fuzz_telnet, replay::fuzz::transcript as fuzz_transcript};
