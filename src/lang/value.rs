//! The values that scripts compute with.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::ops::RangeBounds;
use std::str::FromStr;

use super::{List, Map, Text};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::{MIB, VALUE_BYTES};
use crate::base::number::{Number, compare_decimal};
use crate::base::time::Time;
use crate::pattern::Regex;
use crate::xpr::FileHandle;

/// A script's value. Cloning is cheap: text, lists and maps are shared until one copy changes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Value {
    /// A 64-bit integer.
    Int(i64),
    /// A finite real number.
    Real(f64),
    /// `TRUE` or `FALSE`.
    Bool(bool),
    /// A string of bytes.
    Text(Text),
    /// A list of values.
    List(List),
    /// A map from keys to values.
    Map(Map),
    /// A regular expression.
    Regex(Regex),
    /// An open file.
    File(FileHandle),
}

impl Value {
    /// Returns a list's items, or else the value itself as the only item.
    pub(crate) fn as_items(&self) -> &[Self] {
        match self {
            Self::List(list) => list,
            single => std::slice::from_ref(single),
        }
    }

    /// Returns the value as text. Lists and maps are formatted as JSON.
    #[inline]
    pub fn to_bytes(&self) -> Cow<'_, [u8]> {
        if let Self::Text(text) = self { Cow::Borrowed(text) } else { self.formatted() }
    }

    fn formatted(&self) -> Cow<'_, [u8]> {
        let text = match self {
            Self::Text(text) => return Cow::Borrowed(text),
            Self::Bool(true) => return Cow::Borrowed(b"TRUE"),
            Self::Bool(false) => return Cow::Borrowed(b"FALSE"),
            Self::Regex(regex) => return Cow::Borrowed(regex.source().as_bytes()),
            Self::Int(integer) => itoa::Buffer::new().format(*integer).to_owned(),
            Self::Real(real) if *real == 0.0 || (1e-7..1e21).contains(&real.abs()) => {
                real.to_string()
            }
            Self::Real(real) => format!("{real:e}"),
            Self::File(handle) => format!("<file {}>", handle.0),
            Self::List(_) | Self::Map(_) => self.to_json().to_string(),
        };
        Cow::Owned(text.into_bytes())
    }

    /// Returns the value as shared text.
    pub fn to_text(&self) -> Text {
        match self {
            Self::Text(text) => text.clone(),
            Self::Int(integer) => itoa::Buffer::new().format(*integer).into(),
            other => other.to_bytes().into_owned().into(),
        }
    }

    /// Appends the value as text.
    #[inline]
    pub(crate) fn append_to(&self, text: &mut Vec<u8>) {
        match self {
            Self::Int(integer) => text.extend(itoa::Buffer::new().format(*integer).as_bytes()),
            other => text.extend_from_slice(&other.to_bytes()),
        }
    }

    /// Returns the value as a string, with U+FFFD in place of bytes that are not UTF-8.
    pub fn to_string_lossy(&self) -> String {
        String::from_utf8_lossy(&self.to_bytes()).into_owned()
    }

    /// Whether the value counts as true. `FALSE`, 0, text that reads as either, and an empty
    /// string, list or map are false.
    #[inline]
    pub fn is_true(&self) -> bool {
        fn is_true_text(text: &[u8]) -> bool {
            !text.is_empty()
                && !text.trim_ascii().eq_ignore_ascii_case(b"FALSE")
                && Number::parse(text).is_none_or(|number| number.to_real() != 0.0)
        }
        match self {
            Self::Bool(truth) => *truth,
            Self::Int(integer) => *integer != 0,
            Self::Real(real) => *real != 0.0,
            Self::Text(text) => is_true_text(text),
            Self::List(list) => !list.is_empty(),
            Self::Map(map) => !map.is_empty(),
            Self::Regex(_) | Self::File(_) => true,
        }
    }

    /// Converts the value to an integer. Text is parsed.
    #[inline]
    pub fn to_int(&self) -> Result<i64> {
        if let Self::Int(integer) = self { Ok(*integer) } else { self.converted_to_int() }
    }

    fn converted_to_int(&self) -> Result<i64> {
        self.as_number().and_then(Number::to_int).ok_or_else(|| self.is_not("a whole number"))
    }

    /// Converts the value to a real. Text is parsed.
    pub fn to_real(&self) -> Result<f64> {
        self.to_number().map(Number::to_real)
    }

    /// Converts the value to a TIME. Text is parsed.
    pub fn to_time(&self) -> Result<Time> {
        match self.as_number().and_then(|seconds| Time::from_seconds(seconds.to_real())) {
            Some(time) => Ok(time),
            None => self.to_string_lossy().parse(),
        }
    }

    /// Converts the value to an integer in `range`. The error says that it is not `expected`.
    pub(crate) fn to_int_in<T>(&self, range: impl RangeBounds<T>, expected: &str) -> Result<T>
    where
        T: TryFrom<i64> + PartialOrd,
    {
        let number = T::try_from(self.to_int()?).ok().filter(|number| range.contains(number));
        number.ok_or_else(|| self.is_not(expected))
    }

    pub(crate) fn to_count(&self) -> Result<u64> {
        self.to_int_in(.., "a count")
    }

    /// Converts the value to a count of things in memory. A count that is too large for a 32-bit
    /// machine means the same there as anywhere: more than there can be.
    pub(crate) fn to_length(&self) -> Result<usize> {
        self.to_count().map(|count| count.try_into().unwrap_or(usize::MAX))
    }

    pub(crate) fn parse<T: FromStr<Err = Failure>>(&self) -> Result<T> {
        self.to_string_lossy().parse()
    }

    pub(crate) fn to_number(&self) -> Result<Number> {
        self.as_number().ok_or_else(|| self.is_not("a number"))
    }

    #[inline]
    pub(crate) fn as_number(&self) -> Option<Number> {
        match self {
            Self::Int(integer) => Some(Number::Int(*integer)),
            Self::Real(real) => Some(Number::Real(*real)),
            Self::Text(text) => Number::parse(text),
            _ => None,
        }
    }

    /// Returns an integer, or text that spells one, even if it does not fit in 64 bits.
    pub(super) fn as_wide_integer(&self) -> Option<i128> {
        // The limit keeps `i128::MIN`, which cannot be negated, out of arithmetic.
        str::from_utf8(self.integer_text()?.trim_ascii())
            .ok()?
            .parse()
            .ok()
            .filter(|wide| *wide > i128::MIN)
    }

    fn integer_text(&self) -> Option<Cow<'_, [u8]>> {
        matches!(self, Self::Int(_) | Self::Text(_)).then(|| self.to_bytes())
    }

    /// Orders two integers that are too long to differ as reals. Other values count as equal.
    pub(super) fn compare_digits(&self, other: &Self) -> Ordering {
        if let (Self::Int(left), Self::Int(right)) = (self, other) {
            return left.cmp(right);
        }
        let texts = self.integer_text().zip(other.integer_text());
        texts.and_then(|(left, right)| compare_decimal(&left, &right)).unwrap_or(Ordering::Equal)
    }

    /// Whether the two values share their memory, so that neither has changed since it was copied.
    pub(super) fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Text(left), Self::Text(right)) => left.is_same(right),
            (Self::List(left), Self::List(right)) => left.is_same(right),
            (Self::Map(left), Self::Map(right)) => left.is_same(right),
            _ => false,
        }
    }

    /// Returns the error for finding this value where `expected` (such as "a list") belongs.
    pub(crate) fn is_not(&self, expected: &str) -> Failure {
        let found = match self {
            Self::Text(text) => quoted(text),
            Self::List(_) => "a list".into(),
            Self::Map(_) => "a map".into(),
            Self::Regex(_) => "a regular expression".into(),
            Self::File(_) => "a file handle".into(),
            Self::Int(_) | Self::Real(_) | Self::Bool(_) => self.to_string_lossy(),
        };
        Fault::Script.because(format!("{found} is not {expected}"))
    }

    /// Returns the number of bytes that the value owns, which count against the limits on values.
    #[inline(always)]
    pub(crate) fn weight(&self) -> usize {
        match self {
            _ if self.is_inline() => 0,
            Self::Text(text) => text.len(),
            Self::List(list) => list.weight(),
            other => other.weight_of_rare(),
        }
    }

    /// Being separate keeps [`Self::weight`] from becoming an indirect jump.
    #[inline(never)]
    fn weight_of_rare(&self) -> usize {
        match self {
            Self::Map(map) => map.weight(),
            Self::Regex(regex) => regex.weight(),
            _ => 0,
        }
    }

    /// Whether the value owns no memory. Forgetting such a value instead of dropping it saves a call.
    #[inline(always)]
    pub(crate) fn is_inline(&self) -> bool {
        matches!(self, Self::Int(_) | Self::Real(_) | Self::Bool(_))
            || matches!(self, Self::Text(text) if text.is_inline())
    }

    /// Returns how deeply lists and maps are nested in the value.
    #[inline]
    pub(super) fn depth(&self) -> usize {
        match self {
            Self::List(list) => list.depth(),
            Self::Map(map) => map.depth(),
            _ => 0,
        }
    }

    /// Converts the value to JSON.
    pub(crate) fn to_json(&self) -> serde_json::Value {
        match self {
            Self::Int(integer) => (*integer).into(),
            Self::Real(real) => (*real).into(),
            Self::Bool(truth) => (*truth).into(),
            Self::List(list) => list.iter().map(Self::to_json).collect(),
            Self::Map(map) => {
                map.iter().map(|(key, value)| (key.to_json_string(), value.to_json())).collect()
            }
            Self::Text(_) | Self::Regex(_) | Self::File(_) => {
                self.to_text().to_json_string().into()
            }
        }
    }

    /// Converts JSON to a value. `null` becomes empty text.
    pub(crate) fn from_json(json: &serde_json::Value) -> Result<Self> {
        use serde_json::Value as Json;
        Ok(match json {
            Json::Null => "".into(),
            Json::Bool(truth) => Self::Bool(*truth),
            Json::Number(number) => match number.as_i64() {
                Some(integer) => Self::Int(integer),
                // As a real, an integer beyond 63 bits would lose its last digits.
                None if number.is_u64() => number.to_string().into(),
                None => Self::Real(number.as_f64().unwrap_or_default()),
            },
            Json::String(text) => text.as_str().into(),
            Json::Array(items) => {
                let mut list = List::new();
                for item in items {
                    list.push(Self::from_json(item)?)?;
                }
                list.into()
            }
            Json::Object(entries) => {
                let mut map = Map::new();
                for (key, value) in entries {
                    map.insert(key.as_str(), Self::from_json(value)?)?;
                }
                map.into()
            }
        })
    }
}

/// Values are equal if their text is the same, as with the `eq` operator.
impl PartialEq for Value {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Text(left), Self::Text(right)) => left == right,
            (Self::Int(left), Self::Int(right)) => left == right,
            (Self::List(left), Self::List(right)) => **left == **right,
            (Self::Map(left), Self::Map(right)) => {
                left.len() == right.len()
                    && left.iter().all(|(key, value)| right.get(key) == Some(value))
            }
            _ => self.to_bytes() == other.to_bytes(),
        }
    }
}

/// Fails if a value of `bytes` bytes would exceed the limit. Call it before building the value.
#[inline]
pub(crate) fn check_size(bytes: usize) -> Result<()> {
    #[cold]
    fn too_large() -> Failure {
        Fault::Script.because(format!("a value may hold at most {} MiB", VALUE_BYTES / MIB))
    }
    if bytes <= VALUE_BYTES { Ok(()) } else { Err(too_large()) }
}

macro_rules! value_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Value {
            fn from(inner: $source) -> Self {
                Self::$variant(inner.into())
            }
        }
    )*};
}

value_from!(i64 => Int, i32 => Int, u32 => Int, u8 => Int, bool => Bool);
value_from!(Text => Text, List => List, Map => Map, FileHandle => File);

/// For counts and sizes, which never exceed `i64::MAX` in practice.
impl From<u64> for Value {
    fn from(count: u64) -> Self {
        Self::Int(count.try_into().unwrap_or(i64::MAX))
    }
}

impl From<usize> for Value {
    fn from(count: usize) -> Self {
        (count as u64).into()
    }
}

impl From<Number> for Value {
    fn from(number: Number) -> Self {
        match number {
            Number::Int(integer) => Self::Int(integer),
            Number::Real(real) => Self::Real(real),
        }
    }
}
