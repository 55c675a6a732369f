//! The requests about slaves and scripts, and their replies. They may gain members, but never lose
//! or change one.

use std::fmt;
use std::path::PathBuf;

use indexmap::IndexMap;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::{Bytes, Data, Method, StatusReply};
use crate::line::ReservationId;

/// Declares a request: its name, its parameters and its reply.
macro_rules! method {
    ($name:literal: $request:ident { $($(#[$meta:meta])* $field:ident: $type:ty),* $(,)? } -> $reply:ty) => {
        #[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
        #[serde(deny_unknown_fields)]
        pub(crate) struct $request { $($(#[$meta])* pub $field: $type),* }

        impl Method for $request {
            const NAME: &str = $name;
            type Reply = $reply;
        }
    };
}
pub(super) use method;

method!("ping": Ping {} -> Done);
method!("status": Status {} -> StatusReply);
method!("launch": Launch {
    name: String,
    /// If this is omitted, the configured slave of that name is launched.
    start: Option<String>,
    #[serde(default)] args: Vec<Data>,
    port: Option<String>,
    /// Reply only when the slave has ended.
    #[serde(default)] wait: bool,
    /// The reservation whose ports the slave may use.
    #[serde(skip_serializing_if = "Option::is_none")] reservation: Option<ReservationId>,
} -> Outcome);
method!("join": Join { name: String, timeout: Option<Data> } -> Outcome);
method!("stop": Stop { name: String } -> Done);
method!("abort": Abort { name: String } -> Done);
method!("tell": Tell {
    name: String,
    /// A line of script, instead of `command`.
    line: Option<Bytes>,
    command: Option<String>,
    /// Arguments as typed in a shell. They are verbatim, except that the command's own `key=` is an
    /// option.
    #[serde(default)] words: Vec<Bytes>,
    /// Parameters that follow `words`, and are always data.
    #[serde(default)] parameters: Vec<Data>,
    /// Whether wildcards in `parameters` are expanded.
    #[serde(default)] wildcards: bool,
    #[serde(default)] options: IndexMap<String, Data>,
    timeout: Option<Data>,
} -> Outcome);
method!("post": Post { name: String, text: Data, #[serde(default)] front: bool } -> Done);
method!("pull": Pull {
    name: String,
    /// Return the message without removing it.
    #[serde(default)] keep: bool,
} -> Pulled);
method!("vars": Vars { name: String, variable: Option<String> } -> IndexMap<String, Data>);
method!("load": Load { name: String, file: PathBuf } -> Done);
method!("unload": Unload { name: String } -> Done);
method!("reload": Reload {} -> Reloaded);
method!("shutdown": Shutdown {} -> Done);
method!("logs": Logs {
    name: Option<String>,
    /// Return at most this many of the most recent lines.
    lines: Option<usize>,
    /// Send later lines as `log` notifications.
    #[serde(default)] follow: bool,
} -> Vec<LogLine>);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Done {}

/// The first message in a mailbox, and how many messages remain.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Pulled {
    pub message: Option<Data>,
    pub queued: usize,
}

/// The outcome of a `tell`, or of a slave that the client waited for.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Outcome {
    pub output: Bytes,
    pub result: Option<Data>,
    /// The status that the slave passed to `Exit`.
    #[serde(default)]
    pub status: u8,
    /// The built-in variables that a `tell` command set.
    #[serde(default)]
    pub variables: IndexMap<String, Data>,
    /// How many bytes were left out of `output`, because it is too long.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub omitted_bytes: u64,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

/// The slaves that a reload affected.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Reloaded {
    pub added: Vec<String>,
    pub changed: Vec<String>,
    pub removed: Vec<String>,
    pub warnings: Vec<String>,
}

impl fmt::Display for Reloaded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let groups =
            [("added", &self.added), ("changed", &self.changed), ("removed", &self.removed)];
        let groups = groups.iter().filter(|(_, names)| !names.is_empty());
        let parts: Vec<_> =
            groups.map(|(what, names)| format!("{what} {}", names.join(", "))).collect();
        if parts.is_empty() {
            f.write_str("no slave has changed")
        } else {
            f.write_str(&parts.join("; "))
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LogLine {
    pub time: Timestamp,
    pub level: String,
    pub slave: Option<String>,
    pub message: String,
}

impl LogLine {
    pub const NOTIFICATION: &str = "log";

    /// Returns a warning in place of lines that a slow reader missed.
    pub fn of_gap(lines: u64) -> Self {
        let message = format!("{lines} lines were dropped because they were not read in time");
        Self { time: Timestamp::now(), level: "warn".into(), slave: None, message }
    }
}

impl fmt::Display for LogLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = self.time.to_zoned_datetime(TimeZone::system());
        write!(f, "{} {:<5} ", time.strftime("%F %T%.3f"), self.level.to_ascii_uppercase())?;
        self.slave.iter().try_for_each(|slave| write!(f, "{slave}: "))?;
        f.write_str(&self.message)
    }
}
