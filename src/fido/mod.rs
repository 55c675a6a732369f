//! FidoNet's protocols and file formats.

pub(crate) mod emsi;
mod outbound;

pub(crate) use outbound::{Imported, Outbound};
