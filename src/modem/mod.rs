//! The AT command channel to a modem, and calls on any port, with or without a modem.

mod caller_id;
mod calling;
mod dial_string;
mod echo;
mod exchange;
mod frames;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod hang_up;
mod idle;
mod init;
mod progress;
mod reply;
mod response;
mod sim_card;
#[cfg(test)]
mod tests;

pub(crate) use calling::Connection;
pub(crate) use exchange::{Payload, Request, Response};
pub(crate) use idle::{RingOutcome, Rings};
pub(crate) use sim_card::SimCard;

use self::frames::Frame;
use self::reply::Reply;
use crate::base::fault::Result;
use crate::base::time::{Deadline, Time};
use crate::line::{Line, Report, Unanswered};
use crate::pattern::Pattern;

/// How long a modem takes to answer a command that it has ready.
const SETTLE_TIME: Time = Time::For(std::time::Duration::from_millis(250));
/// How often a modem that owes a result code is asked whether it is listening.
const PROBE_INTERVAL: Time = Time::seconds(2);

/// The modem on a line. All of its futures are cancellation safe.
#[derive(Clone, Copy)]
pub(crate) struct Modem<'a> {
    line: &'a Line,
    abort_on: &'a [Pattern],
    sim_card: &'a SimCard,
}

impl<'a> Modem<'a> {
    pub fn on(line: &'a Line, abort_on: &'a [Pattern], sim_card: &'a SimCard) -> Self {
        Self { line, abort_on, sim_card }
    }

    /// Sends one AT command, and collects its response.
    pub async fn command(self, request: Request<'_>, time: Time) -> Result<Response> {
        match sim_card::pin_in(request.command) {
            Some(pin) => self.enter_pin(pin, request, time).await,
            None => self.exchange(request, time).await,
        }
    }

    /// Sends a command, once the modem has finished the one before.
    async fn issue_within(
        self,
        request: Request<'_>,
        time: Time,
        deadline: Deadline,
    ) -> Result<()> {
        let shown = self.line.quote(request.command);
        let timed_out =
            |what: &str| self.line.timed_out(time, &format!("the modem to {what} {shown}"));
        if !self.catch_up(deadline).await? {
            return Err(timed_out("finish an earlier command, before it is sent"));
        }
        deadline.timeout(self.issue(request)).await.ok_or_else(|| timed_out("accept"))?
    }

    /// Reads earlier input, and then sends the command.
    async fn issue(self, Request { command, payload, .. }: Request<'_>) -> Result<()> {
        let connects = reply::connects(command);
        if connects {
            self.line.check_idle_dcd().await;
        }
        self.read_backlog().await?;
        // The rest of a report that has begun is on its way. Any other partial line is noise, which
        // would corrupt the first reply.
        let rest = self.line.discard_input();
        if b"RING".starts_with(&rest) || reply::name_of(&rest).is_some() || rest == b"+" {
            self.line.unread(&rest);
        } else if rest.trim_ascii().contains(&b'\n') {
            let (port, count) = (&self.line.config().name, rest.len());
            tracing::warn!(
                "{port}: dropped {count} bytes, because the modem does not stop sending"
            );
        }
        let unanswered = Unanswered { connects, has_payload: payload.is_some(), has_ended: false };
        self.line.modem_state().unanswered = Some(unanswered);
        self.line.send_to_modem(&[command, b"\r"].concat()).await
    }

    /// Waits for the result code of an earlier command, and returns whether it has come.
    ///
    /// That command may be slow, or may have been lost. A modem answers a bare `AT` directly after
    /// it in the first case, and immediately in the second.
    async fn catch_up(self, deadline: Deadline) -> Result<bool> {
        let unanswered = || self.line.modem_state().unanswered;
        let Some(Unanswered { has_payload, has_ended, .. }) = unanswered() else { return Ok(true) };
        self.read_until_answered(
            deadline.min(if has_ended { SETTLE_TIME } else { Time::seconds(0) }.deadline()),
        )
        .await?;
        let probe: &[u8] = if has_payload { b"\x1bAT\r" } else { b"AT\r" };
        let mut has_probed = false;
        while unanswered().is_some() && !self.line.replay_lacks(probe) {
            if deadline.has_passed() {
                return Ok(false);
            }
            deadline.timeout(self.line.send_to_modem(probe)).await.transpose()?;
            self.read_until_answered(deadline.min(PROBE_INTERVAL.deadline())).await?;
            has_probed = true;
        }
        if has_probed {
            self.skip_further_results(deadline).await?;
        }
        Ok(true)
    }

    async fn read_until_answered(self, deadline: Deadline) -> Result<()> {
        let mut frames = self.frames_until(deadline);
        frames.is_in_command = true;
        while self.line.modem_state().unanswered.is_some()
            && let Some(frame) = frames.next().await?
        {
            self.note_unsolicited(frame);
        }
        Ok(())
    }

    /// Reads the result codes of commands that were sent while the modem was not answering.
    async fn skip_further_results(self, deadline: Deadline) -> Result<()> {
        while self.read_until(SETTLE_TIME.deadline()).await? && !deadline.has_passed() {}
        Ok(())
    }

    /// Reads all that has arrived, unless more arrives as fast as it is read.
    async fn read_backlog(self) -> Result<()> {
        let mut before = usize::MAX;
        while let count @ 1.. = self.line.unread_count()
            && count < before
        {
            self.read_until(Time::seconds(0).deadline()).await?;
            before = count;
        }
        Ok(())
    }

    /// Reads what the modem says until the deadline, and returns whether that had a result code.
    async fn read_until(self, deadline: Deadline) -> Result<bool> {
        let (mut frames, mut has_result) = (self.frames_until(deadline), false);
        while let Some(frame) = frames.next().await? {
            has_result |= matches!(frame.reply, Reply::Ok | Reply::Error);
            self.note_unsolicited(frame);
        }
        Ok(has_result)
    }

    /// Deals with a frame that no command in progress has asked for.
    fn note_unsolicited(self, Frame { mut line, reply, is_set_apart, payload, .. }: Frame) {
        let mut state = self.line.modem_state();
        let was_in_call = state.is_voice || state.incoming.rings() > 0;
        let ends_command = |command: &mut Unanswered| match reply {
            Reply::Connect { .. } | Reply::NoConnect(_) => command.connects,
            _ => matches!(reply, Reply::Ok | Reply::Error),
        };
        if let Some(command) = state.unanswered.take_if(ends_command) {
            if !command.has_ended {
                let port = &self.line.config().name;
                tracing::info!(
                    "{port}: skipped the result of an earlier command: {}",
                    self.line.quote(&line)
                );
            }
            return;
        }
        if reply == Reply::Ring {
            state.incoming.ring();
        }
        if let Some(id) = caller_id::parse(&line) {
            return state.incoming.identify(id);
        }
        let ends_call = ["MISSED_CALL", "VOICE CALL: END", "^CEND"]
            .iter()
            .any(|end| line.starts_with(end.as_bytes()));
        if ends_call || matches!(reply, Reply::NoConnect(_)) {
            (state.incoming, state.is_voice) = Default::default();
        }
        drop(state);
        // A line without a name or an empty line before it is noise, an echo, or part of a call.
        let is_report = match reply {
            Reply::Text => is_set_apart || reply::name_of(&line).is_some(),
            Reply::NoConnect(_) => was_in_call,
            _ => false,
        };
        if is_report {
            if line.len() > Report::MAX_BYTES {
                tracing::warn!(
                    "{}: a report of {} bytes is cut short",
                    self.line.config().name,
                    line.len()
                );
                line.truncate(Report::MAX_BYTES);
            }
            self.line.keep_report(Report { line, payload });
        }
    }

    /// Ignores `AbortOn`, so that the last caller's leftover input cannot interrupt a clean-up.
    fn without_abort_patterns(self) -> Self {
        Self { abort_on: &[], ..self }
    }
}
