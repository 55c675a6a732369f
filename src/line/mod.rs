//! Open ports: who holds each one, and the one receive buffer that commands and protocols share.
//!
//! [`Ports`] gives each device to one slave at a time, with a `PortLease`. An open device is an
//! `OpenPort`, whose reader task copies from the transport into the receive buffer and the
//! transcript. A slave reaches it through a [`Line`], which implements waits, pacing and lending.

mod carrier;
mod config;
mod handle;
mod incoming;
mod input;
mod modem_state;
mod open_port;
mod password_prompt;
mod ports;
mod power;
#[cfg(any(test, fuzzing))]
pub(crate) mod test_support;

pub(crate) use carrier::{Call, ends_with_no_carrier};
pub(crate) use config::{Levels, ModemConfig, PortConfig};
pub(crate) use handle::{LINE_ENDS, Line, Loan, Match, Report};
pub(crate) use incoming::{CallerId, IncomingCall};
pub(crate) use input::Filter;
pub(crate) use modem_state::{ModemState, Unanswered};
pub(crate) use ports::{
    Claim, ClientState, Follower, Holding, PortClient, PortState, PortStatus, Ports, Reservation,
    ReservationId, ReservationStatus,
};
pub(crate) use power::{PowerAction, PowerConfig};
