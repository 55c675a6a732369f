//! Gives freed memory back to the system.
//!
//! By itself, glibc returns only the end of its heap. A daemon would keep what its busiest moment
//! used, such as the parsing of a large configuration or many transfers at once.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;

use crate::slave::Runtime;

/// The work takes about a millisecond, so it is done at most this often.
const DELAY: Duration = Duration::from_secs(5);

/// Trims the heap a little after each slave, call or transfer. An idle daemon never wakes for it.
pub(super) fn trim_after_events(runtime: &Runtime) {
    let event = Arc::new(Notify::new());
    let listener = event.clone();
    runtime.listen(move |_| listener.notify_one());
    tokio::spawn(async move {
        loop {
            event.notified().await;
            tokio::time::sleep(DELAY).await;
            tokio::task::spawn_blocking(trim);
        }
    });
}

#[allow(unsafe_code, reason = "no crate wraps this call")]
fn trim() {
    #[cfg(target_env = "gnu")]
    // SAFETY: The call has no preconditions, takes glibc's own locks, and touches only free memory.
    unsafe {
        libc::malloc_trim(0);
    }
    tracing::debug!("trimmed the heap");
}
