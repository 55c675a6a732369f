//! Automation for serial lines: named *slaves* run WPL scripts against ports and move files.

pub mod xpr;

mod base;
mod config;
mod daemon;
mod lang;
mod line;
mod pattern;
mod sim;
mod store;

pub use base::fault::{Failure, Fault, Result};
pub use base::settings::{Flow, Format, Parity, Settings};
pub use base::time::Time;
pub use lang::{List, Map, Text, Value};
pub use line::port::{Calls, InputSignal, OutputSignal, Port};
pub use pattern::Regex;
