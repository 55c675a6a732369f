//! The commands that talk on a line.

mod dialogue;
mod editor;
mod gets;
mod raw;
mod vigil;
mod wires;

pub(super) use vigil::abort_patterns;

use crate::slave::Command;

pub(super) fn commands() -> Vec<Command> {
    let topics = [dialogue::commands(), gets::commands(), raw::commands(), wires::commands()];
    topics.into_iter().flatten().collect()
}
