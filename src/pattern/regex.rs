//! A compiled regular expression over bytes.

use std::sync::{Arc, OnceLock};

use regex_automata::meta;
use regex_automata::util::syntax;

use super::automaton::Automaton;
use crate::base::escape::quoted;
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
        let mut text = String::new();
        for chunk in source.utf8_chunks() {
            text.push_str(chunk.valid());
            text.push_str(&Self::escape(chunk.invalid()));
        }
        let engine = meta::Builder::new()
            .configure(meta::Config::new().utf8_empty(false))
            .syntax(dialect())
            .build(&text)
            .map_err(|error| {
                let reason = match error.syntax_error() {
                    Some(regex_syntax::Error::Parse(error)) => error.kind().to_string(),
                    Some(regex_syntax::Error::Translate(error)) => error.kind().to_string(),
                    _ => error.to_string(),
                };
                Fault::Script
                    .because(format!("bad regular expression {}: {reason}", quoted(source)))
            })?;
        Ok(Self(Arc::new(Compiled { source: text, engine, automaton: OnceLock::new() })))
    }

    /// Returns source text that matches exactly `literal`.
    pub(crate) fn escape(literal: &[u8]) -> String {
        literal
            .iter()
            .map(|&byte| match byte.is_ascii_alphanumeric() {
                true => char::from(byte).to_string(),
                false => format!("\\x{byte:02x}"),
            })
            .collect()
    }

    /// Returns the expression as it was written.
    pub fn source(&self) -> &str {
        &self.0.source
    }

    /// Returns the engine for searching a complete value.
    pub(crate) fn engine(&self) -> &meta::Regex {
        &self.0.engine
    }

    /// Returns the engine for searching a stream.
    pub(super) fn automaton(&self) -> Result<&Automaton> {
        let built = self.0.automaton.get_or_init(|| Automaton::new(self.source(), &dialect()));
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

/// Expressions match bytes, unless they ask for Unicode with `(?u)`.
fn dialect() -> syntax::Config {
    syntax::Config::new().unicode(false).utf8(false)
}
