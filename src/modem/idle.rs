//! Waits for what a modem announces by itself: a call or a report.

use std::time::Duration;

use super::Modem;
use super::reply::Reply;
use crate::base::fault::Result;
use crate::base::time::{Deadline, Time};
use crate::line::{IncomingCall, Report};
use crate::pattern::Pattern;
use crate::transcript::CallEvent;
use crate::transport::Calls;

/// How long the caller's name may take to follow the number.
const NAME_LAG: Time = Time::For(Duration::from_millis(100));

/// When a ringing call ends a wait.
#[derive(Clone, Copy)]
pub(crate) struct Rings {
    pub count: u32,
    /// How long after that ring the caller's number is waited for, if it has not come.
    pub id_wait: Duration,
}

/// Why a wait for a call ended.
#[derive(Debug, PartialEq)]
pub(crate) enum RingOutcome {
    Ring,
    /// Another slave wants the port.
    Wanted,
}

impl Modem<'_> {
    /// Waits for a call that has not been returned yet, or until another slave wants the idle port.
    /// Returns `None` at the deadline.
    ///
    /// The ring count survives if the future is dropped and started again. Call [`Self::clear`]
    /// first.
    pub async fn wait_ring(self, rings: Rings, deadline: Deadline) -> Result<Option<RingOutcome>> {
        if let Some(calls) = self.line.calls() {
            let rung = deadline.timeout(self.wait_for_connection(calls)).await;
            return Ok(rung.transpose()?.map(|()| RingOutcome::Ring));
        }
        self.line.check_idle_dcd().await;
        let (mut due, mut was_identified) = (None, false);
        loop {
            let (ring_count, stale_at) = {
                let call = &mut self.line.modem_state().incoming;
                let is_identified = !call.number().is_empty();
                due = match due {
                    _ if call.rings() < rings.count || call.announced_at_ring >= rings.count => {
                        None
                    }
                    Some(due) if is_identified == was_identified => Some(due),
                    _ if !is_identified => Some(call.after_last_ring(rings.id_wait)),
                    // Caller ID is complete before the second ring.
                    _ => {
                        Some(if call.rings() > 1 { Time::seconds(0) } else { NAME_LAG }.deadline())
                    }
                };
                was_identified = is_identified;
                (call.rings(), call.stale_at())
            };
            let until = due.unwrap_or(stale_at).min(deadline);
            let mut frames = self.frames_until(until);
            let frame = tokio::select! {
                biased;
                frame = frames.next() => frame?,
                () = self.line.wanted(), if ring_count == 0 => return Ok(Some(RingOutcome::Wanted)),
            };
            let is_over = match frame {
                // The modem answered automatically, as one does after losing its settings.
                Some(frame)
                    if ring_count > 0
                        && let Some(Reply::Connect { baud }) =
                            self.interpret(frame.reply, deadline).await? =>
                {
                    self.connected(baud);
                    return Ok(Some(RingOutcome::Ring));
                }
                Some(frame) => {
                    self.note_unsolicited(frame);
                    // A flood must not prolong the wait.
                    until.has_passed() && self.line.unread_count() > Report::MAX_BYTES
                }
                None => true,
            };
            if is_over && due.is_some() {
                self.line.modem_state().incoming.announced_at_ring = ring_count.max(rings.count);
                return Ok(Some(RingOutcome::Ring));
            } else if is_over && deadline.has_passed() {
                return Ok(None);
            }
        }
    }

    pub(super) async fn wait_for_connection(self, calls: &dyn Calls) -> Result<()> {
        if self.line.modem_state().incoming.rings() == 0 {
            let timeout_guard = self.line.timeout_guard();
            let address = calls.wait_ring().await?;
            timeout_guard.disarm();
            self.line.record_call(CallEvent::Ring { caller: address.clone() });
            self.line.modem_state().incoming = IncomingCall::connected_from(address);
        }
        Ok(())
    }

    /// Returns the oldest report whose line matches one of `patterns`, or any if there are none.
    pub async fn wait_report(
        self,
        patterns: &[Pattern],
        deadline: Deadline,
    ) -> Result<Option<Report>> {
        let is_wanted = |line: &[u8]| {
            patterns.is_empty() || patterns.iter().any(|pattern| pattern.occurs_in(line))
        };
        let mut frames = self.frames_until(deadline);
        loop {
            if let Some(report) = self.line.take_report(|report| is_wanted(&report.line)) {
                return Ok(Some(report));
            }
            let Some(frame) = frames.next().await? else { return Ok(None) };
            let ring =
                (frame.reply == Reply::Ring && is_wanted(&frame.line)).then(|| frame.line.clone());
            self.note_unsolicited(frame);
            if let Some(line) = ring {
                return Ok(Some(Report { line, payload: None }));
            }
        }
    }

    /// Lends the port, and initialises the modem again when it comes back.
    pub async fn lend(self) -> Result<()> {
        self.line.lend().await?;
        self.init().await
    }
}
