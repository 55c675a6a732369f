//! The outbound queue and the history, in one SQLite database with its own thread.

mod address;
mod back_off;
pub(crate) mod database;
mod disposal;
pub(crate) mod history;
pub(crate) mod queue;
mod runs;
mod session;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{RwLock, mpsc, oneshot};

pub(crate) use address::Address;
pub(crate) use back_off::{BackOff, hold, release_holds};
use database::{Database, DbResult};
pub(crate) use runs::EarlierRuns;
pub(crate) use session::{Claim, Session, examine};

use crate::base::fault::{Fault, Result};

/// The number of jobs that may wait for the database thread before their senders wait too.
const WAITING_JOBS: usize = 256;

type Job = Box<dyn FnOnce(Result<&mut Database>) + Send>;

/// A handle to the database. The file and the thread are created on first use.
///
/// A job that has been submitted runs even if its future is dropped.
#[derive(Clone)]
pub(crate) struct Store(Arc<Shared>);

struct Shared {
    state_dir: PathBuf,
    jobs: Mutex<Option<mpsc::Sender<Job>>>,
    /// Held for reading by the database thread, for as long as it runs.
    thread: Arc<RwLock<()>>,
    history_writer: history::HistoryWriter,
}

impl Store {
    /// Creates a handle. If `history_days` is 0, [`Self::record`] does nothing.
    pub fn new(state_dir: &Path, history_days: u16) -> Self {
        Self(Arc::new(Shared {
            state_dir: state_dir.to_owned(),
            jobs: Mutex::default(),
            thread: Arc::default(),
            history_writer: history::HistoryWriter::new(history_days),
        }))
    }

    /// Runs `work` on the database thread.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Database) -> DbResult<T> + Send + 'static,
    ) -> Result<T> {
        let (reply, outcome) = oneshot::channel();
        let job: Job = Box::new(|database| {
            let checked = |database: &mut Database| {
                let outcome = database.attempt(work)?;
                database.check_in_place().map(|()| outcome)
            };
            _ = reply.send(database.and_then(checked));
        });
        _ = self.jobs()?.send(job).await;
        outcome.await.map_err(|_| Fault::Failed.because("the database's thread has ended"))?
    }

    /// Finishes all jobs, and leaves the database complete in its one file.
    pub async fn close(&self) {
        self.flush().await;
        self.0.jobs.lock().take();
        drop(self.0.thread.write().await);
    }

    fn jobs(&self) -> Result<mpsc::Sender<Job>> {
        let mut jobs = self.0.jobs.lock();
        if let Some(jobs) = jobs.as_ref().filter(|jobs| !jobs.is_closed()) {
            return Ok(jobs.clone());
        }
        let (sender, receiver) = mpsc::channel(WAITING_JOBS);
        let (state_dir, running) =
            (self.0.state_dir.clone(), self.0.thread.clone().try_read_owned());
        std::thread::Builder::new()
            .name("database".into())
            .spawn(move || (serve(&state_dir, receiver), drop(running)))
            .map_err(|error| {
                Fault::Failed.because(format!("no thread for the database: {error}"))
            })?;
        Ok(jobs.insert(sender).clone())
    }
}

/// Runs jobs. If the database cannot be opened, each job tries again, so a repair needs no restart.
fn serve(state_dir: &Path, mut jobs: mpsc::Receiver<Job>) {
    let mut open: Option<Database> = None;
    while let Some(job) = jobs.blocking_recv() {
        if let Some(Err(failure)) = open.as_ref().map(Database::check_in_place) {
            tracing::warn!("{failure}: the queue and the history continue with what is there now");
            open.take().into_iter().for_each(Database::close);
        }
        match open.take().map_or_else(|| Database::open(state_dir), Ok) {
            Ok(database) => job(Ok(open.insert(database))),
            Err(failure) => job(Err(failure)),
        }
    }
    open.into_iter().for_each(Database::close);
}
