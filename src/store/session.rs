//! Hands queue entries to a call one at a time, and removes them once the peer has confirmed them.

use std::collections::HashSet;
use std::fs::{self, File, Metadata, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use rusqlite::{Connection, OptionalExtension, params};
use tracing::{Span, warn};

use super::database::{Database, DbResult, about_file};
use super::disposal::{self, Fingerprint};
use super::queue::{Entry, Priority, QueuedFile};
use super::{Address, Store, back_off};
use crate::base::fault::Result;

/// Selects an address's entries: `?1` is the node, `?2` the domain and `?3` the minimum priority.
const OURS: &str = "node = ?1 AND (?2 = '' OR domain IN ('', ?2)) AND priority >= ?3";

/// One call's view of the queue.
#[derive(Clone)]
pub(crate) struct Session {
    store: Store,
    scope: Arc<Scope>,
}

struct Scope {
    addresses: Vec<Address>,
    min_priority: i8,
    /// The entries that have already been offered in this call.
    offered: Mutex<HashSet<i64>>,
    /// The deliveries that wait for the database. One transaction records all of them.
    unrecorded: Mutex<Vec<Delivery>>,
}

/// An entry that no other line will send while this exists. If it is dropped, the entry stays
/// queued.
pub(crate) struct Claim {
    pub queued_file: QueuedFile,
    pub metadata: Metadata,
    id: i64,
    session: Session,
    lock: Lock,
}

/// A claim whose file the peer has confirmed.
struct Delivery {
    id: i64,
    path: PathBuf,
    sent: Fingerprint,
    _lock: Lock,
}

impl Store {
    /// Opens a session with a peer that has these addresses.
    pub async fn begin(&self, addresses: Vec<Address>, with_held: bool) -> Result<Session> {
        self.run(|_| Ok(())).await?;
        let min_priority = if with_held { i8::MIN } else { Priority::HOLD.0 + 1 };
        let (offered, unrecorded) = Default::default();
        let scope = Arc::new(Scope { addresses, min_priority, offered, unrecorded });
        Ok(Session { store: self.clone(), scope })
    }
}

impl Session {
    /// Claims the most urgent file that has not been offered yet, including files that were added
    /// during the call.
    pub async fn next(&self) -> Result<Option<Claim>> {
        let (session, slave) = (self.clone(), Span::current());
        let claim = self.store.run(move |database| {
            let _slave = slave.enter();
            // Inside a write transaction, no other process can deliver an entry between our read
            // and our lock.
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

    fn claim(&self, database: &Database, address: &Address) -> DbResult<Option<Claim>> {
        // The index alone answers this, however many offered entries have to be passed over.
        let mut query = database.connection.prepare_cached(&format!(
            "SELECT id FROM entries WHERE {OURS} ORDER BY priority DESC, id"
        ))?;
        let mut by_id =
            database.connection.prepare_cached(&format!("{} WHERE id = ?1", Entry::SELECT))?;
        let mut rows =
            query.query(params![address.node, address.domain, self.scope.min_priority])?;
        while let Some(row) = rows.next()? {
            let id = row.get(0)?;
            if self.scope.offered.lock().contains(&id) {
                continue;
            }
            let entry = by_id.query_row([id], Entry::from_row)?;
            let Some(queued_file) = entry.work.file else { continue };
            match examine(&queued_file.path) {
                Ok(metadata) => {
                    let Some(lock) = Lock::take(database, id)? else { continue };
                    let session = self.clone();
                    return Ok(Some(Claim { queued_file, metadata, id, session, lock }));
                }
                Err(error) => {
                    self.scope.offered.lock().insert(id);
                    leave_queued(&database.connection, id, &queued_file.path, &error.to_string())?;
                }
            }
        }
        Ok(None)
    }

    /// Records that the call succeeded, which completes its polls.
    pub async fn end(&self) -> Result<()> {
        let scope = self.scope.clone();
        let polls = format!("DELETE FROM entries WHERE path = x'' AND {OURS}");
        let remove_entry = move |connection: &Connection| {
            for Address { node, domain } in &scope.addresses {
                if connection.execute(&polls, params![node, domain, scope.min_priority])? > 0 {
                    back_off::end(connection, node)?;
                }
            }
            Ok(())
        };
        self.store.run(|database| database.write(remove_entry)).await
    }
}

impl Claim {
    /// Records that the peer has confirmed the file. This removes the entry, and then disposes of
    /// the file as the entry says.
    pub async fn delivered(self) -> Result<()> {
        let Self { queued_file, metadata, id, session: Session { store, scope }, lock } = self;
        let (path, sent, slave) = (queued_file.path, Fingerprint::of(&metadata), Span::current());
        scope.unrecorded.lock().push(Delivery { id, path, sent, _lock: lock });
        store
            .run(move |database| {
                let _slave = slave.enter();
                let deliveries = std::mem::take(&mut *scope.unrecorded.lock());
                if deliveries.is_empty() { Ok(()) } else { record(database, &deliveries) }
            })
            .await
    }

    /// Records that the peer has declined the file, which does not prove that it has a copy.
    pub async fn declined(self) -> Result<()> {
        let (store, slave) = (self.session.store.clone(), Span::current());
        store
            .run(move |database| {
                let _slave = slave.enter();
                leave_queued(
                    &database.connection,
                    self.id,
                    &self.queued_file.path,
                    "the peer skipped it",
                )
            })
            .await
    }
}

fn record(database: &Database, deliveries: &[Delivery]) -> DbResult<()> {
    let removed: Vec<bool> = database.write(|connection| {
        deliveries.iter().map(|delivery| delivery.remove_entry(connection)).collect()
    })?;
    for (delivery, _) in deliveries.iter().zip(removed).filter(|(_, is_removed)| *is_removed) {
        remove_claim_lock(database, delivery.id);
    }
    disposal::finish(database, deliveries.iter().map(|delivery| delivery.path.as_path()))
}

impl Delivery {
    /// Removes the entry unless the file has changed, and returns whether it did.
    fn remove_entry(&self, connection: &Connection) -> DbResult<bool> {
        let Self { path, sent, .. } = self;
        if fs::metadata(path).is_ok_and(|now| Fingerprint::of(&now) != *sent) {
            leave_queued(connection, self.id, path, "it changed while it was being sent")?;
            return Ok(false);
        }
        let removed: Option<(String, _)> = connection
            .prepare_cached("DELETE FROM entries WHERE id = ?1 RETURNING node, afterwards")?
            .query_row([self.id], |row| row.try_into())
            .optional()?;
        if let Some((node, after)) = removed {
            disposal::schedule(connection, path, after, sent)?;
            back_off::end(connection, &node)?;
        }
        Ok(true)
    }
}

fn leave_queued(connection: &Connection, id: i64, path: &Path, problem: &str) -> DbResult<()> {
    warn!("queue entry {id} stays: {}", about_file(path, problem));
    connection.execute("UPDATE entries SET problem = ?2 WHERE id = ?1", params![id, problem])?;
    Ok(())
}

/// Returns the file's metadata, if it can be sent.
pub(crate) fn examine(path: &Path) -> io::Result<Metadata> {
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("not a regular file"));
    }
    File::open(path)?.metadata()
}

/// A claim is a file lock, so the kernel releases it however the process ends.
struct Lock(File);

impl Lock {
    fn path(database: &Database, id: i64) -> PathBuf {
        database.state_dir.join("claims").join(id.to_string())
    }

    fn take(database: &Database, id: i64) -> Result<Option<Self>> {
        let path = Self::path(database, id);
        let open = || File::options().append(true).create(true).open(&path);
        let file = open()
            .or_else(|_| fs::create_dir_all(path.parent().unwrap_or(&path)).and_then(|()| open()))
            .map_err(|error| about_file(&path, error))?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Self(file))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(about_file(&path, error)),
        }
    }
}

impl Drop for Lock {
    /// Unlocks explicitly, because a child process that is being started may share the descriptor.
    fn drop(&mut self) {
        _ = self.0.unlock();
    }
}

/// Removes an entry's lock file. Do this only once the entry is gone, or two lines could lock two
/// different files of the same name.
pub(super) fn remove_claim_lock(database: &Database, id: i64) {
    _ = fs::remove_file(Lock::path(database, id));
}
