//! The functions that expressions can call.

mod bytes;
mod collections;
mod data;
mod environment;
mod format;
mod numbers;
mod pack;
mod search;
mod sms;
#[cfg(test)]
mod testing;
mod text;

use std::borrow::Cow;
use std::ops::{Range, RangeInclusive};

use super::update::Edit;
use super::{List, Value, check_size};
use crate::base::fault::{Failure, Fault, Result};

/// One entry in the function table, which the loader, the evaluator and the reference all read.
#[derive(Debug)]
pub(crate) struct Function {
    pub name: &'static str,
    /// The parameters as the reference shows them: `text, start[, count]`.
    pub parameters: &'static str,
    /// The numbers of arguments that the loader accepts.
    pub arity: RangeInclusive<usize>,
    pub help: &'static str,
    pub body: Body,
    /// Whether its time depends on the size of its arguments, and not only on that of its result.
    pub reads_arguments: bool,
}

impl Function {
    const fn with_random_access(self) -> Self {
        Self { reads_arguments: false, ..self }
    }

    /// Returns the number of bytes that a call reads, and fails if they are too many.
    #[inline(always)]
    pub fn work(&self, arguments: &[&Value]) -> Result<usize> {
        if !self.reads_arguments {
            return Ok(0);
        }
        let bytes = arguments.iter().fold(0, |sum, it| it.weight().saturating_add(sum));
        // Allow three values of the maximum size, because `replace` takes three.
        check_size(bytes / 3).map(|()| bytes)
    }

    /// Adds the function's name to an error.
    #[cold]
    pub fn blame(&self, failure: Failure) -> Failure {
        failure.about(format_args!("{}()", self.name))
    }
}

pub(crate) type Plain = fn(&[&Value]) -> Result<Value>;

#[derive(Debug)]
pub(crate) enum Body {
    /// Needs only its arguments, whose count the loader has checked.
    Plain(Plain),
    /// Needs the running slave.
    HostFunction(HostFunction),
}

/// The functions that only a running slave can evaluate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum HostFunction {
    Elapsed,
    Env,
    Secret,
    Global,
    Exists,
    Tempfile,
    Queued,
    Peek,
    Signal,
    Unread,
    Screen,
    ReplaySends,
    StateDir,
    AbsolutePath,
}

impl HostFunction {
    /// Whether the function may have no value, for which `??` gives a default.
    pub(super) fn may_be_unset(self) -> bool {
        matches!(self, Self::Env | Self::Global | Self::Peek)
    }
}

/// The functions of one topic.
pub(crate) struct Topic {
    pub title: &'static str,
    pub functions: &'static [Function],
}

pub(crate) const TOPICS: &[Topic] = &[
    text::TOPIC,
    search::TOPIC,
    bytes::TOPIC,
    numbers::TOPIC,
    collections::TOPIC,
    data::TOPIC,
    sms::TOPIC,
    environment::TOPIC,
];

pub(crate) fn all() -> impl Iterator<Item = &'static Function> {
    TOPICS.iter().flat_map(|topic| topic.functions)
}

pub(crate) fn named(name: &str) -> Option<&'static Function> {
    all().find(|function| function.name.eq_ignore_ascii_case(name))
}

/// A function's first argument, and the step that turns it into the function's result.
pub(super) struct Edited(pub Value, pub Edit);

type InPlace = fn(&[&Value]) -> Result<Edited>;

/// Returns the form of a function that an assignment can apply in place, if it has one.
pub(super) fn in_place(function: &Function) -> Option<InPlace> {
    match function.name {
        "without" => Some(collections::remove_key),
        "slice" => Some(collections::keep_slice),
        _ => None,
    }
}

const fn plain(
    name: &'static str,
    parameters: &'static str,
    body: Plain,
    help: &'static str,
) -> Function {
    Function {
        name,
        parameters,
        arity: arity(parameters),
        help,
        body: Body::Plain(body),
        reads_arguments: true,
    }
}

const fn host_function(
    name: &'static str,
    parameters: &'static str,
    function: HostFunction,
    help: &'static str,
) -> Function {
    Function {
        name,
        parameters,
        arity: arity(parameters),
        help,
        body: Body::HostFunction(function),
        reads_arguments: true,
    }
}

/// Derives the arity from the documented parameters, so that the two cannot disagree.
const fn arity(parameters: &str) -> RangeInclusive<usize> {
    let (mut min, mut max) = (0, 0);
    let (mut optional, mut expecting_name) = (false, true);
    let mut rest = parameters.as_bytes();
    while let [byte, after @ ..] = rest {
        match byte {
            b'.' => return min..=usize::MAX,
            b'[' => optional = true,
            b',' => expecting_name = true,
            b'a'..=b'z' if expecting_name => {
                expecting_name = false;
                max += 1;
                min += !optional as usize;
            }
            _ => {}
        }
        rest = after;
    }
    min..=max
}

/// Converts an argument that must be text, a number or a boolean to text.
#[inline]
fn text_of(value: &Value) -> Result<Cow<'_, [u8]>> {
    match value {
        Value::Text(text) => Ok(Cow::Borrowed(text)),
        Value::Int(_) | Value::Real(_) | Value::Bool(_) => Ok(value.to_bytes()),
        _ => Err(value.is_not("text")),
    }
}

fn text_or<'a>(value: Option<&'a Value>, default: &'a [u8]) -> Result<Cow<'a, [u8]>> {
    value.map_or(Ok(default.into()), text_of)
}

fn list_of(value: &Value) -> Result<&List> {
    match value {
        Value::List(list) => Ok(list),
        _ => Err(value.is_not("a list")),
    }
}

/// Returns the arguments, or the items of a list if that is the only argument.
fn spread<'a>(arguments: &'a [&'a Value]) -> Cow<'a, [&'a Value]> {
    match arguments {
        [Value::List(items)] => items.iter().collect(),
        _ => arguments.into(),
    }
}

/// Returns the range of `length` items that a start and a count select. The start counts from 1, or
/// back from -1.
#[inline]
fn range_at(length: usize, start: &Value, count: Option<&Value>) -> Result<Range<usize>> {
    let position = start.to_int()?;
    let distance = usize::try_from(position.unsigned_abs()).unwrap_or(usize::MAX);
    let start = match position {
        0 => return Err(Fault::Script.because("positions count from 1, or back from -1")),
        1.. => length.min(distance - 1),
        _ => length.saturating_sub(distance),
    };
    let count = count.map_or(Ok(length), Value::to_length)?;
    Ok(start..length.min(start.saturating_add(count)))
}

/// Text under construction, which cannot grow past the size limit of a value.
struct Output(Vec<u8>);

impl Default for Output {
    /// Starts with room for a short line, because growing in small steps is slow.
    fn default() -> Self {
        Self(Vec::with_capacity(48))
    }
}

impl Output {
    fn push(&mut self, bytes: &[u8]) -> Result<()> {
        check_size(self.0.len() + bytes.len())?;
        self.0.extend_from_slice(bytes);
        Ok(())
    }

    fn fill(&mut self, byte: u8, count: usize) -> Result<()> {
        check_size(self.0.len().saturating_add(count))?;
        self.0.resize(self.0.len() + count, byte);
        Ok(())
    }
}

impl From<Output> for Value {
    fn from(output: Output) -> Self {
        output.0.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arity_follows_the_documented_parameters() {
        assert_eq!(arity(""), 0..=0);
        assert_eq!(arity("text, start[, count]"), 2..=3);
        assert_eq!(arity("[[low, ]high]"), 0..=2);
        assert_eq!(arity("template[, value]..."), 1..=usize::MAX);
    }

    #[test]
    fn no_mix_of_awkward_arguments_panics_or_passes_the_size_limit() {
        let awkward = [
            Value::from(""),
            Value::from(&b"%\xff\x1b["[..]),
            Value::from("%99999999999d 99999999999s"),
            Value::Int(0),
            Value::Int(i64::MIN),
            Value::Int(i64::MAX),
            Value::Real(-f64::MAX),
            List::new().into(),
            List::of(["a"]).unwrap().into(),
            testing::regex(""),
        ];
        for function in all() {
            let Body::Plain(body) = function.body else { continue };
            for count in (0..=3).filter(|count| function.arity.contains(count)) {
                for mix in 0..awkward.len().pow(count as u32) {
                    let pick = |place| mix / awkward.len().pow(place as u32) % awkward.len();
                    let arguments: Vec<_> = (0..count).map(|n| &awkward[pick(n)]).collect();
                    match body(&arguments) {
                        Ok(Value::Real(real)) => assert!(real.is_finite(), "{}", function.name),
                        Ok(value) => check_size(value.weight()).unwrap(),
                        Err(failure) => assert!(!failure.message().is_empty()),
                    }
                }
            }
        }
    }
}
