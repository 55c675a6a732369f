//! Modems, calls over the network, and the scripts that are built on them.

mod board;
mod board_doors;
mod board_screens;
mod chat;
mod commands;
mod door;
mod gammu;
mod gateway;
mod hang_ups;
mod network;
mod peers;
mod scripts;
mod sharing;
mod sms;
mod test_support;
