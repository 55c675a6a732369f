//! The fleet: the control protocol over NATS, and a job queue that many hosts share.
//!
//! This level is the client's side. [`member`] is the daemon's side. The subjects and payloads may
//! gain members, but never lose or change one.

mod access;
mod jobs;
pub(crate) mod member;
mod requests;
pub(crate) mod subject;

use std::fmt::Display;

use async_nats::connection::State;

pub(crate) use access::Access;
pub(crate) use jobs::{Job, JobResult, JobStore, Verdict};
pub(crate) use requests::{DENY_HEADER, LEASE, Presence};

use crate::base::escape::Escaped;
use crate::base::fault::{Failure, Fault};

/// A connection to the fleet's NATS servers, which reconnects automatically. Clones share it.
#[derive(Clone)]
pub(crate) struct Fleet {
    pub nats: async_nats::Client,
}

impl Fleet {
    pub fn is_connected(&self) -> bool {
        self.nats.connection_state() == State::Connected
    }

    /// Fails if a message is too large for the server.
    pub fn check_size(&self, what: &str, bytes: usize) -> Result<(), Failure> {
        /// Headers count against the server's limit too.
        const HEADROOM: usize = 256;
        let max = self.nats.max_payload();
        if bytes + HEADROOM <= max {
            return Ok(());
        }
        Err(Fault::Failed.because(format!(
            "{what} has {bytes} bytes, too many for the NATS server's `max_payload` of {max}"
        )))
    }
}

/// Converts an error of the NATS client, and escapes it because its text may come from the server.
pub(crate) fn nats_error(error: impl Display) -> Failure {
    Fault::Failed.because(format!("NATS: {}", Escaped(error.to_string().as_bytes())))
}
