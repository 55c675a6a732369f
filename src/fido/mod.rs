//! FidoNet's protocols and file formats.

pub(crate) mod binkp;
pub(crate) mod emsi;
pub(crate) mod nodelist;
mod outbound;

pub(crate) use outbound::{Imported, Outbound};
