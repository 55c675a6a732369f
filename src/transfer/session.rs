//! The state of one run of a protocol.

use std::sync::Arc;
use std::time::Duration;

use super::{Report, SafeName, Sending, Setup};
use crate::base::fault::{Failure, Result};
use crate::base::time::{Deadline, Time};
use crate::line::Line;
use crate::xpr::Options;

/// How long the line may accept no data, unless the protocol's options set another time.
pub(crate) const STALL: Duration = Duration::from_secs(60);

/// How long a protocol has to tell its peer that it is cancelling.
const GRACE: Time = Time::seconds(2);

/// One run of a protocol on a line.
///
/// Sending and receiving have separate state, so a session can do either or both.
pub(crate) struct Session {
    pub setup: Arc<Setup>,
    pub line: Line,
    /// How long the line may accept no data before the transfer fails.
    pub stall: Duration,
    pub sending: Option<Sending>,
    pub receiving: Option<Receiving>,
    /// The files that have ended so far, in either direction.
    pub reports: Vec<Report>,
    pub interruption: Option<Interruption>,
}

/// The receiving half of a session.
pub(crate) struct Receiving {
    /// The name that the script chose for the next file.
    pub name: Option<SafeName>,
}

/// The reason why this end is cancelling a transfer.
pub(crate) struct Interruption {
    pub failure: Failure,
    pub is_known_to_protocol: bool,
    /// When the protocol is stopped, if it has not finished cancelling.
    pub grace: Deadline,
}

impl Session {
    /// Creates a session that neither sends nor receives yet.
    pub fn new(setup: Arc<Setup>, line: Line) -> Result<Self> {
        let options = Options::resolve(&setup.protocol.options(), |key| setup.given(key))?;
        let tries = options.number("retries").ok().and_then(|retries| u32::try_from(retries).ok());
        let stall = options
            .time("timeout")
            .map_or(STALL, |timeout| timeout.saturating_mul(tries.unwrap_or(1).max(1)));
        let (sending, receiving, reports, interruption) = Default::default();
        Ok(Self { setup, line, stall, sending, receiving, reports, interruption })
    }

    /// Starts cancelling the transfer because of `failure`, unless it is being cancelled already.
    pub fn interrupt(&mut self, failure: Failure) {
        if self.interruption.is_some() {
            return;
        }
        let grace = GRACE.deadline();
        self.interruption = Some(Interruption { failure, is_known_to_protocol: false, grace });
        // On a slow line, the cancellation would otherwise wait behind seconds of buffered data.
        if self.sending.is_some() {
            self.line.discard_unsent();
        }
    }
}
