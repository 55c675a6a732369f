//! Slaves: the interpreter, the public port, and the registries of slaves and scripts.
//!
//! A slave is a task that owns one [`Wpi`]. Everyone else holds a [`Slave`], and reaches it by
//! message. What the commands do is not known here: they come in a table.

mod abroad;
mod activity;
mod ambient;
mod args;
mod bundled;
mod calls;
mod command;
mod context;
mod deny;
mod handle;
mod interpreter;
mod launch;
mod life;
mod links;
mod mailbox;
mod order;
mod output;
mod port;
mod recorder;
mod registry;
mod runtime;
mod script;
mod scripts;
mod table;
mod told;
pub(crate) mod transfer;
mod unwind;
mod variables;
mod waiting;
mod wpi;

pub(crate) use abroad::{Abroad, Courier, Deed, Spelt};
pub(crate) use activity::{Activity, Progress, State};
pub use args::{Args, Label};
pub(crate) use bundled::bundled;
pub use command::{Command, Library};
pub(crate) use deny::Deny;
pub(crate) use handle::Retirement;
pub use handle::{Ending, Slave};
pub(crate) use interpreter::retry_count;
pub use launch::Launch;
pub(crate) use links::check_links;
pub(crate) use mailbox::{Answer, Errand, QueueEnd, Teller};
pub(crate) use output::{Output, Printer};
pub(crate) use recorder::Recorder;
pub use runtime::Runtime;
pub(crate) use runtime::{ControlSocket, Notice, Setup};
pub(crate) use script::Script;
pub(crate) use scripts::ScriptSet;
pub(crate) use table::Table;
pub(crate) use told::{Guest, Visit};
pub use wpi::Wpi;
