//! A slave's public port: the messages and requests that it receives, and those that it sends.

pub(super) mod mailbox;
pub(super) mod remote;
pub(super) mod requests;

use requests::CallbackSource;

/// The slave's own side of its public port. The shared side is the [`mailbox::Mailbox`].
#[derive(Default)]
pub(super) struct Inbox {
    /// The program or slave whose requests may run during the current wait.
    pub callback_source: Option<CallbackSource>,
    /// The number of immediate requests that have run.
    pub immediate_count: u64,
}
