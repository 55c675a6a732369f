//! binkp, FidoNet's session protocol for TCP: versions 1.0 (FTS-1026) and 1.1 (FSP-1024), with
//! CRAM-MD5 (FTS-1027) and non-reliable mode (FTS-1028).

mod channel;
mod cram;
mod exchange;
mod frame;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod handshake;
mod receiver;
mod sender;
#[cfg(test)]
mod tests;

pub(crate) use exchange::{Exchange, Login};
pub(crate) use handshake::{Introduction, Peer, call, listen, refuse};
