//! The reply to `status`. A member that does not apply is `null`.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Bytes;
use crate::base::fault::Fault;
use crate::line::PortStatus;
use crate::slave::Progress;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct StatusReply {
    pub version: String,
    pub pid: u32,
    pub started: Timestamp,
    /// The configuration file.
    pub config: Option<Bytes>,
    /// An older daemon does not report this.
    pub state_dir: Option<Bytes>,
    pub slaves: Vec<SlaveStatus>,
    pub ports: Vec<PortStatus>,
    pub scripts: Vec<ScriptStatus>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct SlaveStatus {
    pub name: String,
    pub state: SlaveState,
    /// The `script!label` at which the slave starts.
    pub start: String,
    pub started: Option<Timestamp>,
    pub script: Option<String>,
    pub line: Option<u32>,
    /// The command that the slave is waiting in.
    pub command: Option<String>,
    pub port: Option<String>,
    /// Why the slave is still waiting for its port.
    pub problem: Option<String>,
    /// The number of messages in its mailbox.
    pub queued: usize,
    pub transfer: Option<Progress>,
    /// Whether a reload has changed the slave since it started.
    pub outdated: bool,
    pub restarts: u64,
    pub next_run: Option<Timestamp>,
    pub last_run: Option<LastRun>,
    /// The schedule as it is configured.
    pub schedule: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum SlaveState {
    Running,
    Waiting,
    /// Waiting, and ready to run any requested command.
    Idle,
    /// Waiting for its port.
    Blocked,
    Stopping,
    /// Between two runs, after a failure or because of `restart = "always"`.
    Restarting,
    Scheduled,
    /// Not started yet, or stopped on request.
    #[default]
    Stopped,
    Ended,
    Failed,
}

impl SlaveState {
    pub const ALL: [Self; 10] = {
        use SlaveState::*;
        [Running, Waiting, Idle, Blocked, Stopping, Restarting, Scheduled, Stopped, Ended, Failed]
    };
}

impl fmt::Display for SlaveState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_ascii_lowercase())
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct LastRun {
    pub ended: Timestamp,
    /// The exit status that `wpl run` would have had.
    pub status: u8,
    pub fault: Option<Fault>,
    pub error: Option<String>,
    /// The slave's result, escaped and truncated.
    pub result: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ScriptStatus {
    pub name: String,
    pub file: String,
    /// Whether a slave is running the script.
    pub locked: bool,
}
