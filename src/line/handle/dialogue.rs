//! Waits for text: patterns, lines and silence. All of them heed filters and `AbortOn`.

use std::sync::LazyLock;
use std::time::Duration;

use tokio::time::Instant;

use super::Line;
use super::reading::{Look, Step};
use crate::base::escape::{quoted, quoted_tail};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::time::{Deadline, Time};
use crate::line::input::Front;
use crate::line::link::State;
use crate::pattern::{Hit, Pattern, Search, Verdict};

/// The silence after which a match that could still grow is taken as it is.
const SETTLING: Duration = Duration::from_millis(100);
/// The most patterns that a time-out's message lists.
const LISTED_PATTERNS: usize = 8;

pub(crate) static LINE_ENDS: LazyLock<[Pattern; 2]> =
    LazyLock::new(|| ["\r", "\n"].map(Pattern::literal));

/// What a wait for patterns has found and consumed.
#[derive(Debug, PartialEq)]
pub(crate) struct Match {
    /// The pattern's place in the list, from 0.
    pub pattern: usize,
    pub before: Vec<u8>,
    pub text: Vec<u8>,
    /// A regular expression's groups, from the first. One that took no part is `None`.
    pub groups: Vec<Option<Vec<u8>>>,
}

/// A search that keeps its place in a line's input.
struct Lookout<'a> {
    line: &'a Line,
    search: Search<'a>,
    /// The search's first patterns, which therefore win a tie, are this many `AbortOn`s.
    aborting: usize,
    front: Option<Front>,
}

impl<'a> Lookout<'a> {
    fn new(line: &'a Line, patterns: &'a [Pattern], abort_on: &'a [Pattern]) -> Result<Self> {
        let abort_on = if line.0.link.state().transfer.is_some() { &[] } else { abort_on };
        let search = Search::new(abort_on.iter().chain(patterns))?;
        Ok(Self { line, search, aborting: abort_on.len(), front: None })
    }

    fn look(&mut self, state: &mut State, look: Look) -> Result<Step<Match>> {
        let front = state.input.front();
        match self.front.replace(front) {
            Some(last) if last.edition != front.edition => self.search.restart(),
            Some(last) => self.search.forget((front.overflowed - last.overflowed) as usize),
            None => {}
        }
        let settles_at = state.input.arrived_at() + SETTLING;
        let is_settled = look.ended || look.reaches(settles_at);
        let text = if state.transfer.is_some() { state.input.raw() } else { state.input.text() };
        let Hit { pattern, span, groups } = match self.search.advance(text, is_settled)? {
            Verdict::Found(hit) => hit,
            Verdict::Unsettled => return Ok(Step::Wait(Deadline::At(settles_at))),
            Verdict::Nothing => return Ok(Step::Wait(Deadline::Never)),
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
        match pattern.checked_sub(self.aborting) {
            Some(pattern) => Ok(Step::Done(Match { pattern, before, text, groups })),
            None => Err(self.line.aborted_by(&text)),
        }
    }
}

impl Line {
    /// Waits for one of `patterns`, and consumes the input up to its end.
    pub async fn expect(
        &self,
        patterns: &[Pattern],
        abort_on: &[Pattern],
        time: Time,
    ) -> Result<Match> {
        let found = self.find(patterns, abort_on, time.deadline()).await?;
        found.ok_or_else(|| self.timed_out(time, &self.describe(patterns)))
    }

    /// Like [`Self::expect`], but a time-out is `None`.
    pub async fn find(
        &self,
        patterns: &[Pattern],
        abort_on: &[Pattern],
        deadline: Deadline,
    ) -> Result<Option<Match>> {
        let mut lookout = Lookout::new(self, patterns, abort_on)?;
        let found = self.wait(deadline, |state, look| lookout.look(state, look)).await?;
        *self.0.gave_up_at.lock() = found.is_none().then(Instant::now);
        Ok(found)
    }

    /// Sends `text` at intervals of `every`, until one of `patterns` comes.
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
                // The line's last words may hold the match.
                self.find(patterns, abort_on, Time::seconds(0).deadline()).await?.ok_or(failure)
            }
        }
    }

    /// The line that a match of [`LINE_ENDS`] ends, without its CR, LF or CRLF.
    pub fn line_before(&self, end: Match) -> Vec<u8> {
        if end.text == b"\r" {
            self.skip_line_feed();
        }
        end.before
    }

    /// Consumes the LF of a CRLF whose CR has just been read, now or when it comes.
    pub fn skip_line_feed(&self) {
        self.0.link.state().input.skip_line_feed();
    }

    /// Discards input until the line has been silent for `gap`.
    pub async fn quiet(&self, gap: Duration, abort_on: &[Pattern], time: Time) -> Result<()> {
        let mut lookout = Lookout::new(self, &[], abort_on)?;
        let started = Instant::now();
        let silence = self.wait(time.deadline(), |state, look| {
            let quiet_at = state.input.arrived_at().max(started) + gap;
            let is_quiet = look.reaches(quiet_at);
            match lookout.look(state, Look { ended: look.ended || is_quiet, ..look })? {
                Step::Wait(alarm) if !is_quiet => Ok(Step::Wait(alarm.min(Deadline::At(quiet_at)))),
                _ => Ok(Step::Done(state.input.take_all())),
            }
        });
        if silence.await?.is_none() {
            return Err(self.timed_out(time, &format!("{} of silence", Time::For(gap))));
        }
        self.0.link.state().recorder.mark_late();
        *self.0.gave_up_at.lock() = None;
        Ok(())
    }

    /// The failure of a wait that has seen `text`, which an `AbortOn` names.
    pub fn aborted_by(&self, text: &[u8]) -> Failure {
        Fault::Failed.because(format!("saw {}, which AbortOn names", self.quote(text)))
    }

    /// The failure of a wait for `awaited`, with the last bytes seen.
    pub fn timed_out(&self, time: Time, awaited: &str) -> Failure {
        let seen = match self.recent().as_slice() {
            [] => "nothing has come".to_owned(),
            recent => format!("last seen: {}", quoted_tail(recent)),
        };
        let hint = self.0.link.replay.as_ref().map(|replay| format!("; {}", replay.position()));
        let hint = hint.unwrap_or_default();
        Fault::Timeout
            .because(format!("timed out after {time} waiting for {awaited}; {seen}{hint}"))
    }

    /// The patterns as a message names them.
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

    /// Masks before it shortens, since a secret that is cut can no longer be recognised.
    pub(in crate::line) fn quote(&self, bytes: &[u8]) -> String {
        quoted(self.0.ports.redactor().mask(bytes))
    }
}
