//! Keeps the heap small, and gives freed memory back to the system.
//!
//! By itself, glibc returns only the end of its heap. A daemon would keep what its busiest moment
//! used, such as the parsing of a large configuration or many transfers at once.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;

use crate::slave::Runtime;

/// The work takes about a millisecond, so it is done at most this often.
const DELAY: Duration = Duration::from_secs(5);

/// Makes all threads share one arena, unless the user has chosen a number. Call it before any
/// thread starts.
///
/// By itself, glibc gives each thread an arena. Slaves move between threads, so in time every arena
/// would grow to hold the busiest moment, and what is free in one could not be used in another.
#[allow(unsafe_code, reason = "no crate wraps this call")]
pub(crate) fn share_one_arena() {
    #[cfg(target_env = "gnu")]
    if std::env::var_os("MALLOC_ARENA_MAX").is_none() {
        // SAFETY: The call takes two numbers, and only limits the arenas that glibc makes later.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}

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
