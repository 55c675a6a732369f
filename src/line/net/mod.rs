//! Lines over the network: raw TCP, telnet, RFC 2217, and inbound telnet calls.

mod com_port;
mod connection;
#[cfg(any(test, fuzzing))]
pub(super) mod fuzz;
mod inbound;
mod jack;
mod remote;
mod switchboard;
mod telnet;
#[cfg(test)]
mod tests;

pub(crate) use remote::{Dialect, connect};
pub(crate) use switchboard::Listeners;
