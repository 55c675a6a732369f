//! File-transfer protocols, written against the XPR callbacks of a [`Host`] and nothing else.

mod announcement;
mod ascii;
mod buffered_host;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod host;
mod kermit;
mod options;
mod protocol;
#[cfg(any(test, fuzzing))]
pub(crate) mod test_support;
#[cfg(test)]
mod tests;
mod text;
mod xymodem;
mod zmodem;

use std::sync::Arc;

pub(crate) use buffered_host::BufferedHost;
pub use host::{
    Abort, Direction, FileHandle, FileInfo, Host, HostInfo, Mode, Offer, Open, Opened, Outbound,
    Outcome, Update,
};
pub use options::{OptionKind, OptionSpec, OptionValue, Options};
pub use protocol::{Protocol, SetupFlags};

/// The protocols that every runtime has.
pub(crate) fn built_in() -> Vec<Arc<dyn Protocol>> {
    [zmodem::protocols(), xymodem::protocols(), kermit::protocols(), ascii::protocols()].concat()
}
