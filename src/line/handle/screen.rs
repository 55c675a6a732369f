//! Reads the screen that a terminal would show, and waits for patterns on it.

use tokio::time::Instant;

use super::abort::AbortMatch;
use super::matcher::{Found, Matcher, SETTLE_TIME};
use super::reading::{InputStatus, Step};
use super::{Line, Match};
use crate::base::escape::shortened;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::time::{Deadline, Time};
use crate::line::input::Preceding;
use crate::line::open_port::{ScreenFeed, State};
use crate::pattern::{Hit, Pattern, Search, SearchResult};
use crate::screen::{ScreenFormat, ScreenPart, Token};
use crate::transport::Device;

/// How many tokens are drawn before other tasks get to run.
const TOKENS_PER_TURN: usize = 256;
/// How much of the screen a timeout's message quotes.
const QUOTED_BYTES: usize = 600;

/// A wait for patterns on the screen.
///
/// It looks at the screen after each run of text, and not after each read. So it also finds what is
/// shown only briefly, and finds the same in a replay, where all output arrives at once.
struct ScreenWait<'a> {
    line: &'a Line,
    patterns: &'a [Pattern],
    part: ScreenPart,
    abort_search: Matcher<'a>,
    /// An `AbortOn` match. It counts unless the screen matches before it.
    abort_match: Option<AbortMatch>,
    /// When the text at the end of the input is drawn, although more of it may follow.
    settles_at: Option<Instant>,
    has_changed: bool,
}

enum Progress {
    Ended(Found),
    /// There is more input to draw.
    Paused,
}

impl ScreenWait<'_> {
    fn advance(&mut self, state: &mut State, status: InputStatus) -> Result<Step<Progress>> {
        let mut alarm = Deadline::Never;
        if self.abort_match.is_none() {
            match self.abort_search.advance(state, status)? {
                Step::Done(Found::Abort(found)) => self.abort_match = Some(found),
                Step::Wait(settled) => alarm = settled,
                Step::Done(Found::Match(_)) => {}
            }
        }
        let unread = state.input.raw().len();
        let after_abort = self.abort_match.as_ref().map(|it| unread - it.raw_end(&state.input));
        let is_settled = status.ended || self.settles_at.is_some_and(|at| at <= Instant::now());
        let feed = self.line.screen_feed(state);
        for _ in 0..TOKENS_PER_TURN {
            let may_draw = after_abort.is_none_or(|after| feed.undrawn().len() > after);
            if std::mem::take(&mut self.has_changed)
                && may_draw
                && let Some(found) = self.look(feed)?
            {
                let drawn = unread.saturating_sub(feed.undrawn().len());
                state.input.consume_raw(drawn);
                return Ok(Step::Done(Progress::Ended(Found::Match(found))));
            }
            let Some(is_text) = feed.draw_next(|undrawn| match (may_draw, is_settled) {
                (false, _) => None,
                (true, false) => Token::first(undrawn),
                (true, true) => Token::first_so_far(undrawn),
            }) else {
                return Ok(self.after_last_token(feed, alarm));
            };
            self.has_changed = is_text || feed.undrawn().is_empty();
            self.settles_at = None;
        }
        Ok(Step::Done(Progress::Paused))
    }

    fn after_last_token(&mut self, feed: &ScreenFeed, alarm: Deadline) -> Step<Progress> {
        if let Some(abort_match) = self.abort_match.take() {
            return Step::Done(Progress::Ended(Found::Abort(abort_match)));
        }
        if Token::first_so_far(feed.undrawn()).is_none() {
            return Step::Wait(alarm);
        }
        let settles_at = self.settles_at.get_or_insert_with(|| Instant::now() + SETTLE_TIME);
        Step::Wait(alarm.min(Deadline::At(*settles_at)))
    }

    fn look(&self, feed: &ScreenFeed) -> Result<Option<Match>> {
        let text = feed.screen.text(self.part).into_bytes();
        let SearchResult::Found(Hit { pattern, span, groups }) =
            Search::new(self.patterns)?.advance(&text, true)?
        else {
            return Ok(None);
        };
        Ok(Some(Match {
            pattern,
            before: text[..span.start].to_vec(),
            groups: groups.into_iter().map(|group| Some(text[group?].to_vec())).collect(),
            text: text[span].to_vec(),
            preceded_by: Preceding::Other,
        }))
    }
}

impl Line {
    /// Waits until one of `patterns` is on the screen, and consumes the input that has put it
    /// there.
    pub async fn expect_on_screen(
        &self,
        (patterns, part): (&[Pattern], ScreenPart),
        abort_on: &[Pattern],
        time: Time,
    ) -> Result<Match> {
        let mut wait = ScreenWait {
            line: self,
            patterns,
            part,
            abort_search: Matcher::new(self, &[], abort_on)?,
            abort_match: None,
            settles_at: None,
            has_changed: true,
        };
        let (mut deadline, mut is_late) = (time.deadline(), false);
        loop {
            match self.wait(deadline, |state, status| wait.advance(state, status)).await? {
                Some(Progress::Ended(Found::Match(found))) => return Ok(found),
                Some(Progress::Ended(Found::Abort(found))) => return Err(self.abort(found).await),
                Some(Progress::Paused) if !deadline.has_passed() => tokio::task::yield_now().await,
                _ if is_late => return Err(self.screen_timed_out(time, patterns, part)),
                // Input that arrived in time gets a moment to be drawn.
                _ => {
                    (deadline, is_late) = (Time::For(SETTLE_TIME).deadline(), true);
                    wait.settles_at = Some(Instant::now());
                }
            }
        }
    }

    fn screen_timed_out(&self, time: Time, patterns: &[Pattern], part: ScreenPart) -> Failure {
        let text = self.screen_text(part);
        let rows: Vec<_> = text.lines().map(str::trim).filter(|row| !row.is_empty()).collect();
        let shown =
            shortened(&self.0.ports.redactor().mask(rows.join("\n").as_bytes()), QUOTED_BYTES);
        let place = match part {
            ScreenPart::All => "the screen",
            ScreenPart::Highlighted => "the highlighted text",
        };
        Fault::Timeout.because(format!(
            "timed out after {time} waiting for {} in {place}, which is \"{shown}\"",
            self.describe(patterns)
        ))
    }

    /// Returns what a terminal would show after all input so far, read or not.
    pub fn screen_text(&self, part: ScreenPart) -> String {
        self.with_input(|state| self.screen_feed(state).latest_text(part))
    }

    /// Like [`Self::screen_text`], but only if the script has used the screen.
    pub fn screen_text_if_used(&self) -> Option<String> {
        Some(self.0.open_port.state().screen.as_ref()?.latest_text(ScreenPart::All))
    }

    pub fn set_screen_format(&self, format: ScreenFormat) {
        self.0.line_settings.lock().screen = format;
    }

    fn screen_feed<'s>(&self, state: &'s mut State) -> &'s mut ScreenFeed {
        // The scrollback of a `listen://` port also has the input of other callers.
        let has_history = !matches!(self.0.config.device, Device::Listen(_));
        state.screen_feed(self.line_settings().screen, has_history)
    }
}
