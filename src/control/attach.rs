//! The requests that watch a port and type on it.

use serde::{Deserialize, Serialize};

use super::methods::method;
use super::{Bytes, Done, Method};
use crate::transcript::Kind;

method!("attach": Attach { port: String } -> Done);
method!("type": Type { port: String, bytes: Bytes } -> Done);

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
