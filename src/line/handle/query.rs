//! Sends a query and reads its reply, and stays in step even when a reply arrives late.

use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::time::Instant;

use super::reading::Step;
use super::{LINE_ENDS, Line};
use crate::base::fault::Result;
use crate::base::time::{Deadline, Time};
use crate::pattern::Pattern;
use crate::screen::escape_length;

/// The longest that a query waits for the late reply to an earlier query.
const LATE_REPLY: Duration = Duration::from_secs(2);
/// This much silence marks the end of a late reply.
const AFTER_LATE_REPLY: Duration = Duration::from_millis(250);

/// The number of blank lines that are still read after the deadline.
const MAX_LATE_LINES: usize = 16;

impl Line {
    /// Discards stale input, sends `text`, and returns the first line after any echo and blank
    /// lines.
    pub async fn query(&self, text: &[u8], abort_on: &[Pattern], time: Time) -> Result<Vec<u8>> {
        let deadline = time.deadline();
        let timed_out =
            || self.timed_out(time, &format!("the reply to {}", self.quote(text.trim_ascii_end())));
        let timed_out_at = *self.0.timed_out_at.lock();
        if let Some(at) = timed_out_at {
            self.await_late_reply(at, time, deadline).await?.ok_or_else(timed_out)?;
        }
        if !abort_on.is_empty() {
            self.find(&[], abort_on, Time::seconds(0).deadline()).await?;
        }
        let stale = self.discard_input();
        if timed_out_at.is_some() && !stale.is_empty() {
            tracing::warn!("{}: dropped a late reply: {}", self.0.config.name, self.quote(&stale));
        }
        let unanswered = LateReplyGuard(self);
        deadline.timeout(self.send(text)).await.ok_or_else(timed_out)??;
        let reply =
            self.read_reply(text.trim_ascii(), abort_on, deadline).await?.ok_or_else(timed_out)?;
        unanswered.disarm();
        self.await_line_feed().await;
        Ok(reply)
    }

    /// Returns the first line after the echo of `query`, or the first line if there is no echo.
    async fn read_reply(
        &self,
        query: &[u8],
        abort_on: &[Pattern],
        deadline: Deadline,
    ) -> Result<Option<Vec<u8>>> {
        let echoes = &self.0.echoes_queries;
        let Some(first) = self.next_text_line(abort_on, deadline).await? else { return Ok(None) };
        match echo_in(&first, query) {
            Echo::Certain => {}
            Echo::Possible if echoes.load(Ordering::Relaxed) => {}
            // Only a further line shows that this one was the echo.
            Echo::Possible => {
                let patient = if deadline == Deadline::Never {
                    Time::For(LATE_REPLY).deadline()
                } else {
                    deadline
                };
                let second = self.next_text_line(abort_on, patient).await?;
                echoes.store(second.is_some(), Ordering::Relaxed);
                return Ok(second.or(Some(first)));
            }
            // If the echo is still to come, this is the end of an earlier reply.
            Echo::None if echoes.swap(false, Ordering::Relaxed) => {
                let soon = deadline.min(Time::For(AFTER_LATE_REPLY).deadline());
                loop {
                    match self.next_text_line(abort_on, soon).await? {
                        Some(line) if echo_in(&line, query) != Echo::None => break,
                        Some(_) if !soon.has_passed() => {}
                        _ => return Ok(Some(first)),
                    }
                }
            }
            Echo::None => return Ok(Some(first)),
        }
        echoes.store(true, Ordering::Relaxed);
        self.next_text_line(abort_on, deadline).await
    }

    /// Returns the next line that is not blank.
    async fn next_text_line(
        &self,
        abort_on: &[Pattern],
        deadline: Deadline,
    ) -> Result<Option<Vec<u8>>> {
        let mut late_lines = 0..MAX_LATE_LINES;
        while let Some(end) = self.find(&*LINE_ENDS, abort_on, deadline).await? {
            match self.line_before(end)? {
                Some(line) if !visible(&line).is_empty() => return Ok(Some(line)),
                _ if deadline.has_passed() && late_lines.next().is_none() => break,
                _ => {}
            }
        }
        Ok(None)
    }

    /// Waits for the reply that timed out at `timed_out_at`. This takes at most
    /// half of `time` if no reply arrives.
    async fn await_late_reply(
        &self,
        timed_out_at: Instant,
        time: Time,
        deadline: Deadline,
    ) -> Result<Option<()>> {
        let share = |part, max: Duration| time.duration().map_or(max, |all| max.min(all / part));
        self.wait(deadline, |state, status| {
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
        })
        .await
    }
}

/// Whether a line is the echo of a query.
#[derive(Debug, PartialEq)]
enum Echo {
    Certain,
    /// The query follows text that may be an unusual prompt, or part of a reply that repeats it.
    Possible,
    None,
}

fn echo_in(line: &[u8], query: &[u8]) -> Echo {
    let line = visible(line);
    let Some(prompt) = line.strip_suffix(query) else {
        return if line == visible(query) { Echo::Certain } else { Echo::None };
    };
    match (prompt.trim_ascii_end().last(), prompt.last()) {
        (None | Some(b'$' | b'#' | b'>' | b'%'), _) => Echo::Certain,
        (_, Some(last)) if !query.is_empty() && !last.is_ascii_alphanumeric() => Echo::Possible,
        _ => Echo::None,
    }
}

/// Returns a line without its escape sequences and the white space around it.
fn visible(mut line: &[u8]) -> Vec<u8> {
    let mut shown = Vec::with_capacity(line.len());
    while let Some(start) = memchr::memchr(0x1b, line) {
        shown.extend_from_slice(&line[..start]);
        line = &line[start + escape_length(&line[start..]).unwrap_or(line.len() - start)..];
    }
    shown.extend_from_slice(line);
    shown.trim_ascii().to_vec()
}

/// Records a timeout when dropped, because the reply may still arrive.
struct LateReplyGuard<'a>(&'a Line);

impl LateReplyGuard<'_> {
    fn disarm(self) {
        *self.0.0.timed_out_at.lock() = None;
        std::mem::forget(self);
    }
}

impl Drop for LateReplyGuard<'_> {
    fn drop(&mut self) {
        *self.0.0.timed_out_at.lock() = Some(Instant::now());
    }
}
