//! The outbound queue and the history, in one SQLite database on a thread of its own.

mod address;
mod back_off;
mod database;
mod disposal;
pub(crate) mod history;
mod outbound;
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
use database::{Database, Outcome};
pub(crate) use outbound::{Imported, Outbound};
pub(crate) use session::{Claim, Session};

use crate::base::fault::{Fault, Result};

/// Jobs that may wait for the database's thread before their senders wait too.
const WAITING_JOBS: usize = 256;

type Job = Box<dyn FnOnce(Result<&mut Database>) + Send>;

/// A handle on the database. Neither file nor thread exists before its first use.
///
/// A job that has been handed over is done even if its future is dropped.
#[derive(Clone)]
pub(crate) struct Store(Arc<Shared>);

struct Shared {
    state_dir: PathBuf,
    jobs: Mutex<Option<mpsc::Sender<Job>>>,
    recorder: history::Recorder,
}

impl Store {
    /// With `history_days` of 0, [`Self::record`] does nothing.
    pub fn new(state_dir: &Path, history_days: u16) -> Self {
        Self(Arc::new(Shared {
            state_dir: state_dir.to_owned(),
            jobs: Mutex::default(),
            recorder: history::Recorder::new(history_days),
        }))
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Database) -> Outcome<T> + Send + 'static,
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

/// A database that cannot be opened is tried again for each job, so mending it needs no restart.
fn serve(state_dir: &Path, mut jobs: mpsc::Receiver<Job>) {
    let mut open = None;
    while let Some(job) = jobs.blocking_recv() {
        match open.take().map_or_else(|| Database::open(state_dir), Ok) {
            Ok(database) => job(Ok(open.insert(database))),
            Err(failure) => job(Err(failure)),
        }
    }
}
