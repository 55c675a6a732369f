//! A search for patterns that keeps its position in a line's input between reads.

use std::time::Duration;

use super::Line;
use super::abort::AbortMatch;
use super::reading::{InputStatus, Step};
use crate::base::fault::Result;
use crate::base::time::Deadline;
use crate::line::input::{Front, Input, Preceding};
use crate::line::open_port::State;
use crate::pattern::{Hit, Pattern, Search, SearchResult};

/// A match that could still grow is accepted after this much silence.
pub(super) const SETTLE_TIME: Duration = Duration::from_millis(100);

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
    /// What came before `before`.
    pub(super) preceded_by: Preceding,
}

/// How a search ended.
pub(super) enum Found {
    Match(Match),
    /// An `AbortOn` pattern has matched. Nothing has been consumed.
    Abort(AbortMatch),
}

pub(super) struct Matcher<'a> {
    search: Search<'a>,
    /// The `AbortOn` patterns. They come first in the search, so they win a tie.
    abort_on: &'a [Pattern],
    /// A second search for those in the raw input, so that no filter hides them.
    raw_search: Option<Search<'a>>,
    front: Option<Front>,
    /// Whether there is a match that the next byte could change.
    pub is_tentative: bool,
}

impl<'a> Matcher<'a> {
    pub fn new(line: &Line, patterns: &'a [Pattern], abort_on: &'a [Pattern]) -> Result<Self> {
        let abort_on = if line.0.open_port.state().transfer.is_some() { &[] } else { abort_on };
        let search = Search::new(abort_on.iter().chain(patterns))?;
        Ok(Self { search, abort_on, raw_search: None, front: None, is_tentative: false })
    }

    pub fn advance(&mut self, state: &mut State, status: InputStatus) -> Result<Step<Found>> {
        self.follow_front(state.input.front());
        let settles_at = state.input.arrived_at() + SETTLE_TIME;
        let is_settled = status.ended || status.is_complete_until(settles_at);
        let text = if state.transfer.is_some() { state.input.raw() } else { state.input.text() };
        let result = self.search.advance(text, is_settled)?;
        let raw_result = self.advance_raw(&state.input, &result, is_settled)?;
        let hit = match (raw_result, result) {
            (SearchResult::Found(Hit { span, .. }), _) => {
                return Ok(Step::Done(Found::Abort(AbortMatch::of(&state.input, span))));
            }
            (_, SearchResult::Found(hit)) => hit,
            (raw_result, result) => {
                self.is_tentative = [raw_result, result].contains(&SearchResult::Tentative);
                return Ok(Step::Wait(if self.is_tentative {
                    Deadline::At(settles_at)
                } else {
                    Deadline::Never
                }));
            }
        };
        if is_settled {
            state.recorder.mark_late();
        }
        Ok(Step::Done(match hit.pattern.checked_sub(self.abort_on.len()) {
            Some(pattern) => Found::Match(take_match(state, Hit { pattern, ..hit })),
            None => {
                let [start, end] =
                    [hit.span.start, hit.span.end].map(|at| state.input.raw_length_of(at));
                Found::Abort(AbortMatch::of(&state.input, start..end))
            }
        }))
    }

    fn follow_front(&mut self, front: Front) {
        match self.front.replace(front) {
            Some(last) if last.generation != front.generation => {
                self.search.restart();
                self.raw_search = None;
            }
            Some(last) => {
                self.search.forget((front.overflowed - last.overflowed) as usize);
                let lost = (front.raw_overflowed - last.raw_overflowed) as usize;
                self.raw_search.iter_mut().for_each(|search| search.forget(lost));
            }
            None => {}
        }
    }

    /// Looks for an `AbortOn` match in the raw input that ends no later than the filtered `result`.
    fn advance_raw(
        &mut self,
        input: &Input,
        result: &SearchResult,
        is_settled: bool,
    ) -> Result<SearchResult> {
        if self.abort_on.is_empty() || !input.is_filtered() {
            return Ok(SearchResult::NoMatch);
        }
        let search = match &mut self.raw_search {
            Some(search) => search,
            none => none.insert(Search::new(self.abort_on)?),
        };
        let SearchResult::Found(hit) = result else {
            return search.advance(input.raw(), is_settled);
        };
        let end = input.raw_length_of(hit.span.end);
        let text = &input.raw()[..input.raw().len().min(search.scanned().max(end + 1))];
        Ok(match search.advance(text, is_settled && text.len() == input.raw().len())? {
            SearchResult::Found(abort) if abort.span.end <= end => SearchResult::Found(abort),
            _ => SearchResult::NoMatch,
        })
    }
}

/// Consumes the input up to the end of `hit`.
fn take_match(state: &mut State, Hit { pattern, span, groups }: Hit) -> Match {
    let preceded_by = state.input.preceded_by();
    let text = if state.transfer.is_some() { state.input.raw() } else { state.input.text() };
    let groups = groups.into_iter().map(|group| Some(text[group?].to_vec())).collect();
    let (before, text) = (text[..span.start].to_vec(), text[span.clone()].to_vec());
    match state.transfer {
        Some(_) => state.input.consume_raw(span.end),
        None => state.input.consume_text(span.end),
    }
    Match { pattern, before, text, groups, preceded_by }
}
