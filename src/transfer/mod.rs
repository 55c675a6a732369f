//! The files of a transfer: finding those to send, storing received ones safely, and the session.
//!
//! Nothing here knows about slaves or scripts. `slave::xpr_host` connects it to a protocol.

mod batch;
mod disk;
mod inbound;
mod meter;
mod open_files;
mod outbound;
mod plain;
mod policy;
mod report;
mod root;
mod session;
mod setup;
mod stream;
mod wildcards;

pub(crate) use batch::{Batch, Item, Named, Receipt};
pub(crate) use disk::{about_file, on_file};
pub(crate) use inbound::{Inbound, SafeName, remove_abandoned};
pub(crate) use meter::Meter;
pub(crate) use open_files::{OpenFile, OpenFiles};
pub(crate) use outbound::{Outgoing, Sending};
pub(crate) use plain::{Plain, examine, unlink};
pub(crate) use policy::Defaults;
pub(crate) use report::Report;
pub(crate) use session::{Interruption, Receiving, STALL, Session};
pub(crate) use setup::{Setup, host_options};
pub(crate) use wildcards::{expand, expand_in_any_case};
