//! End-to-end tests of the real `wpl` binary. They are one program, so that they link once.

#![allow(clippy::unwrap_used, reason = "in a test's helpers too, a panic is the report")]

mod bench;
mod daemon;
mod docs;
mod lab;
mod language;
mod line;
mod mail;
mod modem;
mod programs;
mod protocols;
mod service;
mod sharing;
mod soak;
mod stored;
mod support;
mod transfer;
mod web;
