//! The description of a file that scripts get in `FILES` and as a hook's argument.

use std::path::PathBuf;

use tokio::time::Instant;

use crate::base::fault::Result;
use crate::lang::{Map, Value};
use crate::xpr::{Direction, Outcome};

#[derive(Clone, Debug, Default)]
pub(crate) struct Report {
    pub name: Vec<u8>,
    pub path: PathBuf,
    pub size: Option<u64>,
    /// The number of bytes that the receiver has.
    pub bytes: u64,
    /// This is `None` until the file has ended.
    pub outcome: Option<Outcome>,
    pub opened: Option<Instant>,
}

impl Report {
    /// Returns the verb that describes the outcome in a log.
    pub fn outcome_verb(&self, direction: Direction) -> &'static str {
        match (self.outcome, direction) {
            (Some(Outcome::Complete), Direction::Send) => "sent",
            (Some(Outcome::Complete), Direction::Receive) => "received",
            (Some(Outcome::Skipped), _) => "skipped",
            _ => "gave up on",
        }
    }

    pub fn to_value(&self) -> Result<Value> {
        let status = match self.outcome {
            None => "offered",
            Some(Outcome::Complete) => "ok",
            Some(Outcome::Skipped) => "skipped",
            Some(Outcome::Failed) => "failed",
        };
        // Before the transfer starts, the size is the only count available.
        let bytes = if self.outcome.is_none() { self.size.unwrap_or(0) } else { self.bytes };
        let entries = [
            ("name", self.name.as_slice().into()),
            ("path", self.path.as_os_str().as_encoded_bytes().into()),
            ("bytes", bytes.into()),
            ("size", self.size.unwrap_or(bytes).into()),
            ("status", status.into()),
        ];
        Map::of(entries).map(Value::from)
    }
}
