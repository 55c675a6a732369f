//! The requests that watch a port and type on it.

use serde::{Deserialize, Serialize};

use super::methods::method;
use super::{Bytes, Done, Method};
use crate::line::Kind;

method!("attach": Attach { port: String } -> Done);
method!("type": Type { port: String, bytes: Bytes } -> Done);

/// A piece of an attached port's record, from its recent past on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Traffic {
    /// As the request spelt it.
    pub port: String,
    pub kind: Kind,
    pub bytes: Bytes,
}

impl Traffic {
    pub const NOTIFICATION: &str = "traffic";
}
