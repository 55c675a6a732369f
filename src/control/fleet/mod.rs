//! The control protocol over NATS. Its subjects and payloads are a promise: they only grow.

mod access;
mod jobs;
mod requests;
pub(crate) mod subject;

use std::fmt::Display;
use std::time::Duration;

use async_nats::connection::State;

pub(crate) use access::{Access, Identity, Login, Servers};
pub(crate) use jobs::{Job, JobResult, Queue, Verdict};
pub(crate) use requests::{DENY_HEADER, LEASE, Presence, Request};

use crate::base::escape::Escaped;
use crate::base::fault::{Failure, Fault};

/// How long the end of a process waits for the server to take its last messages.
const LAST_FLUSH: Duration = Duration::from_secs(2);

/// A connection to the fleet's NATS servers, which mends itself. Clones share it.
#[derive(Clone)]
pub(crate) struct Fleet {
    pub nats: async_nats::Client,
}

impl Fleet {
    pub fn is_connected(&self) -> bool {
        self.nats.connection_state() == State::Connected
    }

    /// Gives what has been published a moment to leave.
    pub async fn flush(&self) {
        if self.is_connected() {
            let _ = tokio::time::timeout(LAST_FLUSH, self.nats.flush()).await;
        }
    }

    /// Refuses a message that the server would not pass on.
    pub fn check_size(&self, what: &str, bytes: usize) -> Result<(), Failure> {
        /// Headers count against the server's limit too.
        const HEADROOM: usize = 256;
        let most = self.nats.max_payload();
        if bytes + HEADROOM <= most {
            return Ok(());
        }
        Err(Fault::Failed.because(format!(
            "{what} has {bytes} bytes, too many for the NATS server's `max_payload` of {most}"
        )))
    }
}

/// The failure for an error of the NATS client, whose text may be the server's.
pub(crate) fn trouble(error: impl Display) -> Failure {
    Fault::Failed.because(format!("NATS: {}", Escaped(error.to_string().as_bytes())))
}
