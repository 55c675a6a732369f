//! Searches for several patterns in a text that keeps growing.
//!
//! Each pattern gets the match that it would have in the whole text. The match that ends first
//! wins, and a tie goes to the pattern listed first. The result therefore does not depend on how
//! the text was split into reads.

use std::ops::Range;

use memchr::memmem;
use regex_automata::Input;

use super::automaton::Cursor;
use super::{Pattern, Regex};
use crate::base::fault::Result;

/// Text is searched in strides that double from this size, so an early match is cheap however much
/// follows it.
const FIRST_STRIDE: usize = 256;

/// A search in progress. Each call is given the same text, plus whatever has been appended.
pub(crate) struct Search<'a> {
    states: Vec<PatternState<'a>>,
    scanned: usize,
    /// Whether text has been dropped from the front since the search started.
    has_dropped_text: bool,
}

#[derive(Debug, PartialEq)]
pub(crate) enum SearchResult {
    Found(Hit),
    /// There is a match, but the next byte could change it.
    Tentative,
    NoMatch,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Hit {
    /// The index of the pattern that matched.
    pub pattern: usize,
    pub span: Range<usize>,
    /// The capture groups of a regular expression, from group 1.
    pub groups: Vec<Option<Range<usize>>>,
}

/// What is certain about where one pattern's match ends.
#[derive(Clone, Copy)]
pub(super) enum MatchEnd {
    At(usize),
    AtOrAfter(usize),
}

enum PatternState<'a> {
    Literal { needle: &'a [u8], end: Option<usize> },
    Regex(&'a Regex, Box<Cursor<'a>>),
}

impl<'a> Search<'a> {
    pub fn new(patterns: impl IntoIterator<Item = &'a Pattern>) -> Result<Self> {
        let state = |pattern: &'a Pattern| match pattern {
            Pattern::Literal(needle) => Ok(PatternState::Literal { needle, end: None }),
            Pattern::Regex(regex) => {
                Ok(PatternState::Regex(regex, Cursor::new(regex.automaton()?).into()))
            }
        };
        let states = patterns.into_iter().map(state).collect::<Result<_>>()?;
        Ok(Self { states, scanned: 0, has_dropped_text: false })
    }

    /// Searches the new part of `text`. With `settled`, a match that could still grow is accepted.
    pub fn advance(&mut self, text: &[u8], settled: bool) -> Result<SearchResult> {
        let mut stride = FIRST_STRIDE;
        loop {
            let part = &text[..text.len().min(self.scanned + stride)];
            let is_all = part.len() == text.len();
            for state in &mut self.states {
                state.advance(part, self.scanned)?;
            }
            self.scanned = part.len();
            stride *= 2;
            let leader = self.leader(settled && is_all);
            if let Some((pattern, MatchEnd::At(end))) = leader {
                match self.states[pattern].hit(pattern, part, end) {
                    Some(hit) => return Ok(SearchResult::Found(hit)),
                    // The match started in text that has been dropped.
                    None if self.has_dropped_text => {
                        self.restart();
                        continue;
                    }
                    None => {}
                }
            }
            if is_all {
                return Ok(if leader.is_some() {
                    SearchResult::Tentative
                } else {
                    SearchResult::NoMatch
                });
            }
        }
    }

    /// Returns the pattern whose match may end first, once any pattern has a match.
    fn leader(&mut self, settled: bool) -> Option<(usize, MatchEnd)> {
        let ends = self.states.iter().map(PatternState::end_if_settled).enumerate();
        let (end, pattern) = ends.filter_map(|(pattern, end)| Some((end?, pattern))).min()?;
        if settled {
            return Some((pattern, MatchEnd::At(end)));
        }
        let ends_so_far = self.states.iter_mut().map(PatternState::match_end).enumerate();
        ends_so_far.min_by_key(|&(_, MatchEnd::At(end) | MatchEnd::AtOrAfter(end))| end)
    }

    /// Returns the length of the text that has been searched.
    pub fn scanned(&self) -> usize {
        self.scanned
    }

    /// Adjusts the search after the first `count` bytes of the text were dropped.
    pub fn forget(&mut self, count: usize) {
        if count == 0 {
            return;
        }
        let loses_match = |state: &PatternState<'_>| match state {
            PatternState::Literal { needle, end } => {
                end.is_some_and(|end| end - needle.len() < count)
            }
            PatternState::Regex(..) => false,
        };
        if count > self.scanned || self.states.iter().any(loses_match) {
            return self.restart();
        }
        self.scanned -= count;
        self.has_dropped_text = true;
        for state in &mut self.states {
            match state {
                PatternState::Literal { end, .. } => *end = end.map(|end| end - count),
                PatternState::Regex(_, cursor) => cursor.forget(count),
            }
        }
    }

    /// Starts again, possibly on a different text.
    pub fn restart(&mut self) {
        (self.scanned, self.has_dropped_text) = (0, false);
        for state in &mut self.states {
            match state {
                PatternState::Literal { end, .. } => *end = None,
                PatternState::Regex(_, cursor) => cursor.restart(),
            }
        }
    }
}

impl PatternState<'_> {
    fn advance(&mut self, text: &[u8], scanned: usize) -> Result<()> {
        match self {
            Self::Literal { needle, end: end @ None } => {
                let from = scanned.saturating_sub(needle.len().saturating_sub(1));
                *end = memmem::find(&text[from..], needle).map(|at| from + at + needle.len());
                Ok(())
            }
            Self::Literal { .. } => Ok(()),
            Self::Regex(_, cursor) => cursor.advance(text),
        }
    }

    fn end_if_settled(&self) -> Option<usize> {
        match self {
            Self::Literal { end, .. } => *end,
            Self::Regex(_, cursor) => cursor.end_if_settled(),
        }
    }

    fn match_end(&mut self) -> MatchEnd {
        match self {
            Self::Literal { end, .. } => end.map_or(MatchEnd::AtOrAfter(usize::MAX), MatchEnd::At),
            Self::Regex(_, cursor) => cursor.match_end(),
        }
    }

    /// Returns the full match that is known to end at `end`.
    fn hit(&self, pattern: usize, text: &[u8], end: usize) -> Option<Hit> {
        let regex = match self {
            Self::Literal { needle, .. } => {
                return Some(Hit { pattern, span: end - needle.len()..end, groups: Vec::new() });
            }
            Self::Regex(regex, _) => regex.engine(),
        };
        let mut captures = regex.create_captures();
        regex.search_captures(&Input::new(text).range(..end), &mut captures);
        let span = captures.get_match()?.range();
        let groups = captures.iter().skip(1).map(|group| group.map(|span| span.range())).collect();
        (span.end == end).then_some(Hit { pattern, span, groups })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::LazyLock;

    use proptest::prelude::*;

    use super::*;

    fn re(source: &str) -> Pattern {
        Pattern::Regex(Regex::new(source.as_bytes()).unwrap())
    }

    fn verdict(patterns: &[Pattern], text: &str) -> SearchResult {
        Search::new(patterns).unwrap().advance(text.as_bytes(), false).unwrap()
    }

    fn found(pattern: usize, span: Range<usize>) -> SearchResult {
        SearchResult::Found(Hit { pattern, span, groups: Vec::new() })
    }

    #[test]
    fn the_match_that_ends_first_wins_then_the_one_listed_first() {
        let patterns = [Pattern::literal("abcd"), re("bc"), Pattern::literal("abc")];
        assert_eq!(verdict(&patterns, "abcd"), found(1, 1..3));
    }

    #[test]
    fn a_match_that_cannot_grow_needs_no_further_byte() {
        assert_eq!(verdict(&[re(r"\d+ files")], "12 files"), found(0, 0..8));
        assert_eq!(verdict(&[re("yes|no")], "no"), found(0, 0..2));
        assert_eq!(verdict(&[re(r"\d+?")], "1"), found(0, 0..1));
        assert_eq!(verdict(&[re(r"\d+"), Pattern::literal("2")], "123"), found(1, 1..2));
    }

    #[test]
    fn a_match_that_can_grow_waits_for_the_byte_that_ends_it() {
        assert_eq!(verdict(&[re(r"\d+")], "n=12"), SearchResult::Tentative);
        assert_eq!(verdict(&[re(r"\d+")], "n=12;"), found(0, 2..4));
        assert_eq!(verdict(&[re(r"> $")], "> "), SearchResult::Tentative);
        assert_eq!(verdict(&[re(r"> $")], "> x"), SearchResult::NoMatch);
    }

    #[test]
    fn a_match_cannot_start_in_forgotten_text() {
        let patterns = [re("(?s)<.*?>")];
        let mut search = Search::new(&patterns).unwrap();
        assert_eq!(search.advance(b"<...", false), Ok(SearchResult::NoMatch));
        search.forget(2);
        assert_eq!(search.advance(b"..> <a>", false), Ok(found(0, 4..7)));
    }

    #[test]
    fn an_expression_with_more_states_than_the_cache_holds_is_still_right() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut text: Vec<u8> = (0..60_000).map(|_| random.u8(b'a'..=b'b')).collect();
        text.extend(b"abbbbbbbbbbbbbbbbbbbb!");
        let patterns = [re("a[ab]{20}!")];
        let mut search = Search::new(&patterns).unwrap();
        assert_eq!(search.advance(&text, false), Ok(found(0, 60_000..text.len())));
    }

    #[test]
    fn a_unicode_word_boundary_is_refused_with_advice() {
        let refusal = Search::new(&[re(r"(?u)\bx")]).err().unwrap();
        assert!(refusal.message().contains(r"write (?-u:\b)"), "{refusal}");
    }

    static PATTERNS: LazyLock<Vec<Pattern>> = LazyLock::new(|| {
        let regexes = r"a+ a*b (a|ab)(c|bcd)? a.*b a.*?c ^ab ^(ab)*c b$ (?m)^c+$ \bab\b a\B
            (ab){2,3} abc|b [bc]{3} (?s)b.+c c?  abca\s+b (?i)CAB+ ab$|abc";
        let literals = ["a", "ab", "bca", "c\n", "aab"].map(Pattern::literal);
        regexes.split_whitespace().map(re).chain(literals).collect()
    });

    fn search_whole(patterns: &[Pattern], text: &[u8]) -> Option<(usize, Range<usize>)> {
        let span = |pattern: &Pattern| match pattern {
            Pattern::Literal(needle) => memmem::find(text, needle).map(|at| at..at + needle.len()),
            Pattern::Regex(regex) => regex.engine().find(text).map(|found| found.range()),
        };
        let spans = patterns.iter().enumerate().filter_map(|(n, p)| Some((n, span(p)?)));
        spans.min_by_key(|(_, span)| span.end)
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(2000))]

        #[test]
        fn any_split_finds_what_a_search_of_the_whole_finds(
            patterns in prop::collection::vec(prop::sample::select(PATTERNS.clone()), 1..4),
            pieces in prop::collection::vec("(x{40,300})?[abc \n]{0,5}", 1..8),
        ) {
            let mut search = Search::new(&patterns).unwrap();
            let mut text = Vec::new();
            let early = pieces.iter().find_map(|piece| {
                text.extend(piece.bytes());
                Some(search.advance(&text, false).unwrap()).filter(|v| matches!(v, SearchResult::Found(_)))
            });
            let streamed = match early.unwrap_or_else(|| search.advance(&text, true).unwrap()) {
                SearchResult::Found(hit) => Some((hit.pattern, hit.span)),
                _ => None,
            };
            prop_assert_eq!(streamed, search_whole(&patterns, pieces.concat().as_bytes()));
        }
    }
}
