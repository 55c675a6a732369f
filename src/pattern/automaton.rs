//! A regular expression as a lazy DFA, whose state is carried from one read to the next.

use parking_lot::Mutex;
use regex_automata::hybrid::LazyStateID;
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::nfa::thompson::{self, WhichCaptures};
use regex_automata::util::prefilter::Prefilter;
use regex_automata::util::{start, syntax};
use regex_automata::{MatchKind, Span};
use regex_syntax::hir::Look;

use super::search::Outlook;
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};

/// Caches kept for the next search. More are made while many lines wait at once.
const SPARE_CACHES: usize = 4;
/// With fewer bytes left than this, stepping is quicker than asking the prefilter.
const WORTH_SKIPPING: usize = 32;

#[derive(Debug)]
pub(super) struct Automaton {
    dfa: DFA,
    prefilter: Option<Prefilter>,
    /// One byte of each class that the expression tells apart.
    alphabet: Vec<u8>,
    spare: Mutex<Vec<Cache>>,
}

impl Automaton {
    pub fn new(source: &str, dialect: &syntax::Config) -> Result<Self> {
        let refuse = |why: &dyn std::fmt::Display| {
            Fault::Script.because(format!("cannot wait for {}: {why}", quoted(source)))
        };
        let hir = syntax::parse_with(source, dialect).map_err(|error| refuse(&error))?;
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

/// How far one search has come through its text.
pub(super) struct Cursor<'a> {
    automaton: &'a Automaton,
    /// There until the cursor is dropped.
    cache: Option<Cache>,
    /// `None` when the search must start, or start again, from the front.
    state: Option<LazyStateID>,
    at: usize,
    /// The end of the best match so far.
    end: Option<usize>,
    /// Whether a match would end at `at`, if the text did.
    ends_here: bool,
}

impl<'a> Cursor<'a> {
    pub fn new(automaton: &'a Automaton) -> Self {
        let cache = automaton.spare.lock().pop();
        Self { automaton, cache, state: None, at: 0, end: None, ends_here: false }
    }

    /// Reads what `text` has gained since the last call.
    pub fn advance(&mut self, text: &[u8]) -> Result<()> {
        let Automaton { dfa, prefilter, .. } = self.automaton;
        let cache = self.cache.get_or_insert_with(|| dfa.create_cache());
        let start_at = |cache: &mut Cache, at: usize| {
            let before = at.checked_sub(1).map(|at| text[at]);
            dfa.start_state(cache, &start::Config::new().look_behind(before)).map_err(gave_up)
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
            state = dfa.next_state(cache, state, text[at]).map_err(gave_up)?;
            // The DFA reports a match one byte late.
            if state.is_match() {
                self.end = Some(at);
            }
            at += 1;
        }
        let clears = cache.clear_count();
        self.ends_here = dfa.next_eoi_state(cache, state).map_err(gave_up)?.is_match();
        self.state = (cache.clear_count() == clears).then_some(state);
        self.at = text.len();
        Ok(())
    }

    /// Where the match ends if no more text comes.
    pub fn end_if_settled(&self) -> Option<usize> {
        if self.ends_here { Some(self.at) } else { self.end }
    }

    /// What is certain about the match's end, whatever comes next.
    pub fn outlook(&mut self) -> Outlook {
        let Some(futures) = self.futures() else {
            self.state = None;
            return Outlook::NoSoonerThan(self.end.unwrap_or(self.at));
        };
        let soonest = match self.end {
            _ if futures.all_end_here => self.at,
            Some(end) => end,
            None if futures.some_end_here => self.at,
            None => return Outlook::NoSoonerThan(self.at + 1),
        };
        match futures.some_go_on || futures.some_end_here != futures.all_end_here {
            true => Outlook::NoSoonerThan(soonest),
            false => Outlook::Ends(soonest),
        }
    }

    /// Tries every byte that could come next. `None` if that overflowed the cache, which voids
    /// the states in hand.
    fn futures(&mut self) -> Option<Futures> {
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
        let mut futures = Futures { all_end_here: here, some_end_here: here, some_go_on: false };
        let mut examined = None;
        for &byte in alphabet {
            let next = step(state, Some(byte))?;
            futures.all_end_here &= next.is_match();
            futures.some_end_here |= next.is_match();
            if next.is_dead() || futures.some_go_on || examined.replace(next) == Some(next) {
                continue;
            }
            futures.some_go_on = step(next, None)?.is_match();
            for &byte in alphabet {
                futures.some_go_on |= !step(next, Some(byte))?.is_dead();
            }
        }
        Some(futures)
    }

    /// Follows the text's loss of its first `count` bytes.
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
struct Futures {
    all_end_here: bool,
    some_end_here: bool,
    some_go_on: bool,
}

/// The first place after `at` where a match could start, if skipping there is worthwhile.
fn skip(prefilter: &Prefilter, text: &[u8], at: usize) -> Option<usize> {
    // A prefix that the end of the text cuts off is hidden from the prefilter.
    let cut_off = text.len().saturating_sub(prefilter.max_needle_len().max(1));
    if cut_off < at + WORTH_SKIPPING {
        return None;
    }
    let found = prefilter.find(text, Span { start: at, end: text.len() });
    Some(found.map_or(cut_off, |span| span.start.min(cut_off))).filter(|&start| start > at)
}

fn gave_up(error: impl std::fmt::Display) -> Failure {
    Fault::Failed.because(format!("a regular expression is too complex to wait for: {error}"))
}
