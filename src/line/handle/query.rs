//! A question and its reply, kept in step even when a reply comes late.

use std::time::Duration;

use tokio::time::Instant;

use super::reading::Step;
use super::{LINE_ENDS, Line};
use crate::base::fault::Result;
use crate::base::time::{Deadline, Time};
use crate::pattern::Pattern;

/// The longest that a query waits for the reply that an earlier wait gave up on.
const LATE_REPLY: Duration = Duration::from_secs(2);
/// The silence that shows such a reply to be over.
const AFTER_LATE_REPLY: Duration = Duration::from_millis(250);

impl Line {
    /// Drops stale input, sends a line with its end, and gives the first line after any echo and
    /// blank lines.
    pub async fn query(&self, text: &[u8], abort_on: &[Pattern], time: Time) -> Result<Vec<u8>> {
        let deadline = time.deadline();
        let timed_out =
            || self.timed_out(time, &format!("the reply to {}", self.quote(text.trim_ascii_end())));
        let gave_up_at = *self.0.gave_up_at.lock();
        match gave_up_at {
            Some(at) => self.outwait_late_reply(at, time, deadline).await?.ok_or_else(timed_out)?,
            None => drop(self.discard_input()),
        }
        let unanswered = Unanswered(self);
        deadline.bound(self.send(text)).await.ok_or_else(timed_out)??;
        let mut echo = Some(text.trim_ascii());
        loop {
            let end = self.find(&*LINE_ENDS, abort_on, deadline).await?.ok_or_else(timed_out)?;
            let line = self.line_before(end);
            let words = line.trim_ascii();
            if !words.is_empty() && echo.take() != Some(words) {
                std::mem::forget(unanswered);
                return Ok(line);
            }
            if deadline.has_passed() {
                return Err(timed_out());
            }
        }
    }

    /// Waits for the reply that was given up on at `gave_up_at` to come and go, and drops it. It
    /// is waited for with at most half of `time`.
    async fn outwait_late_reply(
        &self,
        gave_up_at: Instant,
        time: Time,
        deadline: Deadline,
    ) -> Result<Option<()>> {
        let share = |part, most: Duration| time.duration().map_or(most, |all| most.min(all / part));
        let outwaited = self.wait(deadline, |state, look| {
            let arrived_at = state.input.arrived_at();
            let has_come =
                arrived_at > gave_up_at && matches!(state.input.raw().last(), Some(b'\r' | b'\n'));
            let gap = if has_come { share(4, AFTER_LATE_REPLY) } else { share(2, LATE_REPLY) };
            let quiet_at = arrived_at.max(gave_up_at) + gap;
            Ok(if look.reaches(quiet_at) {
                Step::Done(())
            } else {
                Step::Wait(Deadline::At(quiet_at))
            })
        });
        let outwaited = outwaited.await?;
        let late = self.discard_input();
        if !late.is_empty() {
            tracing::warn!("{}: dropped a late reply: {}", self.0.config.name, self.quote(&late));
        }
        Ok(outwaited)
    }
}

/// Notes, when dropped, that a reply may still be on its way.
struct Unanswered<'a>(&'a Line);

impl Drop for Unanswered<'_> {
    fn drop(&mut self) {
        *self.0.0.gave_up_at.lock() = Some(Instant::now());
    }
}
