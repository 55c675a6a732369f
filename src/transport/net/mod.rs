//! Network transports: raw TCP, telnet, RFC 2217, and inbound telnet calls.

pub(crate) mod com_port;
mod connection;
mod dispatcher;
#[cfg(any(test, fuzzing))]
pub(super) mod fuzz;
mod inbound;
mod remote;
mod slot;
mod small_window;
pub(crate) mod telnet;
#[cfg(test)]
mod tests;

pub(crate) use connection::set_socket_options;
pub(crate) use dispatcher::Listeners;
pub(crate) use remote::{Dialect, connect, over_unix_socket};
