//! The daemon as a service: under systemd, monitored, and in a fleet.

mod access;
mod descriptors;
mod fleet;
mod fleet_scripts;
mod jobs;
pub mod metrics;
mod nats;
mod reload;
mod setup;
mod systemd;
