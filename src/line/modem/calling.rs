//! Making calls and taking them.

use futures_util::FutureExt;

use super::reply::{self, Said};
use super::{Modem, Notes, check_number};
use crate::base::escape::Escaped;
use crate::base::fault::{Fault, Result};
use crate::base::time::{Deadline, Time};
use crate::line::port::{Calls, far_end_hung_up};
use crate::line::record::CallEvent;
use crate::line::{Call, Line};

/// How long a modem may take to give up a call that it was making or taking.
const GIVING_UP: Time = Time::seconds(2);

/// A call that has just come up.
#[derive(Debug, PartialEq)]
pub(crate) struct Connection {
    /// What `CONNECT` said, or else the port's rate.
    pub baud: u32,
}

/// Why a wait for a call has ended.
#[derive(Debug, PartialEq)]
pub(crate) enum Wakening {
    Ring,
    /// Another slave wants the port.
    Wanted,
}

impl Modem<'_> {
    /// Ends any call, and makes one.
    pub async fn dial(self, number: &[u8], time: Time) -> Result<Connection> {
        // A port that dials by itself knows its address.
        if self.line.calls().is_none() || !number.is_empty() {
            check_number(number)?;
        }
        self.clear().await?;
        match self.line.calls() {
            Some(calls) => {
                // It may have been in use as a plain line.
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

    /// Waits until a call has rung `rings` times, or until an idle port is wanted.
    ///
    /// It can be dropped and begun again without losing count. [`Self::clear`] comes first.
    pub async fn wait_ring(self, rings: u32) -> Result<Wakening> {
        if let Some(calls) = self.line.calls() {
            if self.line.modem_notes().rings() == 0 {
                let impatience = self.line.impatience();
                let address = calls.wait_ring().await?;
                std::mem::forget(impatience);
                self.line.record_call(CallEvent::Ring { caller: address.clone() });
                *self.line.modem_notes() = Notes::connected_from(address);
            }
            return Ok(Wakening::Ring);
        }
        loop {
            let (rung, stale_at) = {
                let mut notes = self.line.modem_notes();
                (notes.rings(), notes.stale_at())
            };
            // What has already come is read first: it may say who is calling.
            let deadline = if rung >= rings { Time::seconds(0).deadline() } else { stale_at };
            let mut listener = self.listen(deadline);
            let said = tokio::select! {
                biased;
                said = listener.next() => said?,
                () = self.line.wanted(), if rung == 0 => return Ok(Wakening::Wanted),
            };
            match said {
                // The modem answers by itself, as one does that has lost its settings.
                Some(Said::Connect { baud }) if rung > 0 => {
                    self.connected(baud);
                    return Ok(Wakening::Ring);
                }
                Some(Said::Ring) if rung >= rings => return Ok(Wakening::Ring),
                None if rung >= rings => return Ok(Wakening::Ring),
                _ => {}
            }
        }
    }

    /// Lends the port, and takes it back with the modem set as it was.
    pub async fn lend(self) -> Result<()> {
        self.line.lend().await?;
        self.init().await
    }

    /// Takes the call that rings, unless the modem already has.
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
        self.line.modem_notes().is_answered = answered.is_ok();
        answered
    }

    /// The number or address of whoever is calling, or nothing.
    pub fn caller(self) -> String {
        self.line.modem_notes().caller()
    }

    async fn connect_by(
        self,
        connecting: impl Future<Output = Result<()>>,
        time: Time,
    ) -> Result<Connection> {
        let timed_out = || self.line.timed_out(time, "a connection");
        time.deadline().bound(connecting).await.ok_or_else(timed_out)??;
        Ok(self.connected(None))
    }

    async fn connect_with(self, command: &[u8], time: Time) -> Result<Connection> {
        let deadline = time.deadline();
        let timed_out = || self.line.timed_out(time, "CONNECT");
        deadline.bound(self.issue(command)).await.ok_or_else(timed_out)??;
        let mut attempt = Attempt(Some(self.line));
        if let Some(outcome) = self.outcome(command, deadline).await? {
            attempt.0 = None;
            return outcome;
        }
        let failure = timed_out();
        drop(attempt);
        if let Some(Ok(_)) = self.outcome(command, GIVING_UP.deadline()).await? {
            self.hang_up().await?;
        }
        Err(failure)
    }

    /// What the modem makes of a call, if it says so by `deadline`.
    async fn outcome(
        self,
        command: &[u8],
        deadline: Deadline,
    ) -> Result<Option<Result<Connection>>> {
        let (mut listener, mut carrier_rate) = (self.listen(deadline), None);
        while let Some(said) = listener.next().await? {
            return Ok(Some(match said {
                Said::Connect { baud } => Ok(self.connected(baud.or(carrier_rate))),
                Said::NoConnect(word) => Err(Fault::NoConnect.because(word)),
                Said::Error(word) => Err(Fault::Failed.because(format!(
                    "the modem answered {} with {}",
                    self.line.quote(command),
                    Escaped(&word)
                ))),
                Said::Text(text) => {
                    carrier_rate = reply::carrier_rate(&text).or(carrier_rate);
                    continue;
                }
                _ => continue,
            }));
        }
        Ok(None)
    }

    pub(super) fn connected(self, baud: Option<u32>) -> Connection {
        self.line.modem_notes().baud = baud;
        self.line.begin_call();
        self.connection()
    }

    fn connection(self) -> Connection {
        let baud = self.line.modem_notes().baud;
        Connection { baud: baud.unwrap_or_else(|| self.line.settings().baud) }
    }
}

/// A call that the modem is making or taking. Dropping this presses a key, which makes it give up.
struct Attempt<'a>(Option<&'a Line>);

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        if let Some(line) = self.0 {
            tokio::task::unconstrained(line.send(b"\r")).now_or_never();
        }
    }
}
