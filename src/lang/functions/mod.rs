//! The functions that expressions can call.

use super::Value;
use crate::base::fault::Result;

/// One row of the function table, read by the loader, the evaluator and the reference page.
#[derive(Debug)]
pub(crate) struct Function {
    pub name: &'static str,
    /// As the reference shows them: `text, start[, count]`.
    pub parameters: &'static str,
    /// How many arguments the loader lets through.
    pub arity: std::ops::RangeInclusive<usize>,
    pub help: &'static str,
    pub body: Body,
}

#[derive(Debug)]
pub(crate) enum Body {
    /// Needs only its arguments.
    Plain(fn(&[Value]) -> Result<Value>),
    /// Asks the running slave.
    Ambient(Ambient),
}

/// The functions whose answer only a running slave has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ambient {
    Elapsed,
    Secret,
    Global,
    Exists,
    Tempfile,
    Queued,
    Peek,
    Signal,
}

/// The functions of one topic.
pub(crate) struct Topic {
    pub title: &'static str,
    pub functions: &'static [Function],
}

pub(crate) const TOPICS: &[Topic] = &[];

pub(crate) fn all() -> impl Iterator<Item = &'static Function> {
    TOPICS.iter().flat_map(|topic| topic.functions)
}

pub(crate) fn named(name: &str) -> Option<&'static Function> {
    all().find(|function| function.name.eq_ignore_ascii_case(name))
}
