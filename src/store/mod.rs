//! The outbound queue and the history, in one SQLite database with its own thread.

mod address;
mod back_off;
pub(crate) mod database;
mod disposal;
pub(crate) mod history;
pub(crate) mod queue;
mod session;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};

pub(crate) use address::Address;
pub(crate) use back_off::BackOff;
use database::{Database, DbResult};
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
    history_writer: history::HistoryWriter,
}

impl Store {
    /// Creates a handle. If `history_days` is 0, [`Self::record`] does nothing.
    pub fn new(state_dir: &Path, history_days: u16) -> Self {
        Self(Arc::new(Shared {
            state_dir: state_dir.to_owned(),
            jobs: Mutex::default(),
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
            _ = reply.send(database.and_then(|database| database.attempt(work)));
        });
        _ = self.jobs()?.send(job).await;
        outcome.await.map_err(|_| Fault::Failed.because("the database's thread has ended"))?
    }

    fn jobs(&self) -> Result<mpsc::Sender<Job>> {
        let mut jobs = self.0.jobs.lock();
        if let Some(jobs) = jobs.as_ref().filter(|jobs| !jobs.is_closed()) {
            return Ok(jobs.clone());
        }
        let (sender, receiver) = mpsc::channel(WAITING_JOBS);
        let state_dir = self.0.state_dir.clone();
        std::thread::Builder::new()
            .name("database".into())
            .spawn(move || serve(&state_dir, receiver))
            .map_err(|error| {
                Fault::Failed.because(format!("no thread for the database: {error}"))
            })?;
        Ok(jobs.insert(sender).clone())
    }
}

/// Runs jobs. If the database cannot be opened, each job tries again, so a repair needs no restart.
fn serve(state_dir: &Path, mut jobs: mpsc::Receiver<Job>) {
    let mut open = None;
    while let Some(job) = jobs.blocking_recv() {
        match open.take().map_or_else(|| Database::open(state_dir), Ok) {
            Ok(database) => job(Ok(open.insert(database))),
            Err(failure) => job(Err(failure)),
        }
    }
}
