//! Patterns over bytes, and the search for them in a stream.

mod automaton;
mod dialect;
mod regex;
mod search;

use std::sync::Arc;

pub(crate) use dialect::push_literal;
pub use regex::Regex;
pub(crate) use search::{Hit, Search, SearchResult};

/// A pattern to wait for.
#[derive(Clone, Debug)]
pub(crate) enum Pattern {
    Literal(Arc<[u8]>),
    Regex(Regex),
}

impl Pattern {
    pub fn literal(bytes: impl AsRef<[u8]>) -> Self {
        Self::Literal(bytes.as_ref().into())
    }

    /// Whether the pattern matches anywhere in `text`.
    pub fn occurs_in(&self, text: &[u8]) -> bool {
        match self {
            Self::Literal(literal) => memchr::memmem::find(text, literal).is_some(),
            Self::Regex(regex) => regex.engine().is_match(text),
        }
    }

    /// Returns the number of bytes that count against a slave's memory limit.
    pub fn weight(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Literal(bytes) => bytes.len(),
                Self::Regex(regex) => regex.weight(),
            }
    }
}
