//! Runs blocking calls off the async runtime's threads, and tasks that must outlive their caller.

use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;

use super::fault::{Fault, Result};

/// Calls into device drivers.
pub(crate) static DEVICES: Pool = Pool::new(16);
/// Reading control signals. On a USB adapter that can take 5 s, which must not delay other ports.
pub(crate) static SIGNALS: Pool = Pool::new(256);
/// Reading and writing transcripts.
pub(crate) static TRANSCRIPTS: Pool = Pool::new(4);
/// Scripts, configurations, and the files that scripts and transfers use.
pub(crate) static FILES: Pool = Pool::new(256);
/// Password hashes, each of which takes 19 MiB.
pub(crate) static PASSWORDS: Pool = Pool::new(4);

/// A limit on the threads that one kind of blocking call may use.
///
/// A thousand lines that open at once must not start a thousand threads. Each kind of call has its
/// own pool, so that a stalled disk cannot use up the threads that drivers need.
pub(crate) struct Pool(Semaphore);

impl Pool {
    const fn new(threads: usize) -> Self {
        Self(Semaphore::const_new(threads))
    }

    /// Runs `work` on a blocking thread. Once started, it finishes even if this future is dropped.
    pub async fn run<T: Send + 'static>(
        &'static self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        joined(self.spawn(work).await).await
    }

    /// Like [`Self::run`], but a panic in `work` becomes an error, so that a bug in reading a
    /// user's file fails only that operation.
    pub async fn try_run<T: Send + 'static>(
        &'static self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T> {
        self.spawn(work).await.await.map_err(|error| Fault::Failed.because(error.to_string()))
    }

    /// Runs `work` [in place](in_place), which saves two switches of thread. It is for calls that
    /// come so fast that those would take most of the time.
    pub async fn run_in_place<T>(&'static self, work: impl FnOnce() -> T) -> T {
        let _permit = self.0.acquire().await;
        in_place(work)
    }

    async fn spawn<T: Send + 'static>(
        &'static self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> JoinHandle<T> {
        let permit = self.0.acquire().await;
        tokio::task::spawn_blocking(move || (work(), drop(permit)).0)
    }
}

/// Runs `work` for code that cannot await. Other tasks move to another thread, if there is one.
pub(crate) fn in_place<T>(work: impl FnOnce() -> T) -> T {
    match Handle::try_current().map(|runtime| runtime.runtime_flavor()) {
        Ok(RuntimeFlavor::MultiThread) => tokio::task::block_in_place(work),
        _ => work(),
    }
}

/// Runs `work` to completion, even if the caller drops the returned future.
pub(crate) fn uncancellable<T: Send + 'static>(
    work: impl Future<Output = T> + Send + 'static,
) -> impl Future<Output = T> {
    joined(tokio::spawn(work))
}

/// Spawns `work` from code that cannot await, such as `drop`. It is skipped if the runtime has
/// gone.
pub(crate) fn detach(work: impl Future<Output: Send> + Send + 'static) {
    if let Ok(runtime) = Handle::try_current() {
        runtime.spawn(work);
    }
}

async fn joined<T>(task: JoinHandle<T>) -> T {
    match task.await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(outcome) => outcome,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and drops this task next.
        Err(Err(_)) => std::future::pending().await,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_becomes_an_error_and_frees_its_thread() {
        static POOL: Pool = Pool::new(1);
        let failure = POOL.try_run(|| -> u8 { panic!("on purpose") }).await.unwrap_err();
        assert!(failure.message().contains("on purpose"), "{failure}");
        assert_eq!(POOL.try_run(|| 7).await, Ok(7));
    }
}
