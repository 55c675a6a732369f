//! The request for a link that logs in to the web console.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Method;
use super::methods::method;

method!("web.link": WebLink { role: WebRole } -> LoginLink);

/// What a user of the web console may do. Each role includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub(crate) enum WebRole {
    /// See everything, and change nothing
    Watch,
    /// Also type, send breaks and switch power
    Type,
    /// Also launch, stop and abort slaves, and reserve ports
    Admin,
}

impl fmt::Display for WebRole {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_ascii_lowercase())
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct LoginLink {
    pub url: String,
    pub role: WebRole,
    /// The link can be used once, until this time.
    pub expires: Timestamp,
}
