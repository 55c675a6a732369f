//! What a script learns of a file: the map in `FILES`, and in a hook's argument.

use std::path::PathBuf;

use crate::base::fault::Result;
use crate::lang::{Map, Value};
use crate::xpr::Outcome;

#[derive(Clone, Debug, Default)]
pub(super) struct Report {
    pub name: Vec<u8>,
    pub path: PathBuf,
    pub size: Option<u64>,
    /// How much of it the receiver has.
    pub bytes: u64,
    /// `None` until it has ended.
    pub outcome: Option<Outcome>,
}

impl Report {
    pub fn to_value(&self) -> Result<Value> {
        let status = match self.outcome {
            None => "offered",
            Some(Outcome::Complete) => "ok",
            Some(Outcome::Skipped) => "skipped",
            Some(Outcome::Failed) => "failed",
        };
        // Before a transfer, the size is the only count that there is.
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
