//! What the next daemon needs to know about runs: which had not ended, and how the last ones did.

use jiff::Timestamp;
use rusqlite::types::FromSqlError;
use rusqlite::{Connection, Row};
use serde::de::DeserializeOwned;

use super::Store;
use super::database::{DbResult, FILE_NAME};
use super::history::{self, Change, Record};
use crate::base::fault::{Fault, Result};

const CUT_SHORT: &str = "the daemon ended before this run did, at some time before its next start";

/// The runs of earlier daemons.
#[derive(Default)]
pub(crate) struct EarlierRuns {
    /// The runs that a crash has cut short. They have been added to the history.
    pub cut_short: Vec<Record>,
    /// The saved summary of each configured slave's last run.
    pub last: Vec<(String, serde_json::Value)>,
}

impl Store {
    /// Notes that a run has started, so that a crash cannot hide it.
    pub fn begin_run(&self, run: Record) {
        self.save(Change::RunBegan(run));
    }

    pub fn save_last_run(&self, slave: &str, summary: serde_json::Value) {
        self.save(Change::LastRun { slave: slave.to_owned(), summary });
    }

    /// Moves the unfinished runs to the history. Call it before any run starts.
    pub async fn recover_runs(&self) -> Result<EarlierRuns> {
        let days = self.0.history_writer.days;
        if days == 0 || !self.0.state_dir.join(FILE_NAME).exists() {
            return Ok(EarlierRuns::default());
        }
        self.run(move |database| {
            database.write(|connection| {
                let mut cut_short: Vec<Record> =
                    rows(connection, "DELETE FROM unfinished_runs RETURNING record", |row| {
                        json(row, 0)
                    })?;
                for run in &mut cut_short {
                    run.seconds =
                        Timestamp::now().duration_since(run.started).as_secs().max(0) as f64;
                    (run.fault, run.error) = (Some(Fault::Aborted), Some(CUT_SHORT.to_owned()));
                }
                history::apply(
                    connection,
                    cut_short.iter().cloned().map(Change::Ended).collect(),
                    days,
                )?;
                let last = rows(connection, "SELECT slave, summary FROM last_runs", |row| {
                    Ok((row.get(0)?, json(row, 1)?))
                })?;
                Ok(EarlierRuns { cut_short, last })
            })
        })
        .await
    }
}

fn rows<T>(
    connection: &Connection,
    query: &str,
    read: impl FnMut(&Row) -> rusqlite::Result<T>,
) -> DbResult<Vec<T>> {
    Ok(connection.prepare(query)?.query_map([], read)?.collect::<Result<_, _>>()?)
}

pub(super) fn json<T: DeserializeOwned>(row: &Row, column: usize) -> rusqlite::Result<T> {
    Ok(serde_json::from_str(row.get_ref(column)?.as_str()?).map_err(FromSqlError::other)?)
}
