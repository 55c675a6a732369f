//! The commands that use a line.

mod dialogue;
mod editor;
mod gets;
mod interact;
mod match_wait;
mod raw;
mod screen;
mod signals;

pub(super) use dialogue::patterns_of;
pub(crate) use interact::Interaction;
pub(super) use match_wait::abort_patterns;

use crate::slave::Command;

pub(super) fn commands() -> Vec<Command> {
    let topics = [
        dialogue::commands(),
        screen::commands(),
        gets::commands(),
        raw::commands(),
        signals::commands(),
        interact::commands(),
    ];
    topics.into_iter().flatten().collect()
}
