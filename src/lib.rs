//! Automation for serial lines: named *slaves* run WPL scripts against ports and move files.
//!
//! This is the runtime of the `wpl` daemon, for programs of one's own. It runs on tokio.
//!
//! | to | use |
//! |---|---|
//! | run scripts | [`Runtime::builder`], [`Runtime::load_script`] and [`Runtime::launch`] |
//! | steer a slave | [`Runtime::docmd`], [`Runtime::getvar`] and [`Slave`] |
//! | add commands | [`Library`], [`Command`], and [`Wpi`], the handle that a command gets |
//! | add a transfer protocol | [`xpr::Protocol`] |
//! | add a kind of port | [`Port`] and [`Builder::port`] |
//!
//! A command of one's own, used by a script and then told to its slave:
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

pub mod xpr;

#[doc(hidden)]
pub mod cli;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;

mod base;
mod commands;
mod config;
mod control;
mod daemon;
mod embed;
mod lang;
mod line;
mod pattern;
mod rexx;
mod sim;
mod slave;
mod store;

pub use base::fault::{Failure, Fault, Result};
pub use base::settings::{Flow, Format, Parity, Settings};
pub use base::time::Time;
pub use embed::{Builder, Reply};
pub use lang::{List, Map, Param, Text, Value, Variable};
pub use line::port::{Calls, InputSignal, OutputSignal, Port};
pub use pattern::Regex;
pub use slave::{Args, Command, Ending, Label, Launch, Library, Runtime, Slave, Wpi};
