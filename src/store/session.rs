//! Handing entries to a call one at a time, and taking them off the queue once they are confirmed.

use std::collections::HashSet;
use std::fs::{self, File, Metadata, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use rusqlite::{Connection, OptionalExtension, params};
use tracing::{Span, warn};

use super::database::{Database, Outcome, about_file};
use super::disposal::{self, Fingerprint};
use super::queue::{Entry, Parcel, Priority};
use super::{Address, Store, back_off};
use crate::base::fault::Result;

/// The entries of these addresses: `?1` is the node, `?2` the domain, `?3` the least priority.
const OURS: &str = "node = ?1 AND (?2 = '' OR domain IN ('', ?2)) AND priority >= ?3";

/// One call's view of the queue.
#[derive(Clone)]
pub(crate) struct Session {
    store: Store,
    scope: Arc<Scope>,
}

struct Scope {
    addresses: Vec<Address>,
    least_priority: i8,
    /// Entries that have had their turn in this call.
    offered: Mutex<HashSet<i64>>,
}

/// An entry that no other line will send while this exists. Dropped, it stays in the queue.
pub(crate) struct Claim {
    pub parcel: Parcel,
    pub metadata: Metadata,
    id: i64,
    store: Store,
    _lock: Lock,
}

impl Store {
    /// Opens a session with a peer that has these addresses.
    pub async fn begin(&self, addresses: Vec<Address>, with_held: bool) -> Result<Session> {
        self.run(|_| Ok(())).await?;
        let least_priority = if with_held { i8::MIN } else { Priority::HOLD.0 + 1 };
        let scope = Arc::new(Scope { addresses, least_priority, offered: Mutex::default() });
        Ok(Session { store: self.clone(), scope })
    }
}

impl Session {
    /// Claims the most urgent file that has not had its turn, however lately it was added.
    pub async fn next(&self) -> Result<Option<Claim>> {
        let (session, slave) = (self.clone(), Span::current());
        let claim = self.store.run(move |database| {
            let _slave = slave.enter();
            // Within a write, no other process can deliver an entry between its row and its lock.
            database.write(|_| {
                let mut addresses = session.scope.addresses.iter();
                addresses
                    .find_map(|address| session.claim(database, address).transpose())
                    .transpose()
            })
        });
        let claim = claim.await?;
        self.scope.offered.lock().extend(claim.as_ref().map(|claim| claim.id));
        Ok(claim)
    }

    fn claim(&self, database: &Database, address: &Address) -> Outcome<Option<Claim>> {
        let mut query = database.connection.prepare_cached(&format!(
            "{} WHERE {OURS} ORDER BY priority DESC, id",
            Entry::SELECT
        ))?;
        let mut rows =
            query.query(params![address.node, address.domain, self.scope.least_priority])?;
        while let Some(row) = rows.next()? {
            let id = row.get("id")?;
            if self.scope.offered.lock().contains(&id) {
                continue;
            }
            let Some(parcel) = Entry::from_row(row)?.work.file else { continue };
            match examine(&parcel.path) {
                Ok(metadata) => {
                    let Some(lock) = Lock::take(database, id)? else { continue };
                    let store = self.store.clone();
                    return Ok(Some(Claim { parcel, metadata, id, store, _lock: lock }));
                }
                Err(error) => {
                    self.scope.offered.lock().insert(id);
                    leave_queued(&database.connection, id, &parcel.path, &error.to_string())?;
                }
            }
        }
        Ok(None)
    }

    /// Says that the call went well, which is all that a poll asks for.
    pub async fn end(&self) -> Result<()> {
        let scope = self.scope.clone();
        let polls = format!("DELETE FROM entries WHERE path = x'' AND {OURS}");
        let settle = move |connection: &Connection| {
            for Address { node, domain } in &scope.addresses {
                if connection.execute(&polls, params![node, domain, scope.least_priority])? > 0 {
                    back_off::end(connection, node)?;
                }
            }
            Ok(())
        };
        self.store.run(|database| database.write(settle)).await
    }
}

impl Claim {
    /// The peer has confirmed the file: its entry goes, and then the file as the entry says.
    pub async fn delivered(self) -> Result<()> {
        let (store, slave) = (self.store.clone(), Span::current());
        store
            .run(move |database| {
                let _slave = slave.enter();
                if database.write(|connection| self.settle(connection))? {
                    forget_claim(database, self.id);
                }
                disposal::finish(database, &self.parcel.path)
            })
            .await
    }

    /// The peer has declined the file, which need not mean that it has it.
    pub async fn declined(self) -> Result<()> {
        let (store, slave) = (self.store.clone(), Span::current());
        store
            .run(move |database| {
                let _slave = slave.enter();
                leave_queued(
                    &database.connection,
                    self.id,
                    &self.parcel.path,
                    "the peer skipped it",
                )
            })
            .await
    }

    /// Tells whether the entry has left the queue.
    fn settle(&self, connection: &Connection) -> Outcome<bool> {
        let (path, sent) = (&self.parcel.path, Fingerprint::of(&self.metadata));
        if fs::metadata(path).is_ok_and(|now| Fingerprint::of(&now) != sent) {
            leave_queued(connection, self.id, path, "it changed while it was being sent")?;
            return Ok(false);
        }
        let removed: Option<(String, _)> = connection
            .prepare_cached("DELETE FROM entries WHERE id = ?1 RETURNING node, afterwards")?
            .query_row([self.id], |row| row.try_into())
            .optional()?;
        if let Some((node, after)) = removed {
            disposal::promise(connection, path, after, &sent)?;
            back_off::end(connection, &node)?;
        }
        Ok(true)
    }
}

fn leave_queued(connection: &Connection, id: i64, path: &Path, problem: &str) -> Outcome<()> {
    warn!("queue entry {id} stays: {}", about_file(path, problem));
    connection.execute("UPDATE entries SET problem = ?2 WHERE id = ?1", params![id, problem])?;
    Ok(())
}

/// The file's particulars, if it can be sent.
pub(super) fn examine(path: &Path) -> io::Result<Metadata> {
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("not a regular file"));
    }
    File::open(path)?.metadata()
}

/// A claim is a lock on a file, so that the kernel frees it however its process ends.
struct Lock(File);

impl Lock {
    fn path(database: &Database, id: i64) -> PathBuf {
        database.state_dir.join("claims").join(id.to_string())
    }

    fn take(database: &Database, id: i64) -> Result<Option<Self>> {
        let path = Self::path(database, id);
        let file = fs::create_dir_all(path.parent().unwrap_or(&path))
            .and_then(|()| File::options().append(true).create(true).open(&path))
            .map_err(|error| about_file(&path, error))?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Self(file))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(about_file(&path, error)),
        }
    }
}

impl Drop for Lock {
    /// Closing is not enough while a child that is being started shares the descriptor.
    fn drop(&mut self) {
        _ = self.0.unlock();
    }
}

/// Only for an entry that is gone: while it is queued, two lines could lock two files of one name.
pub(super) fn forget_claim(database: &Database, id: i64) {
    _ = fs::remove_file(Lock::path(database, id));
}
