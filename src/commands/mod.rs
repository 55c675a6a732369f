//! The built-in commands, with one file or folder per topic.

mod events;
#[cfg(feature = "cli")]
mod extension;
mod fido;
mod files;
mod flow;
mod line;
mod messages;
mod modem;
mod output;
mod ports;
mod power;
mod process;
mod queue;
mod slaves;
mod testing;
mod transfer;
mod variables;

#[cfg(feature = "cli")]
pub(crate) use extension::add_extension;
pub(crate) use line::Interaction;
pub(crate) use process::RexxInterpreter;

use crate::base::fault::Result;
use crate::slave::{Command, Library, Table};

/// A built-in library: its title, and the functions that return its commands.
struct Topic(&'static str, &'static [fn() -> Vec<Command>]);

/// The libraries, in the order of the reference.
const TOPICS: &[Topic] = &[
    Topic("Variables and output", &[variables::commands, output::commands]),
    Topic("Flow and failure", &[flow::commands, testing::commands]),
    Topic("The line", &[ports::commands, line::commands, power::commands]),
    Topic("Slaves and messages", &[slaves::commands, messages::commands, events::commands]),
    Topic("Modems", &[modem::commands]),
    Topic(
        "Files and transfers",
        &[
            transfer::commands,
            files::contents::commands,
            files::names::commands,
            files::driver::commands,
        ],
    ),
    Topic("The outbound queue", &[queue::commands]),
    Topic("binkp and nodelists", &[fido::binkp::commands, fido::nodelist::commands]),
    Topic("Other programs", &[process::commands]),
];

impl Library for Topic {
    fn name(&self) -> &str {
        self.0
    }

    fn commands(&self) -> Vec<Command> {
        self.1.iter().flat_map(|rows| rows()).collect()
    }
}

/// Returns a table of all built-in commands.
pub(crate) fn table() -> Result<Table> {
    let topics = TOPICS.iter().map(|topic| topic as &dyn Library);
    Table::of_built_ins(topics.chain([&fido::emsi::Emsi as &dyn Library]))
}
