//! The requests that share a port: watching it, typing on it, connecting to it and borrowing it.

use serde::{Deserialize, Serialize};

use super::methods::method;
use super::{Bytes, Data, Done, Method};
use crate::transcript::Kind;

method!("attach": Attach { port: String } -> Done);
method!("type": Type { port: String, bytes: Bytes } -> Done);

method!("connect": Connect { port: String } -> Connected);
method!("lend": Lend { port: String, timeout: Option<Data> } -> Lent);

/// The reply after which the connection speaks RFC 2217.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Connected {
    /// The name of this client in `status`.
    pub client: String,
    /// The port's configured settings.
    pub baud: u32,
    pub format: String,
    pub flow: String,
    pub newline: Bytes,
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
