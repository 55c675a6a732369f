//! Sends a query and reads its reply, and stays in step even when a reply arrives late.

use std::time::Duration;

use tokio::time::Instant;

use super::reading::Step;
use super::{LINE_ENDS, Line};
use crate::base::fault::Result;
use crate::base::time::{Deadline, Time};
use crate::pattern::Pattern;

/// The longest that a query waits for the late reply to an earlier query.
const LATE_REPLY: Duration = Duration::from_secs(2);
/// This much silence marks the end of a late reply.
const AFTER_LATE_REPLY: Duration = Duration::from_millis(250);

impl Line {
    /// Discards stale input, sends `text`, and returns the first line after any echo and blank
    /// lines.
    pub async fn query(&self, text: &[u8], abort_on: &[Pattern], time: Time) -> Result<Vec<u8>> {
        let deadline = time.deadline();
        let timed_out =
            || self.timed_out(time, &format!("the reply to {}", self.quote(text.trim_ascii_end())));
        let timed_out_at = *self.0.timed_out_at.lock();
        match timed_out_at {
            Some(at) => self.skip_late_reply(at, time, deadline).await?.ok_or_else(timed_out)?,
            None => drop(self.discard_input()),
        }
        let unanswered = Unanswered(self);
        deadline.timeout(self.send(text)).await.ok_or_else(timed_out)??;
        let mut echo = Some(text.trim_ascii());
        loop {
            let end = self.find(&*LINE_ENDS, abort_on, deadline).await?.ok_or_else(timed_out)?;
            let line = self.line_before(end);
            let trimmed = line.trim_ascii();
            if !trimmed.is_empty() && echo.take() != Some(trimmed) {
                std::mem::forget(unanswered);
                return Ok(line);
            }
            if deadline.has_passed() {
                return Err(timed_out());
            }
        }
    }

    /// Waits for the reply that timed out at `timed_out_at`, and discards it. This takes at most
    /// half of `time` if no reply arrives.
    async fn skip_late_reply(
        &self,
        timed_out_at: Instant,
        time: Time,
        deadline: Deadline,
    ) -> Result<Option<()>> {
        let share = |part, max: Duration| time.duration().map_or(max, |all| max.min(all / part));
        let skipped = self.wait(deadline, |state, status| {
            let arrived_at = state.input.arrived_at();
            let has_arrived = arrived_at > timed_out_at
                && matches!(state.input.raw().last(), Some(b'\r' | b'\n'));
            let gap = if has_arrived { share(4, AFTER_LATE_REPLY) } else { share(2, LATE_REPLY) };
            let quiet_at = arrived_at.max(timed_out_at) + gap;
            Ok(if status.is_complete_until(quiet_at) {
                Step::Done(())
            } else {
                Step::Wait(Deadline::At(quiet_at))
            })
        });
        let skipped = skipped.await?;
        let late = self.discard_input();
        if !late.is_empty() {
            tracing::warn!("{}: dropped a late reply: {}", self.0.config.name, self.quote(&late));
        }
        Ok(skipped)
    }
}

/// Records a timeout when dropped, because the reply may still arrive. Forget it on success.
struct Unanswered<'a>(&'a Line);

impl Drop for Unanswered<'_> {
    fn drop(&mut self) {
        *self.0.0.timed_out_at.lock() = Some(Instant::now());
    }
}
