//! Makes and answers calls.

use futures_util::FutureExt;

use super::reply::{self, Reply};
use super::{Modem, check_number};
use crate::base::escape::Escaped;
use crate::base::fault::{Fault, Result};
use crate::base::time::{Deadline, Time};
use crate::line::{Call, Line, ModemState};
use crate::transcript::CallEvent;
use crate::transport::{Calls, far_end_hung_up};

/// How long a modem may take to abort a call that it was making or answering.
const ABORT_TIME: Time = Time::seconds(2);

/// A call that has just connected.
#[derive(Debug, PartialEq)]
pub(crate) struct Connection {
    /// The rate from the `CONNECT` line, or else the port's rate.
    pub baud: u32,
}

/// Why a wait for a call ended.
#[derive(Debug, PartialEq)]
pub(crate) enum RingOutcome {
    Ring,
    /// Another slave wants the port.
    Wanted,
}

impl Modem<'_> {
    /// Hangs up any current call, and dials a new one.
    pub async fn dial(self, number: &[u8], time: Time) -> Result<Connection> {
        // A network port needs no number, because it knows its address.
        if self.line.calls().is_none() || !number.is_empty() {
            check_number(number)?;
        }
        self.clear().await?;
        match self.line.calls() {
            Some(calls) => {
                // The port may already be connected as a plain line.
                self.disconnect().await?;
                self.connect_by(self.dial_directly(calls), time).await
            }
            None => {
                let command = [self.line.config().modem.dial.as_bytes(), number].concat();
                self.connect_with(&command, time).await
            }
        }
    }

    async fn dial_directly(self, calls: &dyn Calls) -> Result<()> {
        self.line.record_call(CallEvent::Dialling);
        let dialled = calls.dial().await;
        self.line.record_call(match &dialled {
            Ok(()) => CallEvent::Connected,
            Err(failure) => CallEvent::NoConnection { why: failure.message().to_owned() },
        });
        dialled
    }

    /// Waits until a call has rung `rings` times, or until another slave wants the idle port.
    ///
    /// The ring count survives if the future is dropped and started again. Call [`Self::clear`]
    /// first.
    pub async fn wait_ring(self, rings: u32) -> Result<RingOutcome> {
        if let Some(calls) = self.line.calls() {
            if self.line.modem_state().rings() == 0 {
                let timeout_guard = self.line.timeout_guard();
                let address = calls.wait_ring().await?;
                timeout_guard.disarm();
                self.line.record_call(CallEvent::Ring { caller: address.clone() });
                *self.line.modem_state() = ModemState::connected_from(address);
            }
            return Ok(RingOutcome::Ring);
        }
        self.line.check_idle_dcd().await;
        loop {
            let (ring_count, stale_at) = {
                let mut notes = self.line.modem_state();
                (notes.rings(), notes.stale_at())
            };
            // Read the input that has already arrived first, because it may hold the caller ID.
            let deadline = if ring_count >= rings { Time::seconds(0).deadline() } else { stale_at };
            let mut replies = self.replies_until(deadline);
            let reply = tokio::select! {
                biased;
                reply = replies.next() => reply?,
                () = self.line.wanted(), if ring_count == 0 => return Ok(RingOutcome::Wanted),
            };
            match reply {
                // The modem answered automatically, as one does after losing its settings.
                Some(Reply::Connect { baud }) if ring_count > 0 => {
                    self.connected(baud);
                    return Ok(RingOutcome::Ring);
                }
                Some(Reply::Ring) if ring_count >= rings => return Ok(RingOutcome::Ring),
                None if ring_count >= rings => return Ok(RingOutcome::Ring),
                _ => {}
            }
        }
    }

    /// Lends the port, and initialises the modem again when it comes back.
    pub async fn lend(self) -> Result<()> {
        self.line.lend().await?;
        self.init().await
    }

    /// Answers the ringing call, unless the modem already has.
    pub async fn answer(self, time: Time) -> Result<Connection> {
        let answered = match (self.line.call(), self.line.calls()) {
            (Call::Up, _) => Ok(self.connection()),
            (Call::Dropped, _) => Err(far_end_hung_up()),
            (Call::None, None) => self.connect_with(b"ATA", time).await,
            (Call::None, Some(calls)) => {
                let answered = async {
                    self.wait_ring(1).await?;
                    self.line.record_call(CallEvent::Answering);
                    calls.answer().await
                };
                self.connect_by(answered, time).await
            }
        };
        self.line.modem_state().is_answered = answered.is_ok();
        answered
    }

    /// Returns the caller's number or address, or an empty string.
    pub fn caller(self) -> String {
        self.line.modem_state().caller()
    }

    async fn connect_by(
        self,
        connecting: impl Future<Output = Result<()>>,
        time: Time,
    ) -> Result<Connection> {
        let timed_out = || self.line.timed_out(time, "a connection");
        time.deadline().timeout(connecting).await.ok_or_else(timed_out)??;
        Ok(self.connected(None))
    }

    async fn connect_with(self, command: &[u8], time: Time) -> Result<Connection> {
        let deadline = time.deadline();
        let timed_out = || self.line.timed_out(time, "CONNECT");
        deadline.timeout(self.issue(command)).await.ok_or_else(timed_out)??;
        let mut attempt = Attempt(Some(self.line));
        if let Some(outcome) = self.outcome(command, deadline).await? {
            attempt.0 = None;
            return outcome;
        }
        let failure = timed_out();
        drop(attempt);
        if let Some(Ok(_)) = self.outcome(command, ABORT_TIME.deadline()).await? {
            self.hang_up().await?;
        }
        Err(failure)
    }

    /// Returns the result of a call attempt, or `None` if the modem reports none by `deadline`.
    async fn outcome(
        self,
        command: &[u8],
        deadline: Deadline,
    ) -> Result<Option<Result<Connection>>> {
        let (mut replies, mut carrier_rate) = (self.replies_until(deadline), None);
        while let Some(reply) = replies.next().await? {
            return Ok(Some(match reply {
                Reply::Connect { baud } => Ok(self.connected(baud.or(carrier_rate))),
                Reply::NoConnect(word) => Err(Fault::NoConnect.because(word)),
                Reply::Error(word) => Err(Fault::Failed.because(format!(
                    "the modem answered {} with {}",
                    self.line.quote(command),
                    Escaped(&word)
                ))),
                Reply::Text(text) => {
                    carrier_rate = reply::carrier_rate(&text).or(carrier_rate);
                    continue;
                }
                _ => continue,
            }));
        }
        Ok(None)
    }

    pub(super) fn connected(self, baud: Option<u32>) -> Connection {
        self.line.modem_state().baud = baud;
        self.line.begin_call();
        self.connection()
    }

    fn connection(self) -> Connection {
        let baud = self.line.modem_state().baud;
        Connection { baud: baud.unwrap_or_else(|| self.line.settings().baud) }
    }
}

/// A call attempt in progress. Dropping it sends a CR, which makes the modem abort the attempt.
struct Attempt<'a>(Option<&'a Line>);

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        if let Some(line) = self.0 {
            tokio::task::unconstrained(line.send(b"\r")).now_or_never();
        }
    }
}
