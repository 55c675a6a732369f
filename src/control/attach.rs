//! The requests that share a port: watching it, typing on it, connecting to it and borrowing it.

use serde::{Deserialize, Serialize};

use super::methods::method;
use super::{Bytes, Data, Done, Method, PortSettings};
use crate::line::ReservationId;
use crate::screen::{Charset, Frame};
use crate::transcript::{Kind, Page, Position};

method!("attach": Attach { port: String } -> Done);
method!("type": Type {
    port: String,
    bytes: Bytes,
    #[serde(skip_serializing_if = "Option::is_none")] reservation: Option<ReservationId>,
} -> Done);
method!("break": Break { port: String, reservation: Option<ReservationId> } -> Done);
method!("open": Open { port: String } -> Done);
method!("screen": Screen {
    port: String,
    /// Columns and rows, as in `80x25`.
    size: Option<String>,
    #[serde(default)] charset: Charset,
    /// Draw what is sent instead of what is received.
    #[serde(default)] sent: bool,
} -> Done);
method!("transcript": Transcript {
    port: String,
    #[serde(default)] search: String,
    /// The `earlier` of the page that follows the one that is wanted.
    before: Option<Position>,
} -> Page);
method!("connect": Connect { port: String, reservation: Option<ReservationId> } -> Connected);
method!("lend": Lend {
    port: String,
    timeout: Option<Data>,
    reservation: Option<ReservationId>,
} -> Lent);

/// The reply after which the connection speaks RFC 2217.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Connected {
    /// The name of this client in `status`.
    pub client: String,
    #[serde(flatten)]
    pub settings: PortSettings,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Lent {
    /// The path that the client may open until it closes this connection.
    pub device: Bytes,
}

/// One event on an attached port. The first ones come from its scrollback.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Traffic {
    /// The port as the request named it.
    pub port: String,
    pub kind: Kind,
    pub bytes: Bytes,
}

impl Traffic {
    pub const NOTIFICATION: &str = "traffic";
}

#[derive(Debug, Serialize)]
pub(crate) struct ScreenUpdate<'a> {
    /// The port as the request named it.
    pub port: &'a str,
    #[serde(flatten)]
    pub frame: Frame,
}

impl Screen {
    pub const NOTIFICATION: &str = "screen";
}
