//! The daemon, through its clients.

mod orders;
mod reload;
mod socket;
mod supervision;
