//! The share of the daemon that one session may use, so that a flooding browser slows only itself.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::allowance::Allowance;
use super::routes::Refusal;

/// WebSockets and downloads at once. An open page has up to five.
const MAX_CONNECTIONS: usize = 64;
/// A session may keep the daemon working for one part in this many of the time.
const SHARE: u32 = 4;
/// How much work it may cause at once.
const BURST: Duration = Duration::from_secs(1);
/// What a message costs at least, for the work of receiving it.
const MESSAGE_COST: Duration = Duration::from_micros(250);

pub(super) struct Quota {
    connections: Arc<Semaphore>,
    work: Mutex<Allowance>,
    reading: tokio::sync::Mutex<()>,
}

impl Default for Quota {
    fn default() -> Self {
        Self {
            connections: Arc::new(Semaphore::new(MAX_CONNECTIONS)),
            work: Mutex::new(Allowance::new(BURST * SHARE)),
            reading: tokio::sync::Mutex::default(),
        }
    }
}

impl Quota {
    pub async fn add_connection(&self) -> Result<OwnedSemaphorePermit, Refusal> {
        self.admit_message().await;
        self.connections.clone().try_acquire_owned().map_err(|_| {
            let why = format!("a session may have up to {MAX_CONNECTIONS} connections");
            (StatusCode::TOO_MANY_REQUESTS, why)
        })
    }

    /// Charges for one message, and waits until the session may go on.
    pub async fn admit_message(&self) {
        self.charge(MESSAGE_COST);
        self.until_available().await;
    }

    /// Runs work that may wait for a line or a slave, and charges only for the time that it runs.
    pub async fn run<T>(&self, work: impl Future<Output = T>) -> T {
        self.until_available().await;
        let mut work = pin!(work);
        poll_fn(|context| {
            let began = Instant::now();
            let polled = work.as_mut().poll(context);
            self.charge(began.elapsed());
            polled
        })
        .await
    }

    /// Runs work that may keep the database or the disk busy, and charges for all the time that it
    /// takes. A session has only one such piece of work at a time.
    pub async fn read<T>(&self, work: impl Future<Output = T>) -> T {
        let _reading = self.reading.lock().await;
        self.until_available().await;
        let began = tokio::time::Instant::now();
        let outcome = work.await;
        self.charge(began.elapsed());
        outcome
    }

    fn charge(&self, time: Duration) {
        self.work.lock().spend(time * SHARE);
    }

    async fn until_available(&self) {
        let wait = self.work.lock().wait();
        if !wait.is_zero() {
            tokio::time::sleep(wait).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;
    use tokio::time::{Instant, sleep};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_flood_of_reads_on_many_connections_gets_a_quarter_of_the_time() {
        let (quota, began) = (Quota::default(), Instant::now());
        join_all((0..100).map(|_| quota.read(async { sleep(Duration::from_secs(1)).await }))).await;
        assert!((390..=400).contains(&began.elapsed().as_secs()), "{:?}", began.elapsed());
    }

    #[tokio::test(start_paused = true)]
    async fn a_flood_of_messages_is_slowed_to_a_thousand_a_second() {
        let (quota, began) = (Quota::default(), Instant::now());
        for _ in 0..14_000 {
            quota.admit_message().await;
        }
        assert_eq!(began.elapsed().as_secs(), 10);
    }

    #[tokio::test(start_paused = true)]
    async fn waiting_for_a_line_is_free() {
        let quota = Quota::default();
        quota.run(sleep(Duration::from_secs(3600))).await;
        let began = Instant::now();
        quota.admit_message().await;
        assert_eq!(began.elapsed(), Duration::ZERO);
    }
}
