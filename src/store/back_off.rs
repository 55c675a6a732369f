//! Finds the addresses that are due for a call, and backs off from those whose calls have failed.

use std::time::Duration;

use jiff::Timestamp;
use rusqlite::{Connection, params};

use super::database::{Database, DbResult};
use super::queue::Priority;
use super::{Address, Store};
use crate::base::fault::Result;

/// How long to wait after failed calls: `first`, doubling up to `longest`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct BackOff {
    pub first: Duration,
    pub longest: Duration,
}

impl Store {
    /// Returns the addresses that have work which is not on hold, and no back-off at `now`. The
    /// most urgent comes first.
    pub async fn due(&self, now: Timestamp) -> Result<Vec<Address>> {
        self.run(move |database| {
            // A back-off that starts after `now` dates from before the clock was set back, and is
            // ignored.
            let mut query = database.connection.prepare_cached(
                "SELECT node, domain FROM entries
                 WHERE priority > ?1 AND (priority != ?3 OR CAST(name AS TEXT) NOT LIKE '%.req')
                 GROUP BY node, domain
                 HAVING NOT EXISTS (SELECT 1 FROM back_offs AS b WHERE b.node = entries.node
                     AND b.domain = entries.domain AND since <= ?2 AND ?2 < until)
                 ORDER BY max(priority) DESC, min(id)",
            )?;
            let values = params![Priority::HOLD.0, now.as_millisecond(), Priority::REQUEST.0];
            let due = query
                .query_map(values, |row| Ok(Address { node: row.get(0)?, domain: row.get(1)? }))?;
            Ok(due.collect::<Result<_, _>>()?)
        })
        .await
    }

    /// Counts a failed call, and returns the length of the new back-off.
    pub async fn back_off(
        &self,
        address: Address,
        rule: BackOff,
        now: Timestamp,
    ) -> Result<Duration> {
        self.run(move |database| {
            database.write(|connection| {
                let Address { node, domain } = &address;
                let earlier: u32 = connection.query_row(
                    "SELECT coalesce(max(failures), 0) FROM back_offs WHERE node = ?1 AND domain = ?2",
                    [node, domain],
                    |row| row.get(0),
                )?;
                let pause = rule.first.saturating_mul(2u32.saturating_pow(earlier)).min(rule.longest);
                let until = now.checked_add(pause).unwrap_or(Timestamp::MAX);
                connection.execute(
                    "INSERT OR REPLACE INTO back_offs VALUES (?1, ?2, ?3 + 1, ?4, ?5)",
                    params![node, domain, earlier, now.as_millisecond(), until.as_millisecond()],
                )?;
                Ok(pause)
            })
        })
        .await
    }
}

/// Keeps the queued work of an address from causing a call before `until`. A hold is a back-off
/// without failures.
pub(crate) fn hold(database: &Database, address: &Address, until: Timestamp) -> DbResult<()> {
    let Address { node, domain } = address;
    database.connection.execute(
        "INSERT OR REPLACE INTO back_offs SELECT DISTINCT node, domain, 0, ?3, ?4 FROM entries
         WHERE node = ?1 AND (?2 = '' OR domain IN ('', ?2))",
        params![node, domain, Timestamp::now().as_millisecond(), until.as_millisecond()],
    )?;
    Ok(())
}

/// Ends the holds in a zone, before an import sets those that still apply.
pub(crate) fn release_holds(database: &Database, zone: u16) -> DbResult<()> {
    let release = "DELETE FROM back_offs WHERE failures = 0 AND node LIKE ?1";
    database.connection.execute(release, [format!("{zone}:%")])?;
    Ok(())
}

pub(super) fn end(connection: &Connection, node: &str) -> rusqlite::Result<usize> {
    connection.prepare_cached("DELETE FROM back_offs WHERE node = ?1")?.execute([node])
}

/// Clears the back-off of a node that has no work left, so that new work is tried immediately.
pub(super) fn end_if_idle(connection: &Connection, node: &str) -> rusqlite::Result<()> {
    if !connection.prepare_cached("SELECT 1 FROM entries WHERE node = ?1")?.exists([node])? {
        end(connection, node)?;
    }
    Ok(())
}
