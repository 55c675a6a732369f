//! The daemon, through its clients.

mod reload;
mod requests;
mod socket;
mod state;
mod supervision;
