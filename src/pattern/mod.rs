//! Patterns over bytes, and the search for them in a stream.

mod automaton;
mod regex;
mod search;

use std::sync::Arc;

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
}
