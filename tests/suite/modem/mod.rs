//! Modems, calls over the network, and the scripts that are built on them.

mod board;
mod commands;
mod door;
mod hang_ups;
mod network;
mod peers;
mod scripts;
mod sharing;
mod test_support;
