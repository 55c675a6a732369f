//! What has happened: runs, calls and files, kept for a bounded time.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::Mutex;
use rusqlite::types::FromSqlError;
use rusqlite::{Connection, params};
use serde::{Deserialize, Serialize};
use tracing::warn;

use super::database::Outcome;
use super::{Job, Store};
use crate::base::fault::{Failure, Fault, Result};
use crate::xpr::Direction;

/// Records kept, whatever their age.
const MOST_RECORDS: i64 = 1_000_000;
/// Records that may wait in memory for a slow disk.
const MOST_UNWRITTEN: usize = 50_000;
const LONGEST_ERROR: usize = 1_000;

/// One thing that has ended.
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
    /// A slave's life, from its `script!label`.
    Run { start: String },
    /// A call or an attempt at one. `number` is the one dialled, or the caller's.
    Call { inbound: bool, number: Option<String>, baud: Option<u32> },
    /// `bytes` is what was moved this time.
    File {
        direction: Direction,
        name: String,
        protocol: String,
        bytes: u64,
        errors: u32,
        skipped: bool,
    },
}

impl Event {
    pub fn kind(&self) -> Kind {
        match self {
            Self::Run { .. } => Kind::Run,
            Self::Call { .. } => Kind::Call,
            Self::File { .. } => Kind::File,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Kind {
    Run,
    Call,
    File,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Run => "run",
            Self::Call => "call",
            Self::File => "file",
        }
    }
}

impl Record {
    /// A file's bytes a second, if it took long enough to say.
    pub fn rate(&self) -> Option<u64> {
        let Event::File { bytes, .. } = self.event else { return None };
        (self.seconds > 0.0).then(|| (bytes as f64 / self.seconds) as u64)
    }

    /// Something that ends now, and took that long.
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
            error: failure.map(|failure| failure.message().chars().take(LONGEST_ERROR).collect()),
        }
    }
}

/// Which records are wanted. What is left out does not narrow them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Filter {
    pub kind: Option<Kind>,
    pub slave: Option<String>,
    pub port: Option<String>,
    pub failed: bool,
    /// Of what ended at or after this.
    pub since: Option<Timestamp>,
    /// Only so many, the latest.
    pub limit: Option<u32>,
}

/// Gathers records, so that one transaction writes all that came while the disk was busy.
pub(super) struct Recorder {
    days: u16,
    unwritten: Arc<Mutex<Vec<Record>>>,
}

impl Recorder {
    pub fn new(days: u16) -> Self {
        Self { days, unwritten: Arc::default() }
    }

    /// A job that writes whatever has gathered by the time it runs.
    fn writer(&self) -> Job {
        let (days, unwritten) = (self.days, self.unwritten.clone());
        Box::new(move |database| {
            let records = std::mem::take(&mut *unwritten.lock());
            if records.is_empty() {
                return;
            }
            let written = database.and_then(|database| {
                database.attempt(|database| database.write(|to| append(to, &records, days)))
            });
            if let Err(failure) = written {
                warn!("not recorded in the history: {failure}");
            }
        })
    }
}

impl Store {
    /// Adds to the history, without waiting. A record that cannot be written is logged as lost.
    pub fn record(&self, record: Record) {
        let recorder = &self.0.recorder;
        if recorder.days == 0 {
            return;
        }
        let mut unwritten = recorder.unwritten.lock();
        if unwritten.len() >= MOST_UNWRITTEN {
            return warn!("not recorded in the history: the database is too far behind");
        }
        unwritten.push(record);
        drop(unwritten);
        // If too many jobs wait, the next record or flush takes this one along.
        if let Ok(jobs) = self.jobs() {
            _ = jobs.try_send(recorder.writer());
        }
    }

    /// Returns once the history, and every job handed over before, is on disk.
    pub async fn flush(&self) {
        let Some(jobs) = self.0.jobs.lock().clone() else { return };
        _ = jobs.send(self.0.recorder.writer()).await;
        _ = self.run(|_| Ok(())).await;
    }

    /// The latest records that pass `filter`, oldest first.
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
            let records = query.query_map(wanted, |row| {
                Ok(serde_json::from_str(row.get_ref(0)?.as_str()?).map_err(FromSqlError::other)?)
            })?;
            let mut records = records.collect::<Result<Vec<_>, _>>()?;
            records.reverse();
            Ok(records)
        })
        .await
    }
}

fn append(connection: &Connection, records: &[Record], days: u16) -> Outcome<()> {
    let mut insert = connection.prepare_cached(
        "INSERT INTO history (ended, kind, slave, port, failed, record) VALUES (?1, ?2, ?3, ?4, ?5, ?6)",
    )?;
    for record in records {
        let Record { event, slave, port, started, seconds, fault, .. } = record;
        let ended = started.as_millisecond() + (seconds * 1000.0) as i64;
        let json = serde_json::to_string(record)
            .map_err(|error| Fault::Failed.because(error.to_string()))?;
        insert.execute(params![ended, event.kind().name(), slave, port, fault.is_some(), json])?;
    }
    let oldest = Timestamp::now().as_millisecond() - i64::from(days) * 24 * 3_600_000;
    let latest = connection.last_insert_rowid();
    connection.execute("DELETE FROM history WHERE ended < ?1", [oldest])?;
    connection.execute("DELETE FROM history WHERE id <= ?1", [latest - MOST_RECORDS])?;
    Ok(())
}
