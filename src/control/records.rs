//! The requests about the outbound queue and the history, and their replies.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::methods::method;
use super::{Bytes, Done, Method};
use crate::fido::Imported;
use crate::store::Address;
use crate::store::history::{Kind, Record};
use crate::store::queue::{After, Priority};

method!("queue.add": QueueAdd {
    address: Address,
    /// With no files, the entry is a poll.
    #[serde(default)] files: Vec<Bytes>,
    /// The name to send a single file under.
    name: Option<Bytes>,
    #[serde(default)] priority: Priority,
    #[serde(default)] after: After,
} -> Vec<i64>);
method!("queue.list": QueueList {
    address: Option<Address>,
    /// Return only entries with a greater id. This is how to get the next page.
    #[serde(default)] after_id: i64,
} -> Vec<QueueEntry>);
method!("queue.remove": QueueRemove { ids: Vec<i64> } -> Done);
method!("queue.import": QueueImport { folder: Bytes, zone: Option<u16>, domain: Option<String> } -> Imported);
method!("history": History {
    kind: Option<Kind>,
    slave: Option<String>,
    port: Option<String>,
    #[serde(default)] failed: bool,
    since: Option<Timestamp>,
    limit: Option<u32>,
} -> Vec<HistoryEntry>);

impl QueueList {
    /// The maximum number of entries in one reply.
    pub const PAGE: u32 = 1_000;
}

impl History {
    pub const DEFAULT_LIMIT: u32 = 50;
    pub const MAX_LIMIT: u32 = 100_000;
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct QueueEntry {
    pub id: i64,
    pub address: Address,
    pub priority: Priority,
    /// A poll has no path, no name and no `after`.
    pub path: Option<Bytes>,
    pub name: Option<Bytes>,
    pub after: Option<After>,
    pub added: Timestamp,
    /// When the back-off of its address ends, if that is in the future.
    pub not_before: Option<Timestamp>,
    /// Why the entry is still queued after a session.
    pub problem: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct HistoryEntry {
    #[serde(flatten)]
    pub record: Record,
    /// A file's transfer rate in bytes per second.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate: Option<u64>,
}
