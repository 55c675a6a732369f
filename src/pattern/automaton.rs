//! A regular expression as a lazy DFA, whose state carries over from one read to the next.

use parking_lot::Mutex;
use regex_automata::hybrid::LazyStateID;
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::nfa::thompson::{self, WhichCaptures};
use regex_automata::util::prefilter::Prefilter;
use regex_automata::util::start;
use regex_automata::{MatchKind, Span};
use regex_syntax::hir::Look;

use super::dialect;
use super::search::MatchEnd;
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};

/// The number of caches that are kept for reuse. More are created while many lines wait at once.
const SPARE_CACHES: usize = 4;
/// With fewer bytes left than this, stepping the DFA is faster than asking the prefilter.
const WORTH_SKIPPING: usize = 32;

#[derive(Debug)]
pub(super) struct Automaton {
    dfa: DFA,
    prefilter: Option<Prefilter>,
    /// One byte from each equivalence class of the expression.
    alphabet: Vec<u8>,
    spare: Mutex<Vec<Cache>>,
}

impl Automaton {
    pub fn new(source: &str) -> Result<Self> {
        let refuse = |why: &dyn std::fmt::Display| {
            Fault::Script.because(format!("cannot wait for {}: {why}", quoted(source)))
        };
        let hir = dialect::parse(source).map_err(|error| refuse(&error))?;
        let looks = hir.properties().look_set();
        if looks.contains_word_unicode() {
            return Err(refuse(&r"write (?-u:\b), as a line has no Unicode word boundaries"));
        }
        let prefilter = Prefilter::from_hir_prefix(MatchKind::LeftmostFirst, &hir)
            .filter(|prefilter| prefilter.is_fast() && !looks.contains(Look::Start));
        let nfa = thompson::Compiler::new()
            .configure(thompson::Config::new().utf8(false).which_captures(WhichCaptures::None))
            .build_from_hir(&hir)
            .map_err(|error| refuse(&error))?;
        let config = DFA::config()
            .specialize_start_states(prefilter.is_some())
            .skip_cache_capacity_check(true);
        let dfa =
            DFA::builder().configure(config).build_from_nfa(nfa).map_err(|error| refuse(&error))?;
        let alphabet = dfa.byte_classes().representatives(..).filter_map(|u| u.as_u8()).collect();
        Ok(Self { dfa, prefilter, alphabet, spare: Mutex::default() })
    }
}

/// The position of one search in its text.
pub(super) struct Cursor<'a> {
    automaton: &'a Automaton,
    /// This is `Some` from the first use until the cursor is dropped.
    cache: Option<Cache>,
    /// This is `None` when the search must start from the beginning.
    state: Option<LazyStateID>,
    at: usize,
    /// The end of the best match so far.
    end: Option<usize>,
    /// Whether a match would end at `at` if the text ended there.
    ends_here: bool,
}

impl<'a> Cursor<'a> {
    pub fn new(automaton: &'a Automaton) -> Self {
        let cache = automaton.spare.lock().pop();
        Self { automaton, cache, state: None, at: 0, end: None, ends_here: false }
    }

    /// Searches the bytes that `text` has gained since the last call.
    pub fn advance(&mut self, text: &[u8]) -> Result<()> {
        let Automaton { dfa, prefilter, .. } = self.automaton;
        let cache = self.cache.get_or_insert_with(|| dfa.create_cache());
        let start_at = |cache: &mut Cache, at: usize| {
            let before = at.checked_sub(1).map(|at| text[at]);
            dfa.start_state(cache, &start::Config::new().look_behind(before)).map_err(too_complex)
        };
        let (mut state, mut at) = match self.state {
            Some(state) => (state, self.at),
            None => {
                self.end = None;
                (start_at(cache, 0)?, 0)
            }
        };
        while at < text.len() {
            if state.is_tagged() {
                if state.is_dead() {
                    break;
                }
                if let Some(prefilter) = prefilter.as_ref().filter(|_| state.is_start())
                    && let Some(candidate) = skip(prefilter, text, at)
                {
                    (state, at) = (start_at(cache, candidate)?, candidate);
                }
            }
            state = dfa.next_state(cache, state, text[at]).map_err(too_complex)?;
            // The DFA reports a match one byte late.
            if state.is_match() {
                self.end = Some(at);
            }
            at += 1;
        }
        let clears = cache.clear_count();
        self.ends_here = dfa.next_eoi_state(cache, state).map_err(too_complex)?.is_match();
        self.state = (cache.clear_count() == clears).then_some(state);
        self.at = text.len();
        Ok(())
    }

    /// Returns where the match ends if no more text arrives.
    pub fn end_if_settled(&self) -> Option<usize> {
        if self.ends_here { Some(self.at) } else { self.end }
    }

    /// Returns what is certain about the match's end, whatever arrives next.
    pub fn match_end(&mut self) -> MatchEnd {
        let Some(lookahead) = self.lookahead() else {
            self.state = None;
            return MatchEnd::AtOrAfter(self.end.unwrap_or(self.at));
        };
        let soonest = match self.end {
            _ if lookahead.all_end_here => self.at,
            Some(end) => end,
            None if lookahead.some_end_here => self.at,
            None => return MatchEnd::AtOrAfter(self.at + 1),
        };
        match lookahead.some_go_on || lookahead.some_end_here != lookahead.all_end_here {
            true => MatchEnd::AtOrAfter(soonest),
            false => MatchEnd::At(soonest),
        }
    }

    /// Tries every byte that could come next. Returns `None` if that overflowed the cache, which
    /// invalidates the current states.
    fn lookahead(&mut self) -> Option<Lookahead> {
        let Automaton { dfa, alphabet, .. } = self.automaton;
        let (state, cache) = (self.state?, self.cache.as_mut()?);
        let clears = cache.clear_count();
        let mut step = |from, byte: Option<u8>| {
            let next = match byte {
                Some(byte) => dfa.next_state(cache, from, byte),
                None => dfa.next_eoi_state(cache, from),
            };
            next.ok().filter(|_| cache.clear_count() == clears)
        };
        let here = self.ends_here;
        let mut lookahead =
            Lookahead { all_end_here: here, some_end_here: here, some_go_on: false };
        let mut examined = None;
        for &byte in alphabet {
            let next = step(state, Some(byte))?;
            lookahead.all_end_here &= next.is_match();
            lookahead.some_end_here |= next.is_match();
            if next.is_dead() || lookahead.some_go_on || examined.replace(next) == Some(next) {
                continue;
            }
            lookahead.some_go_on = step(next, None)?.is_match();
            for &byte in alphabet {
                lookahead.some_go_on |= !step(next, Some(byte))?.is_dead();
            }
        }
        Some(lookahead)
    }

    /// Adjusts the position after the first `count` bytes of the text were dropped.
    pub fn forget(&mut self, count: usize) {
        if count > self.end.unwrap_or(self.at) {
            return self.restart();
        }
        self.at -= count;
        self.end = self.end.map(|end| end - count);
    }

    pub fn restart(&mut self) {
        (self.state, self.at, self.end) = (None, 0, None);
    }
}

impl Drop for Cursor<'_> {
    fn drop(&mut self) {
        let mut spare = self.automaton.spare.lock();
        if spare.len() < SPARE_CACHES {
            spare.extend(self.cache.take());
        }
    }
}

/// What the possible next bytes, and the end of the text, would do to a search.
struct Lookahead {
    all_end_here: bool,
    some_end_here: bool,
    some_go_on: bool,
}

/// Returns the first position after `at` where a match could start, if skipping there is
/// worthwhile.
fn skip(prefilter: &Prefilter, text: &[u8], at: usize) -> Option<usize> {
    // The prefilter cannot see a prefix that the end of the text cuts off.
    let cut_off = text.len().saturating_sub(prefilter.max_needle_len().max(1));
    if cut_off < at + WORTH_SKIPPING {
        return None;
    }
    let found = prefilter.find(text, Span { start: at, end: text.len() });
    Some(found.map_or(cut_off, |span| span.start.min(cut_off))).filter(|&start| start > at)
}

fn too_complex(error: impl std::fmt::Display) -> Failure {
    Fault::Failed.because(format!("a regular expression is too complex to wait for: {error}"))
}
