//! Network transports: raw TCP, telnet, RFC 2217, and inbound telnet calls.

mod com_port;
mod connection;
mod dispatcher;
#[cfg(any(test, fuzzing))]
pub(super) mod fuzz;
mod inbound;
mod remote;
mod slot;
mod telnet;
#[cfg(test)]
mod tests;

pub(crate) use dispatcher::Listeners;
pub(crate) use remote::{Dialect, connect};
