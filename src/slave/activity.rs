//! The status that a slave publishes, so that `wpl status` never has to wait for it.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Script, Wpi};
use crate::base::name::Name;
use crate::lang::{Address, Token};
use crate::xpr::Direction;

#[derive(Clone, Default)]
pub(crate) struct Activity {
    pub state: State,
    pub script: Option<Arc<Script>>,
    pub address: Address,
    /// The command that the slave is waiting in.
    pub command: Option<Token>,
    pub port: Option<Name>,
    /// Why the slave is still waiting for its port.
    pub block_reason: Option<String>,
    pub transfer: Option<Progress>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum State {
    #[default]
    Running,
    Waiting,
    /// Waiting, and ready to run any requested command.
    Idle,
}

/// The progress of a transfer. Its text has been masked and escaped.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub protocol: String,
    pub direction: Option<Direction>,
    pub file: Option<String>,
    pub size: Option<u64>,
    pub bytes: u64,
    pub errors: u32,
    pub bytes_per_second: u64,
    pub status: Option<String>,
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = match self.direction {
            Some(Direction::Send) => "sending",
            Some(Direction::Receive) => "receiving",
            None => "moving",
        };
        write!(f, "{verb} {}: {}", self.file.as_deref().unwrap_or("files"), self.bytes)?;
        match self.size.filter(|size| *size > 0) {
            Some(size) => write!(
                f,
                " of {size} bytes ({}%)",
                u128::from(self.bytes) * 100 / u128::from(size)
            )?,
            None => f.write_str(" bytes")?,
        }
        if self.errors > 0 {
            write!(f, ", {} errors", self.errors)?;
        }
        self.status.iter().try_for_each(|status| write!(f, ", {status}"))
    }
}

impl Wpi {
    /// Publishes the current script line, and the command that is about to wait there.
    pub(super) fn announce(&mut self, command: Option<Token>) {
        self.vm.command = command;
        if command.is_some() {
            self.output.flush_log();
        }
        self.slave.show(|activity| {
            activity.state = if command.is_some() { State::Waiting } else { State::Running };
            (activity.address, activity.command) = (self.vm.address, command);
            if !activity.script.as_ref().is_some_and(|shown| self.vm.script.is(shown)) {
                activity.script = Some(self.vm.script.shared());
            }
        });
    }

    /// Updates the transfer that `wpl status` shows, which is `None` when no transfer is running.
    pub(crate) fn show_progress(&self, change: impl FnOnce(&mut Option<Progress>)) {
        self.slave.show(|activity| change(&mut activity.transfer));
    }
}
