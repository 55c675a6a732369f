//! Waits for patterns, lines and silence. All of these apply the filters and `AbortOn`.

use std::sync::LazyLock;
use std::time::Duration;

use tokio::time::Instant;

use super::Line;
use super::reading::{InputStatus, Step};
use crate::base::escape::{quoted, quoted_tail};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::time::{Deadline, Time};
use crate::line::input::Front;
use crate::line::open_port::State;
use crate::pattern::{Hit, Pattern, Search, SearchResult};

/// A match that could still grow is accepted after this much silence.
const SETTLE_TIME: Duration = Duration::from_millis(100);
/// The maximum number of patterns that a timeout message lists.
const LISTED_PATTERNS: usize = 8;

pub(crate) static LINE_ENDS: LazyLock<[Pattern; 2]> =
    LazyLock::new(|| ["\r", "\n"].map(Pattern::literal));

/// The input that a wait for patterns has matched and consumed.
#[derive(Debug, PartialEq)]
pub(crate) struct Match {
    /// The index of the pattern that matched.
    pub pattern: usize,
    pub before: Vec<u8>,
    pub text: Vec<u8>,
    /// The capture groups of a regular expression, from group 1. A group that did not take part is
    /// `None`.
    pub groups: Vec<Option<Vec<u8>>>,
}

/// A search that keeps its position in a line's input between reads.
struct Matcher<'a> {
    line: &'a Line,
    search: Search<'a>,
    /// The number of `AbortOn` patterns. They come first in the search, so they win a tie.
    abort_count: usize,
    front: Option<Front>,
}

impl<'a> Matcher<'a> {
    fn new(line: &'a Line, patterns: &'a [Pattern], abort_on: &'a [Pattern]) -> Result<Self> {
        let abort_on = if line.0.open_port.state().transfer.is_some() { &[] } else { abort_on };
        let search = Search::new(abort_on.iter().chain(patterns))?;
        Ok(Self { line, search, abort_count: abort_on.len(), front: None })
    }

    fn advance(&mut self, state: &mut State, status: InputStatus) -> Result<Step<Match>> {
        let front = state.input.front();
        match self.front.replace(front) {
            Some(last) if last.generation != front.generation => self.search.restart(),
            Some(last) => self.search.forget((front.overflowed - last.overflowed) as usize),
            None => {}
        }
        let settles_at = state.input.arrived_at() + SETTLE_TIME;
        let is_settled = status.ended || status.is_complete_until(settles_at);
        let text = if state.transfer.is_some() { state.input.raw() } else { state.input.text() };
        let Hit { pattern, span, groups } = match self.search.advance(text, is_settled)? {
            SearchResult::Found(hit) => hit,
            SearchResult::Tentative => return Ok(Step::Wait(Deadline::At(settles_at))),
            SearchResult::NoMatch => return Ok(Step::Wait(Deadline::Never)),
        };
        let groups = groups.into_iter().map(|group| Some(text[group?].to_vec())).collect();
        let (before, text) = (text[..span.start].to_vec(), text[span.clone()].to_vec());
        match state.transfer {
            Some(_) => state.input.consume_raw(span.end),
            None => state.input.consume_text(span.end),
        }
        if is_settled {
            state.recorder.mark_late();
        }
        match pattern.checked_sub(self.abort_count) {
            Some(pattern) => Ok(Step::Done(Match { pattern, before, text, groups })),
            None => Err(self.line.aborted_by(&text)),
        }
    }
}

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
        let found = self.wait(deadline, |state, status| matcher.advance(state, status)).await?;
        *self.0.timed_out_at.lock() = found.is_none().then(Instant::now);
        Ok(found)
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

    /// Returns the line that a match of [`LINE_ENDS`] terminates, without its CR, LF or CRLF.
    pub fn line_before(&self, end: Match) -> Vec<u8> {
        if end.text == b"\r" {
            self.skip_line_feed();
        }
        end.before
    }

    /// Consumes the LF of a CRLF whose CR has just been read, now or when it arrives.
    pub fn skip_line_feed(&self) {
        self.0.open_port.state().input.skip_line_feed();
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
                _ => Ok(Step::Done(state.input.take_all())),
            }
        });
        if silence.await?.is_none() {
            return Err(self.timed_out(time, &format!("{} of silence", Time::For(gap))));
        }
        self.0.open_port.state().recorder.mark_late();
        *self.0.timed_out_at.lock() = None;
        Ok(())
    }

    /// Returns the error for a wait that saw `text`, which matches an `AbortOn` pattern.
    pub fn aborted_by(&self, text: &[u8]) -> Failure {
        Fault::Failed.because(format!("saw {}, which matches an AbortOn pattern", self.quote(text)))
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
