//! The queue's entries: adding, listing and removing them.

use std::ffi::OsString;
use std::fmt;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use jiff::Timestamp;
use rusqlite::types::{FromSql, FromSqlError, FromSqlResult, ValueRef};
use rusqlite::{Connection, OptionalExtension, Row, params};
use serde::{Deserialize, Serialize};

use super::database::{DbResult, about_file};
use super::{Address, Store, back_off, disposal, session};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};

const MAX_NAME: usize = 255;

/// An entry's priority. Higher is sent first. At [`Self::HOLD`] and below, an entry waits until its
/// address calls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Priority(pub(super) i8);

impl Priority {
    pub const HOLD: Self = Self(-50);
    /// An imported file request, which is sent in any call but causes none.
    pub const REQUEST: Self = Self(-49);
    pub const NORMAL: Self = Self(0);
    pub const DIRECT: Self = Self(30);
    pub const CRASH: Self = Self(50);
    pub const IMMEDIATE: Self = Self(100);

    const NAMED: [(&str, Self); 5] = [
        ("hold", Self::HOLD),
        ("normal", Self::NORMAL),
        ("direct", Self::DIRECT),
        ("crash", Self::CRASH),
        ("immediate", Self::IMMEDIATE),
    ];
}

impl FromStr for Priority {
    type Err = Failure;

    fn from_str(text: &str) -> Result<Self> {
        let named = Self::NAMED.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        named.map(|(_, priority)| *priority).or(text.parse().ok().map(Self)).ok_or_else(|| {
            Fault::Script.because(format!(
                "{} is not a priority: write hold, normal, direct, crash, immediate, or a number \
                 from -128 to 127",
                quoted(text)
            ))
        })
    }
}

impl fmt::Display for Priority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::NAMED.iter().find(|(_, priority)| priority == self) {
            Some((name, _)) => f.write_str(name),
            None => self.0.fmt(f),
        }
    }
}

/// What happens to a file once it has been delivered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum After {
    #[default]
    Keep,
    Delete,
    Truncate,
}

impl After {
    pub fn name(self) -> &'static str {
        match self {
            Self::Keep => "keep",
            Self::Delete => "delete",
            Self::Truncate => "truncate",
        }
    }
}

impl FromStr for After {
    type Err = Failure;

    fn from_str(text: &str) -> Result<Self> {
        [Self::Keep, Self::Delete, Self::Truncate]
            .into_iter()
            .find(|after| after.name().eq_ignore_ascii_case(text))
            .ok_or_else(|| {
                Fault::Script.because(format!("{} is not keep, delete or truncate", quoted(text)))
            })
    }
}

impl FromSql for After {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        value.as_str()?.parse().map_err(FromSqlError::other)
    }
}

/// A file to send to an address, or a poll.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Work {
    pub address: Address,
    pub priority: Priority,
    /// `None` makes this a poll, which only asks for a call.
    pub file: Option<QueuedFile>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct QueuedFile {
    /// An absolute path.
    pub path: PathBuf,
    /// The name to announce to the peer.
    pub name: Vec<u8>,
    pub after: After,
}

impl QueuedFile {
    /// Without a `name`, the file is sent under its own name.
    pub fn new(path: PathBuf, name: Option<Vec<u8>>, after: After) -> Self {
        let name = name.unwrap_or_else(|| path.file_name().unwrap_or_default().as_bytes().to_vec());
        Self { path: path.components().collect(), name, after }
    }

    fn check(&self) -> Result<()> {
        session::examine(&self.path).map_err(|error| about_file(&self.path, error))?;
        if !(1..=MAX_NAME).contains(&self.name.len()) || self.name.contains(&0) {
            let name = quoted(&self.name);
            return Err(about_file(&self.path, format!("it cannot be sent as {name}")));
        }
        Ok(())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub id: i64,
    pub work: Work,
    pub added: Timestamp,
    /// Why the entry is still queued after a session.
    pub problem: Option<String>,
    /// When the back-off of its address ends.
    pub not_before: Option<Timestamp>,
}

impl Entry {
    pub(super) const SELECT: &str =
        "SELECT * FROM entries LEFT JOIN back_offs USING (node, domain)";

    pub(super) fn from_row(row: &Row) -> rusqlite::Result<Self> {
        let moment = |millisecond| Timestamp::from_millisecond(millisecond).unwrap_or_default();
        let path = OsString::from_vec(row.get("path")?);
        let queued_file =
            QueuedFile { path: path.into(), name: row.get("name")?, after: row.get("afterwards")? };
        Ok(Self {
            id: row.get("id")?,
            work: Work {
                address: Address { node: row.get("node")?, domain: row.get("domain")? },
                priority: Priority(row.get("priority")?),
                file: (!queued_file.name.is_empty()).then_some(queued_file),
            },
            added: moment(row.get("added")?),
            problem: row.get("problem")?,
            not_before: row.get::<_, Option<i64>>("until")?.map(moment),
        })
    }
}

impl Store {
    /// Adds all of `work` atomically, and returns the ids. Work that is already queued keeps its
    /// entry.
    pub async fn add(&self, work: Vec<Work>) -> Result<Vec<i64>> {
        self.run(move |database| {
            database.write(|connection| work.iter().map(|work| insert(connection, work)).collect())
        })
        .await
    }

    /// Returns the number of entries.
    pub async fn queue_depth(&self) -> Result<i64> {
        let count = "SELECT count(*) FROM entries";
        self.run(|database| Ok(database.connection.query_row(count, [], |row| row.get(0))?)).await
    }

    /// Returns up to `count` entries with ids greater than `after`, for one address or for all.
    pub async fn entries(
        &self,
        address: Option<Address>,
        after: i64,
        count: u32,
    ) -> Result<Vec<Entry>> {
        self.run(move |database| {
            let (node, domain) = address.map(|address| (address.node, address.domain)).unzip();
            let mut query = database.connection.prepare_cached(&format!(
                "{} WHERE id > ?1 AND (?2 IS NULL OR node = ?2 AND (?3 = '' OR domain IN ('', ?3)))
                 ORDER BY id LIMIT ?4",
                Entry::SELECT
            ))?;
            let entries = query.query_map(params![after, node, domain, count], Entry::from_row)?;
            Ok(entries.collect::<Result<_, _>>()?)
        })
        .await
    }

    /// Removes entries atomically, without touching their files.
    pub async fn remove(&self, ids: Vec<i64>) -> Result<()> {
        self.run(move |database| {
            database.write(|connection| {
                for id in &ids {
                    let (path, node): (Vec<u8>, String) = connection
                        .query_row(
                            "DELETE FROM entries WHERE id = ?1 RETURNING path, node",
                            [id],
                            |row| row.try_into(),
                        )
                        .optional()?
                        .ok_or_else(|| {
                            Fault::Failed.because(format!("the queue has no entry {id}"))
                        })?;
                    disposal::cancel(connection, &path)?;
                    back_off::end_if_idle(connection, &node)?;
                }
                Ok(())
            })?;
            ids.iter().for_each(|&id| session::remove_claim_lock(database, id));
            Ok(())
        })
        .await
    }
}

pub(crate) fn insert(connection: &Connection, work: &Work) -> DbResult<i64> {
    let (path, name, after) = match &work.file {
        Some(queued_file) => {
            queued_file.check()?;
            (queued_file.path.as_os_str().as_bytes(), &queued_file.name[..], queued_file.after)
        }
        None => (&[][..], &[][..], After::Keep),
    };
    let Address { node, domain } = &work.address;
    if work.priority.0 >= Priority::IMMEDIATE.0 {
        back_off::end(connection, node)?;
    }
    let now = Timestamp::now().as_millisecond();
    let mut insert = connection.prepare_cached(
        "INSERT INTO entries (node, domain, path, name, priority, afterwards, added)
         VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)
         ON CONFLICT DO UPDATE SET priority = ?5, afterwards = ?6, problem = NULL
         RETURNING id",
    )?;
    let values = params![node, domain, path, name, work.priority.0, after.name(), now];
    Ok(insert.query_row(values, |row| row.get(0))?)
}

/// Whether any entry refers to this file.
pub(crate) fn holds(connection: &Connection, path: &Path) -> DbResult<bool> {
    let mut query = connection.prepare_cached("SELECT 1 FROM entries WHERE path = ?1")?;
    Ok(query.exists([path.as_os_str().as_bytes()])?)
}
