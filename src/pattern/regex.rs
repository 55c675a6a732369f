//! A compiled regular expression over bytes.

use std::sync::{Arc, OnceLock};

use regex_automata::meta;

use super::automaton::Automaton;
use super::dialect::{self, MAX_SOURCE_BYTES};
use crate::base::escape::{for_regex, quoted};
use crate::base::fault::{Fault, Result};

/// A regular expression over bytes. Cloning shares the compiled form.
#[derive(Clone, Debug)]
pub struct Regex(Arc<Compiled>);

#[derive(Debug)]
struct Compiled {
    source: String,
    engine: meta::Regex,
    /// Built when a script first waits for the expression on a line.
    automaton: OnceLock<Result<Automaton>>,
}

impl Regex {
    /// Compiles `source`. Bytes in it that are not UTF-8 match themselves.
    pub fn new(source: &[u8]) -> Result<Self> {
        let refuse = |reason: String| {
            Fault::Script.because(format!("bad regular expression {}: {reason}", quoted(source)))
        };
        let mut text = String::new();
        for chunk in source[..source.len().min(MAX_SOURCE_BYTES + 1)].utf8_chunks() {
            text.push_str(chunk.valid());
            text.push_str(&for_regex(chunk.invalid()));
        }
        let engine = meta::Builder::new()
            .configure(meta::Config::new().utf8_empty(false))
            .build_from_hir(&dialect::parse(&text).map_err(refuse)?)
            .map_err(|error| refuse(error.to_string()))?;
        Ok(Self(Arc::new(Compiled { source: text, engine, automaton: OnceLock::new() })))
    }

    /// Returns the expression as it was written.
    pub fn source(&self) -> &str {
        &self.0.source
    }

    /// Returns the number of bytes that count against a slave's memory limit. Half of them are for
    /// the automaton and the caches that a search builds later.
    pub(crate) fn weight(&self) -> usize {
        self.0.source.len() + 2 * self.0.engine.memory_usage()
    }

    /// Returns the engine for searching a complete value.
    pub(crate) fn engine(&self) -> &meta::Regex {
        &self.0.engine
    }

    /// Returns the engine for searching a stream.
    pub(super) fn automaton(&self) -> Result<&Automaton> {
        let built = self.0.automaton.get_or_init(|| Automaton::new(self.source()));
        built.as_ref().map_err(Clone::clone)
    }

    /// Returns the name of each group from group 1, or `None` for an unnamed one.
    pub(crate) fn groups(&self) -> impl Iterator<Item = Option<&str>> {
        self.0.engine.group_info().all_names().skip(1).map(|(_, _, name)| name)
    }

    /// Returns the names of the named groups, in order.
    pub(crate) fn group_names(&self) -> impl Iterator<Item = &str> {
        self.groups().flatten()
    }
}
