//! The history of runs, calls and files, which is kept for a limited time.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::Mutex;

use rusqlite::{Connection, ToSql, params};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tracing::warn;

use super::database::DbResult;
use super::{Job, Store, runs};
use crate::base::fault::{Failure, Fault, Result};
use crate::xpr::Direction;

/// The maximum number of records, whatever their age.
const MAX_RECORDS: i64 = 1_000_000;
/// The maximum number of records that may wait in memory for a slow disk.
const MAX_UNWRITTEN: usize = 50_000;
const MAX_ERROR: usize = 1_000;

/// A run, a call or a file transfer that has ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Record {
    #[serde(flatten)]
    pub event: Event,
    pub slave: String,
    pub port: Option<String>,
    pub started: Timestamp,
    pub seconds: f64,
    pub fault: Option<Fault>,
    pub error: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub(crate) enum Event {
    /// One run of a slave, with the `script!label` at which it started.
    Run { start: String },
    /// A call or a call attempt. `number` is the dialled number or the caller's.
    Call { inbound: bool, number: Option<String>, baud: Option<u32> },
    /// A file transfer. `bytes` does not count what an earlier attempt transferred.
    File {
        direction: Direction,
        name: String,
        protocol: String,
        bytes: u64,
        errors: u32,
        skipped: bool,
    },
    /// A received line, escaped, that has matched a watcher's pattern.
    Watch { pattern: String, line: String },
}

impl Event {
    pub fn kind(&self) -> Kind {
        match self {
            Self::Run { .. } => Kind::Run,
            Self::Call { .. } => Kind::Call,
            Self::File { .. } => Kind::File,
            Self::Watch { .. } => Kind::Watch,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub(crate) enum Kind {
    Run,
    Call,
    File,
    Watch,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Run => "run",
            Self::Call => "call",
            Self::File => "file",
            Self::Watch => "watch",
        }
    }
}

impl Record {
    /// Returns a file's rate in bytes per second, if the transfer took long enough to measure.
    pub fn rate(&self) -> Option<u64> {
        let Event::File { bytes, .. } = self.event else { return None };
        (self.seconds > 0.0).then(|| (bytes as f64 / self.seconds) as u64)
    }

    /// Creates a record of something that ends now and `took` this long.
    pub fn new(
        event: Event,
        slave: &str,
        port: Option<&str>,
        took: Duration,
        failure: Option<&Failure>,
    ) -> Self {
        let now = Timestamp::now();
        Self {
            event,
            slave: slave.to_owned(),
            port: port.map(str::to_owned),
            started: now.checked_sub(took).unwrap_or(now),
            seconds: took.as_millis() as f64 / 1000.0,
            fault: failure.map(Failure::fault),
            error: failure.map(|failure| failure.message().chars().take(MAX_ERROR).collect()),
        }
    }
}

/// Selects records. An unset field matches every record.
#[derive(Clone, Debug, Default)]
pub(crate) struct Filter {
    pub kind: Option<Kind>,
    pub slave: Option<String>,
    pub port: Option<String>,
    pub failed: bool,
    /// Only records that ended at or after this time.
    pub since: Option<Timestamp>,
    /// At most this many of the most recent records.
    pub limit: Option<u32>,
}

/// Something that is written without anyone waiting for it.
pub(super) enum Change {
    RunBegan(Record),
    Ended(Record),
    LastRun { slave: String, summary: serde_json::Value },
}

/// Buffers changes, so that one transaction writes all that arrived while the disk was busy.
pub(super) struct HistoryWriter {
    pub days: u16,
    unwritten: Arc<Mutex<Vec<Change>>>,
}

impl HistoryWriter {
    pub fn new(days: u16) -> Self {
        Self { days, unwritten: Arc::default() }
    }

    /// Returns a job that writes whatever has been buffered by the time it runs.
    fn write_job(&self) -> Job {
        let (days, unwritten) = (self.days, self.unwritten.clone());
        Box::new(move |database| {
            let changes = std::mem::take(&mut *unwritten.lock());
            if changes.is_empty() {
                return;
            }
            // A batch may have thousands of files. The record of their call or run syncs them all.
            let is_file =
                |it: &Change| matches!(it, Change::Ended(it) if it.event.kind() == Kind::File);
            let has_only_files = changes.iter().all(is_file);
            let work = |connection: &Connection| apply(connection, changes, days);
            let written = database.and_then(|database| {
                database.attempt(|database| match has_only_files {
                    true => database.write_unsynced(work),
                    false => database.write(work),
                })
            });
            if let Err(failure) = written {
                warn!("not recorded in the history: {failure}");
            }
        })
    }
}

impl Store {
    /// Adds a record to the history without waiting. A record that cannot be written is logged as
    /// lost.
    pub fn record(&self, record: Record) {
        self.save(Change::Ended(record));
    }

    pub(super) fn save(&self, change: Change) {
        let history_writer = &self.0.history_writer;
        if history_writer.days == 0 {
            return;
        }
        let mut unwritten = history_writer.unwritten.lock();
        if unwritten.len() >= MAX_UNWRITTEN {
            return warn!("not recorded in the history: the database is too far behind");
        }
        unwritten.push(change);
        drop(unwritten);
        // If the job channel is full, the next record or flush writes this one too.
        if let Ok(jobs) = self.jobs() {
            _ = jobs.try_send(history_writer.write_job());
        }
    }

    /// Waits until the history, and every job that was submitted earlier, is on disk.
    pub async fn flush(&self) {
        let Some(jobs) = self.0.jobs.lock().clone() else { return };
        _ = jobs.send(self.0.history_writer.write_job()).await;
        _ = self.run(|_| Ok(())).await;
    }

    /// Returns the most recent records that match `filter`, oldest first.
    pub async fn history(&self, filter: Filter) -> Result<Vec<Record>> {
        self.flush().await;
        self.run(move |database| {
            let Filter { kind, slave, port, failed, since, limit } = filter;
            let mut query = database.connection.prepare_cached(
                "SELECT record FROM history WHERE (?1 IS NULL OR kind = ?1)
                 AND (?2 IS NULL OR slave = ?2) AND (?3 IS NULL OR port = ?3) AND failed >= ?4
                 AND (?5 IS NULL OR ended >= ?5) ORDER BY id DESC LIMIT coalesce(?6, -1)",
            )?;
            let since = since.map(Timestamp::as_millisecond);
            let wanted = params![kind.map(Kind::name), slave, port, failed, since, limit];
            let records = query.query_map(wanted, |row| runs::json(row, 0))?;
            let mut records = records.collect::<Result<Vec<_>, _>>()?;
            records.reverse();
            Ok(records)
        })
        .await
    }
}

pub(super) fn apply(connection: &Connection, changes: Vec<Change>, days: u16) -> DbResult<()> {
    let execute = |sql, values: &[&dyn ToSql]| connection.prepare_cached(sql)?.execute(values);
    for change in changes {
        match change {
            Change::RunBegan(run) => execute(
                "INSERT OR REPLACE INTO unfinished_runs VALUES (?1, ?2)",
                params![run.slave, json!(run).to_string()],
            )?,
            Change::LastRun { slave, summary } => execute(
                "INSERT OR REPLACE INTO last_runs VALUES (?1, ?2)",
                params![slave, summary.to_string()],
            )?,
            Change::Ended(record) => {
                let Record { event, slave, port, started, seconds, fault, .. } = &record;
                if event.kind() == Kind::Run {
                    execute("DELETE FROM unfinished_runs WHERE slave = ?1", params![slave])?;
                }
                let ended = started.as_millisecond() + (seconds * 1000.0) as i64;
                execute(
                    "INSERT INTO history (ended, kind, slave, port, failed, record)
                     VALUES (?1, ?2, ?3, ?4, ?5, ?6)",
                    params![
                        ended,
                        event.kind().name(),
                        slave,
                        port,
                        fault.is_some(),
                        json!(record).to_string()
                    ],
                )?
            }
        };
    }
    let oldest = Timestamp::now().as_millisecond() - i64::from(days) * 24 * 3_600_000;

    execute("DELETE FROM history WHERE ended < ?1", params![oldest])?;
    execute(
        "DELETE FROM history WHERE id <= (SELECT max(id) FROM history) - ?1",
        params![MAX_RECORDS],
    )?;
    Ok(())
}
