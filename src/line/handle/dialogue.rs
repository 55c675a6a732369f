//! Waits for patterns, lines and silence. All of these apply the filters and `AbortOn`.

use std::time::Duration;

use tokio::time::Instant;

use super::matcher::{Found, Matcher, SETTLE_TIME};
use super::reading::{InputStatus, Step};
use super::{Line, Match};
use crate::base::escape::{quoted, quoted_tail};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::time::{Deadline, Time};
use crate::pattern::Pattern;

/// The maximum number of patterns that a timeout message lists.
const LISTED_PATTERNS: usize = 8;

impl Line {
    /// Waits for one of `patterns`, and consumes the input up to the end of the match.
    pub async fn expect(
        &self,
        patterns: &[Pattern],
        abort_on: &[Pattern],
        time: Time,
    ) -> Result<Match> {
        let found = self.find(patterns, abort_on, time.deadline()).await?;
        found.ok_or_else(|| self.timed_out(time, &self.describe(patterns)))
    }

    /// Like [`Self::expect`], but returns `None` on a timeout.
    pub async fn find(
        &self,
        patterns: &[Pattern],
        abort_on: &[Pattern],
        deadline: Deadline,
    ) -> Result<Option<Match>> {
        let mut matcher = Matcher::new(self, patterns, abort_on)?;
        let mut found = self.wait(deadline, |state, status| matcher.advance(state, status)).await?;
        if found.is_none() && matcher.is_tentative {
            // The match arrived in time, and only the silence that completes it is late.
            let settled = Time::For(SETTLE_TIME).deadline();
            found = Box::pin(self.wait(settled, |state, status| matcher.advance(state, status)))
                .await?;
        }
        *self.0.timed_out_at.lock() = found.is_none().then(Instant::now);
        match found {
            Some(Found::Abort(abort_match)) => Err(Box::pin(self.abort(abort_match)).await),
            Some(Found::Match(found)) => Ok(Some(found)),
            None => Ok(None),
        }
    }

    /// Sends `text` at intervals of `every`, until one of `patterns` matches.
    pub async fn send_until(
        &self,
        (text, every): (&[u8], Time),
        patterns: &[Pattern],
        abort_on: &[Pattern],
        time: Time,
    ) -> Result<Match> {
        let repeat = async {
            loop {
                let next = every.deadline();
                match self.send(text).await {
                    Ok(()) => next.passed().await,
                    Err(failure) => return failure,
                }
            }
        };
        tokio::select! {
            biased;
            found = self.expect(patterns, abort_on, time) => found,
            failure = repeat => {
                // The input that arrived before the error may still hold a match.
                self.find(patterns, abort_on, Time::seconds(0).deadline()).await?.ok_or(failure)
            }
        }
    }

    /// Discards input until the line has been silent for `gap`.
    pub async fn quiet(&self, gap: Duration, abort_on: &[Pattern], time: Time) -> Result<()> {
        let mut matcher = Matcher::new(self, &[], abort_on)?;
        let started = Instant::now();
        let silence = self.wait(time.deadline(), |state, status| {
            let quiet_at = state.input.arrived_at().max(started) + gap;
            let is_quiet = status.is_complete_until(quiet_at);
            match matcher
                .advance(state, InputStatus { ended: status.ended || is_quiet, ..status })?
            {
                Step::Wait(alarm) if !is_quiet => Ok(Step::Wait(alarm.min(Deadline::At(quiet_at)))),
                Step::Done(Found::Abort(abort_match)) => Ok(Step::Done(Some(abort_match))),
                _ => {
                    state.input.take_all();
                    Ok(Step::Done(None))
                }
            }
        });
        match silence.await? {
            None => return Err(self.timed_out(time, &format!("{} of silence", Time::For(gap)))),
            Some(Some(abort_match)) => return Err(self.abort(abort_match).await),
            Some(None) => {}
        }
        self.0.open_port.state().recorder.mark_late();
        *self.0.timed_out_at.lock() = None;
        Ok(())
    }

    /// Returns the timeout error for a wait for `awaited`. It quotes the most recent input.
    pub fn timed_out(&self, time: Time, awaited: &str) -> Failure {
        let seen = match self.recent().as_slice() {
            [] => "nothing was received".to_owned(),
            recent => format!("last seen: {}", quoted_tail(recent)),
        };
        let hint = self
            .0
            .open_port
            .port
            .prerecorded()
            .map(|recording| format!("; {}", recording.position()));
        let hint = hint.unwrap_or_default();
        Fault::Timeout
            .because(format!("timed out after {time} waiting for {awaited}; {seen}{hint}"))
    }

    /// Describes the patterns for an error message.
    pub fn describe(&self, patterns: &[Pattern]) -> String {
        let describe = |pattern: &Pattern| match pattern {
            Pattern::Literal(text) => self.quote(text),
            Pattern::Regex(regex) => format!("re{}", self.quote(regex.source().as_bytes())),
        };
        let mut listed: Vec<_> = patterns.iter().take(LISTED_PATTERNS).map(describe).collect();
        if patterns.len() > LISTED_PATTERNS {
            listed.push(format!("{} more", patterns.len() - LISTED_PATTERNS));
        }
        listed.join(" or ")
    }

    /// Quotes bytes for a message. It masks before it shortens, because a truncated secret would no
    /// longer be recognised.
    pub fn quote(&self, bytes: &[u8]) -> String {
        quoted(self.0.ports.redactor().mask(bytes))
    }
}
