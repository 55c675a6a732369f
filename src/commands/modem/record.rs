//! Reports each call and call attempt to the log, the history and the metrics.

use tokio::time::Instant;

use crate::base::escape::Escaped;
use crate::base::fault::{Failure, Result};
use crate::lang::Builtin;
use crate::line::Line;
use crate::modem::Connection;
use crate::slave::{EventSink, Wpi};
use crate::store::history::Event;

/// A call, from the moment it is dialled or answered.
pub(super) struct Attempt {
    event_sink: EventSink,
    inbound: bool,
    number: Option<String>,
    since: Instant,
}

/// A connected call. It is recorded when this is dropped.
struct Established {
    attempt: Attempt,
    /// A call over the network, or a voice call, has no rate.
    baud: Option<u32>,
}

impl Attempt {
    pub fn inbound(wpi: &Wpi) -> Self {
        Self { event_sink: wpi.event_sink(), inbound: true, number: None, since: Instant::now() }
    }

    pub fn outbound(wpi: &Wpi, number: &[u8]) -> Self {
        let mut attempt = Self { inbound: false, ..Self::inbound(wpi) };
        attempt.identify(&Escaped(&wpi.runtime().redactor().mask(number)).to_string());
        attempt
    }

    pub fn identify(&mut self, number: &str) {
        const MAX_LENGTH: usize = 64;
        self.number = (!number.is_empty()).then(|| number.chars().take(MAX_LENGTH).collect());
    }

    /// On success, sets `BAUD` and arranges to record the call when it ends. Otherwise records the
    /// error.
    pub fn finish(self, wpi: &mut Wpi, line: &Line, outcome: Result<Connection>) -> Result<()> {
        let Connection { baud } = outcome.inspect_err(|failure| {
            tracing::info!("{} failed: {}", self.subject(), wpi.runtime().masked(failure.clone()));
            self.record(None, Some(failure));
        })?;
        wpi.set_builtin(Builtin::Baud, baud);
        let baud = (line.calls().is_none() && baud > 0).then_some(baud);
        let rate = baud.map(|baud| format!(" at {baud}")).unwrap_or_default();
        tracing::info!("{} connected{rate}", self.subject());
        let attempt = Self { since: Instant::now(), ..self };
        line.keep_during_call(|| Established { attempt, baud });
        Ok(())
    }

    fn subject(&self) -> String {
        match (&self.number, self.inbound) {
            (Some(number), true) => format!("a call from {number}"),
            (Some(number), false) => format!("a call to {number}"),
            (None, _) => "a call".to_owned(),
        }
    }

    fn record(&self, baud: Option<u32>, failure: Option<&Failure>) {
        let event = Event::Call { inbound: self.inbound, number: self.number.clone(), baud };
        self.event_sink.record(event, self.since.elapsed(), failure);
    }
}

impl Drop for Established {
    fn drop(&mut self) {
        self.attempt.record(self.baud, None);
    }
}
