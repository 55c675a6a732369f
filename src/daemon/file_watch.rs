//! Waits, without polling, until one of a few files may have been removed or moved.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use tokio::net::unix::pipe::Receiver;

/// How often the files are checked instead, if they cannot be watched.
const POLL_INTERVAL: Duration = Duration::from_secs(5);
/// The pause after a change, so that an `rm -r` can finish before anything is created again.
const SETTLE_TIME: Duration = Duration::from_millis(250);

pub(super) struct FileWatch(Option<Receiver>);

impl FileWatch {
    /// Starts watching. This function blocks.
    pub fn of(paths: &[PathBuf]) -> Self {
        Self(watch(paths).ok())
    }

    /// Returns a watch that only waits for a while.
    pub fn polling() -> Self {
        Self(None)
    }

    pub async fn changed(self) {
        match self.0 {
            Some(events) if events.readable().await.is_ok() => {
                tokio::time::sleep(SETTLE_TIME).await
            }
            _ => tokio::time::sleep(POLL_INTERVAL).await,
        }
    }
}

fn watch(paths: &[PathBuf]) -> io::Result<Receiver> {
    let events = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
    for path in paths {
        // Removing a file that is still open only changes its link count.
        inotify::add_watch(&events, path, WatchFlags::ATTRIB | WatchFlags::MOVE_SELF)?;
        inotify::add_watch(&events, path.parent().unwrap_or(path), WatchFlags::MOVE_SELF)?;
    }
    Receiver::from_owned_fd_unchecked(events)
}
