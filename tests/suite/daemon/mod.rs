//! The daemon, through its clients.

mod reload;
mod requests;
mod schedules;
mod socket;
mod state;
mod supervision;
