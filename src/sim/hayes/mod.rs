//! Simulated Hayes modems, and the telephone exchange on which they call each other.

mod cellular;
mod command;
mod escape;
mod exchange;
mod execute;
mod habit;
mod hook;
mod modem;
mod profile;
mod sms;
#[cfg(test)]
mod tests;

pub(crate) use exchange::Exchange;
pub(crate) use habit::Habit;
pub(crate) use modem::Cable;
pub(crate) use profile::{Profile, Register};
