//! Makes and answers calls.

use futures_util::FutureExt;

use super::reply::{self, Reply};
use super::{Modem, Request, dial_string};
use crate::base::fault::{Fault, Result};
use crate::base::time::{Deadline, Time};
use crate::line::{Call, Line};
use crate::transcript::CallEvent;
use crate::transport::{Calls, far_end_hung_up};

/// How long a modem may take to abort a call that it was making or answering.
const ABORT_TIME: Time = Time::seconds(2);

/// A call that has just connected.
#[derive(Debug, PartialEq)]
pub(crate) struct Connection {
    /// The rate from the `CONNECT` line, or else the port's rate. It is 0 for a voice call.
    pub baud: u32,
}

impl Modem<'_> {
    /// Hangs up any current call, and dials a new one.
    pub async fn dial(self, number: &[u8], time: Time) -> Result<Connection> {
        // A network port needs no number, because it knows its address.
        if self.line.calls().is_none() || !number.is_empty() {
            dial_string::check(number)?;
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

    /// Answers the ringing call, unless the modem already has. With `is_raw`, a network port does
    /// not speak telnet.
    pub async fn answer(self, time: Time, is_raw: bool) -> Result<Connection> {
        let answered = match (self.line.call(), self.line.calls()) {
            (Call::Up, _) => Ok(self.connection()),
            (Call::Dropped, _) => Err(far_end_hung_up()),
            (Call::None, None) => self.connect_with(b"ATA", time).await,
            (Call::None, Some(calls)) => {
                let answered = async {
                    self.wait_for_connection(calls).await?;
                    self.line.record_call(CallEvent::Answering);
                    if is_raw { calls.answer_raw().await } else { calls.answer().await }
                };
                self.connect_by(answered, time).await
            }
        };
        let mut state = self.line.modem_state();
        state.is_answered = answered.is_ok();
        if !state.is_answered {
            state.incoming.restart_count();
        }
        answered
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
        self.issue_within(Request::of(command), time, deadline).await?;
        let mut attempt = Attempt(Some(self.line));
        let may_be_voice = command.ends_with(b";") || command == b"ATA";
        if let Some(outcome) = self.outcome(command, may_be_voice, deadline).await? {
            attempt.0 = None;
            return outcome;
        }
        let failure = timed_out();
        drop(attempt);
        // An `OK` now acknowledges the abort.
        if let Some(Ok(_)) = self.outcome(command, false, ABORT_TIME.deadline()).await? {
            self.hang_up().await?;
        }
        Err(failure)
    }

    /// Returns the result of a call attempt, or `None` if the modem reports none by `deadline`.
    async fn outcome(
        self,
        command: &[u8],
        may_be_voice: bool,
        deadline: Deadline,
    ) -> Result<Option<Result<Connection>>> {
        let (mut frames, mut carrier_rate) = (self.frames_until(deadline), None);
        while let Some(frame) = frames.next().await? {
            let outcome = match self.interpret(frame.reply, deadline).await? {
                Some(Reply::Connect { baud }) => Ok(self.connected(baud.or(carrier_rate))),
                Some(Reply::Ok) if may_be_voice => {
                    self.line.modem_state().is_voice = true;
                    Ok(Connection { baud: 0 })
                }
                Some(Reply::NoConnect(word)) => Err(Fault::NoConnect.because(word)),
                Some(Reply::Error) => Err(self.refusal(command, &frame.into_result())),
                Some(Reply::Text) if let Some(rate) = reply::carrier_rate(&frame.line) => {
                    carrier_rate = Some(rate);
                    continue;
                }
                Some(Reply::Text) if reply::is_progress(&frame.line) => continue,
                _ => {
                    self.note_unsolicited(frame);
                    continue;
                }
            };
            self.line.modem_state().unanswered = None;
            return Ok(Some(outcome));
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
