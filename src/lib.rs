//! Automation for serial lines: named *slaves* run WPL scripts against ports and move files.
//!
//! This crate is the runtime of the `wpl` daemon, for use in other programs. It runs on tokio.
//! Its default features, `cli`, `fleet`, `tui` and `web`, only build the `wpl` program, so a
//! program that embeds the runtime can set `default-features = false`.
//!
//! | to | use |
//! |---|---|
//! | run scripts | [`Runtime::builder`], [`Runtime::load_script`] and [`Runtime::launch`] |
//! | control a slave | [`Runtime::docmd`], [`Runtime::getvar`] and [`Slave`] |
//! | add commands | [`Library`], [`Command`], and [`Wpi`], the handle that a command gets |
//! | add a transfer protocol | [`xpr::Protocol`] |
//! | add a kind of port | [`Port`] and [`Builder::port`] |
//!
//! This example adds a command, uses it in a script, and then runs it in the slave from outside:
//!
//! ```
//! use wpl::{Command, Launch, Library, Param, Runtime};
//!
//! struct Units;
//!
//! impl Library for Units {
//!     fn name(&self) -> &str {
//!         "Units"
//!     }
//!
//!     fn commands(&self) -> Vec<Command> {
//!         let celsius = Command::immediate("Celsius", |wpi, args| {
//!             wpi.assign(args.variable(0)?, (args.int(1)? - 32) * 5 / 9)
//!         });
//!         vec![celsius.params([Param::variable("name"), Param::integer("FAHRENHEIT")])]
//!     }
//! }
//!
//! #[tokio::main]
//! async fn main() -> wpl::Result<()> {
//!     let runtime = Runtime::builder().library(Units).build()?;
//!     runtime.load_text("oven", "Celsius set $(1)\nPull message\nReturn $([set, now])").await?;
//!     let slave = runtime.launch(Launch::new("OVEN", "oven!").arg(392)).await?;
//!
//!     runtime.docmd(&slave, "Celsius", &["now".into(), 212.into()], &[]).await?;
//!     slave.post("done")?;
//!
//!     assert_eq!(slave.ended().await.into_result()?, Some("[200,100]".into()));
//!     runtime.shutdown().await;
//!     Ok(())
//! }
//! ```

#![cfg_attr(
    not(all(feature = "fleet", feature = "tui", feature = "web")),
    allow(dead_code, unused_imports, reason = "some internals serve only the optional parts")
)]

pub mod xpr;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(all(feature = "cli", any(test, fuzzing)))]
pub mod fuzzing;

mod base;
#[cfg(feature = "cli")]
mod chat;
mod commands;
#[cfg(feature = "cli")]
mod config;
mod control;
#[cfg(feature = "cli")]
mod daemon;
mod embed;
mod fido;
#[cfg(feature = "fleet")]
mod fleet;
mod lang;
#[cfg(feature = "cli")]
mod learn;
mod line;
mod modem;
mod pattern;
#[cfg(feature = "cli")]
mod rexx;
mod screen;
#[cfg(feature = "cli")]
mod serve;
mod sim;
mod slave;
mod sms;
mod store;
mod transcript;
mod transfer;
mod transport;
#[cfg(feature = "web")]
mod web;

pub use base::fault::{Failure, Fault, Result};
pub use base::settings::{Flow, Format, Parity, Settings};
pub use base::time::Time;
pub use embed::{Builder, Reply};
pub use lang::{List, Map, Param, Text, Value, Variable};
pub use pattern::Regex;
pub use slave::{Args, Command, Ending, Label, Launch, Library, Runtime, Slave, Wpi};
pub use transport::{Calls, InputSignal, OutputSignal, Port};
