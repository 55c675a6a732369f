//! Patterns over bytes, and the search for them in a stream.

mod regex;

pub use regex::Regex;
