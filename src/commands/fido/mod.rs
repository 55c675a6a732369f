//! The commands for FidoNet's sessions and nodelists.

pub(super) mod binkp;
pub(super) mod emsi;
pub(super) mod nodelist;
mod own;
mod remote;
