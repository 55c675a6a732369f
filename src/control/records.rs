//! The requests about the queue and the history, and their replies.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::methods::method;
use super::{Bytes, Done, Method};
use crate::store::history::{Kind, Record};
use crate::store::queue::{After, Priority};
use crate::store::{Address, Imported};

method!("queue.add": QueueAdd {
    address: Address,
    /// Without any, it is a poll.
    #[serde(default)] files: Vec<Bytes>,
    /// What to send the one file as.
    name: Option<Bytes>,
    #[serde(default)] priority: Priority,
    #[serde(default)] after: After,
} -> Vec<i64>);
method!("queue.list": QueueList {
    address: Option<Address>,
    /// Only entries with a greater id, which is how to get the next page.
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
    /// The most entries in one reply.
    pub const PAGE: u32 = 1_000;
}

impl History {
    pub const DEFAULT_LIMIT: u32 = 50;
    pub const GREATEST_LIMIT: u32 = 100_000;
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
    /// The end of its address's back-off, if that is still to come.
    pub not_before: Option<Timestamp>,
    /// Why it is still here after a session.
    pub problem: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct HistoryEntry {
    #[serde(flatten)]
    pub record: Record,
    /// A file's bytes a second.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate: Option<u64>,
}
