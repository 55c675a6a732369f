//! Slaves: the tasks that run scripts.
//!
//! A slave is a task that owns one [`Wpi`]. Other tasks hold a [`Slave`], and reach it through its
//! mailbox. This module does not know what any command does: commands are supplied in a [`Table`].
//!
//! `Wpi` is a facade over these parts, each of which owns its state:
//!
//! | part | state |
//! |---|---|
//! | `vm` | the variables, the position in the script and the context stack |
//! | `inbox` | whose requests may run during the current wait |
//! | `lines` | the slave's ports, its open lines, and which one its commands act on |
//! | `xpr_host` | the open files and the running transfer |
//! | `output` | where printed text goes |
//!
//! Hooks and requests re-enter the interpreter in the middle of a wait, so the wait loop, in
//! `wait`, belongs to the facade itself.

mod activity;
mod event_sink;
mod handle;
mod inbox;
mod kept_output;
mod launch;
mod lines;
mod output;
mod registry;
mod runtime;
mod scripts;
mod table;
mod task;
mod test_case;
mod vm;
mod wait;
mod wpi;
mod xpr_host;

pub(crate) use activity::{Activity, Progress, State};
pub(crate) use event_sink::EventSink;
pub(crate) use handle::RestartState;
pub use handle::{Ending, Slave};
pub(crate) use inbox::mailbox::{MailboxEnd, Request, Requester, Response};
pub(crate) use inbox::remote::{FleetClient, RemoteRequest, RemoteSlave, UnboundCommand};
pub(crate) use inbox::requests::{CallbackScope, CallbackSource};
pub(crate) use kept_output::KeptOutput;
pub use launch::Launch;
pub(crate) use lines::{LineId, MAIN_LINE, PortRouter, Routing};
pub(crate) use output::{Output, Printer};
pub use runtime::Runtime;
pub(crate) use runtime::{ControlSocket, RuntimeEvent, Setup};
pub(crate) use scripts::links::check_links;
pub(crate) use scripts::loaded::ScriptSet;
pub(crate) use scripts::script::Script;
pub(crate) use table::Table;
pub use table::args::{Args, Label};
pub use table::command::{Command, Library};
pub(crate) use table::deny::Deny;
pub(crate) use test_case::{CaseBody, Console, Findings, SKIP_STATUS, TestCase};
pub(crate) use vm::blocks::retry_count;
pub use wpi::Wpi;
pub(crate) use xpr_host::{Hook, Selection};
