//! A slave as the host of transfer protocols: group I of the programmers' interface.
//!
//! `callbacks` implements `xpr::Host`. Behind it, `line` handles the line and `files` the disk, and
//! `run` takes a whole transfer from its start to `FILES`.

mod callbacks;
mod files;
mod hooks;
mod line;
mod progress;
mod run;
mod setup;

use std::collections::HashMap;
use std::sync::Arc;

pub(crate) use hooks::Hook;
pub(crate) use run::Selection;

use super::Label;
use crate::base::fault::{Failure, Fault, Result};
use crate::transfer::{Meter, OpenFiles, Session, Setup};
use crate::xpr::Direction;

/// A slave's open files and transfer state.
#[derive(Default)]
pub(super) struct Transfers {
    /// What the last `XprSetup` chose.
    setup: Option<Arc<Setup>>,
    hooks: HashMap<Hook, (Label, super::Deny)>,
    files: OpenFiles,
    /// The session that a [`Protocol`](crate::xpr::Protocol) is running. It is taken out while a
    /// hook runs, because the hook's commands are not part of it.
    running: Option<Box<Session>>,
    /// A clone of this is held during every transfer, including one that a script implements.
    busy: Arc<()>,
    meter: Option<Meter>,
}

impl Transfers {
    pub(super) fn is_busy(&self) -> bool {
        Arc::strong_count(&self.busy) > 1
    }

    /// Returns the running session, if it transfers files in this direction.
    fn session(&mut self, direction: Direction) -> Result<&mut Session> {
        let session = self.running.as_deref_mut().filter(|session| match direction {
            Direction::Send => session.sending.is_some(),
            Direction::Receive => session.receiving.is_some(),
        });
        session.ok_or_else(|| no_batch(direction))
    }
}

fn no_batch(direction: Direction) -> Failure {
    let command = if direction == Direction::Send { "XprSend" } else { "XprReceive" };
    Fault::Script.because(format!("only a protocol that {command} runs has a batch of files"))
}
