//! The requests that look after a port without using its line: its settings, its power and its
//! reservation.

use serde::{Deserialize, Serialize};

use super::methods::method;
use super::{Bytes, Data, Done, Method};
use crate::line::{PowerAction, ReservationId, ReservationStatus};

method!("describe": Describe { port: String } -> PortSettings);
method!("power": Power {
    port: String,
    action: PowerAction,
    reservation: Option<ReservationId>,
} -> Done);
method!("reserve": Reserve {
    port: String,
    /// If this is omitted, the reservation lasts as long as the connection.
    #[serde(rename = "for")] duration: Option<Data>,
    holder: Option<String>,
    /// The id to give the reservation, so that one id can cover several ports.
    reservation: Option<ReservationId>,
    timeout: Option<Data>,
} -> ReservationStatus);
method!("release": Release { port: String } -> Released);

/// A port's configured settings.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PortSettings {
    pub baud: u32,
    pub format: String,
    pub flow: String,
    pub newline: Bytes,
    /// The seconds that a power cycle pauses, or `None` if the power cannot be switched.
    pub power_pause: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Released {
    /// The reservation that has been ended, if there was one.
    pub reservation: Option<ReservationStatus>,
}
