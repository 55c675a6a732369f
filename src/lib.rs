//! Automation for serial lines: named *slaves* run WPL scripts against ports and move files.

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
mod sim;
mod slave;
mod store;

pub use base::fault::{Failure, Fault, Result};
pub use base::settings::{Flow, Format, Parity, Settings};
pub use base::time::Time;
pub use embed::Builder;
pub use lang::{List, Map, Param, Text, Value, Variable};
pub use line::port::{Calls, InputSignal, OutputSignal, Port};
pub use pattern::Regex;
pub use slave::{Args, Command, Ending, Label, Launch, Library, Runtime, Slave, Wpi};
