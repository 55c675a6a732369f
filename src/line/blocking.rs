//! Work that must not run on the runtime's threads, or must outlive whoever asked for it.

use tokio::runtime::Handle;
use tokio::sync::Semaphore;

// A thousand lines that open at once must not start a thousand threads. A stalled disk and a
// stalled driver have an allowance each, so that neither can use up the other's.
static DEVICE_THREADS: Semaphore = Semaphore::const_new(16);
static DISK_THREADS: Semaphore = Semaphore::const_new(4);

/// Runs a call into a device driver.
pub(super) async fn on_device<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    run(&DEVICE_THREADS, work).await
}

/// Runs work on files.
pub(super) async fn on_disk<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    run(&DISK_THREADS, work).await
}

async fn run<T: Send + 'static>(
    threads: &'static Semaphore,
    work: impl FnOnce() -> T + Send + 'static,
) -> T {
    let permit = threads.acquire().await;
    joined(tokio::task::spawn_blocking(move || (work(), drop(permit)).0)).await
}

/// Runs `work` to its end, even if the caller stops waiting.
pub(super) fn to_the_end<T: Send + 'static>(
    work: impl Future<Output = T> + Send + 'static,
) -> impl Future<Output = T> {
    joined(tokio::spawn(work))
}

/// Starts `work` from where nothing can wait for it, unless the runtime has gone.
pub(super) fn detach(work: impl Future<Output = ()> + Send + 'static) {
    if let Ok(runtime) = Handle::try_current() {
        runtime.spawn(work);
    }
}

async fn joined<T>(task: tokio::task::JoinHandle<T>) -> T {
    match task.await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(outcome) => outcome,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and drops this task next.
        Err(Err(_)) => std::future::pending().await,
    }
}
