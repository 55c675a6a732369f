//! A protocol's typed options.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::number::Number;
use crate::base::time::Time;

/// One option that a protocol understands.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OptionSpec {
    /// The key, in lower case.
    pub key: &'static str,
    /// The values that it takes.
    pub kind: OptionKind,
    /// The default value, written as a user would write it.
    pub default: &'static str,
    /// One sentence for the reference.
    pub help: &'static str,
}

/// The values that an option takes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum OptionKind {
    /// `TRUE` or `FALSE`; also yes, no, on, off, 1 and 0.
    Bool,
    /// A whole number in this range.
    Number(RangeInclusive<u64>),
    /// A TIME, other than `forever`.
    Time,
    /// One of these words.
    Choice(&'static [&'static str]),
    /// Any bytes.
    Text,
}

/// An option's checked value.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OptionValue {
    /// The value of an [`OptionKind::Bool`].
    Bool(bool),
    /// The value of an [`OptionKind::Number`].
    Number(u64),
    /// The value of an [`OptionKind::Time`].
    Time(Duration),
    /// The value of an [`OptionKind::Choice`], as it is written in the list of choices.
    Choice(&'static str),
    /// The value of an [`OptionKind::Text`].
    Text(Vec<u8>),
}

impl OptionSpec {
    /// Describes an option.
    pub const fn new(
        key: &'static str,
        kind: OptionKind,
        default: &'static str,
        help: &'static str,
    ) -> Self {
        Self { key, kind, default, help }
    }

    /// `block=`, which most protocols have.
    pub(crate) const fn block(sizes: RangeInclusive<u64>, default: &'static str) -> Self {
        Self::new(
            "block",
            OptionKind::Number(sizes),
            default,
            "The maximum number of data bytes in a block.",
        )
    }

    /// `retries=`, which most protocols have.
    pub(crate) const fn retries(default: &'static str) -> Self {
        let help = "How many errors in a row, without progress, end the transfer.";
        Self::new("retries", OptionKind::Number(0..=10_000), default, help)
    }

    /// `timeout=`, which most protocols have.
    pub(crate) const fn timeout(default: &'static str) -> Self {
        Self::new("timeout", OptionKind::Time, default, "How long to wait for the peer's reply.")
    }

    fn parse(&self, given: &[u8]) -> Result<OptionValue> {
        let word = String::from_utf8_lossy(given).to_ascii_lowercase();
        let value = match &self.kind {
            OptionKind::Bool => match word.as_str() {
                "true" | "yes" | "on" | "1" => Some(OptionValue::Bool(true)),
                "false" | "no" | "off" | "0" => Some(OptionValue::Bool(false)),
                _ => None,
            },
            OptionKind::Number(range) => Number::parse(given)
                .and_then(|number| u64::try_from(number.to_int()?).ok())
                .filter(|number| range.contains(number))
                .map(OptionValue::Number),
            OptionKind::Time => word.parse().ok().and_then(Time::duration).map(OptionValue::Time),
            OptionKind::Choice(words) => {
                words.iter().copied().find(|choice| *choice == word).map(OptionValue::Choice)
            }
            OptionKind::Text => Some(OptionValue::Text(given.to_vec())),
        };
        value.ok_or_else(|| {
            Fault::Failed.because(format!(
                "{}= takes {}, not {}",
                self.key,
                self.kind,
                quoted(given)
            ))
        })
    }
}

impl std::fmt::Display for OptionKind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Bool => f.write_str("TRUE or FALSE"),
            Self::Number(range) => write!(f, "{} to {}", range.start(), range.end()),
            Self::Time => f.write_str("a time"),
            Self::Choice(words) => f.write_str(&words.join(", ")),
            Self::Text => f.write_str("text"),
        }
    }
}

/// A value for each option of some [`OptionSpec`]s.
#[derive(Clone, Debug, Default)]
pub struct Options(Vec<(&'static str, OptionValue)>);

macro_rules! getter {
    ($(#[$doc:meta])* $name:ident, $variant:ident, $type:ty, $value:ident => $result:expr) => {
        $(#[$doc])*
        pub fn $name(&self, key: &str) -> Result<$type> {
            match self.0.iter().find(|(known, _)| *known == key) {
                Some((_, OptionValue::$variant($value))) => Ok($result),
                _ => Err(Fault::Script.because(format!(
                    "the protocol declares no {} option `{key}`",
                    stringify!($name)
                ))),
            }
        }
    };
}

impl Options {
    /// Validates the value that `given` returns for each key, and uses the default where it returns
    /// `None`.
    pub fn resolve<'a>(
        specs: &[OptionSpec],
        given: impl Fn(&str) -> Option<&'a [u8]>,
    ) -> Result<Self> {
        let value = |spec: &OptionSpec| {
            Ok((spec.key, spec.parse(given(spec.key).unwrap_or(spec.default.as_bytes()))?))
        };
        specs.iter().map(value).collect::<Result<_>>().map(Self)
    }

    getter!(
        /// The value of a boolean option.
        bool, Bool, bool, value => *value
    );
    getter!(
        /// The value of a number option.
        number, Number, u64, value => *value
    );
    getter!(
        /// The value of a time option.
        time, Time, Duration, value => *value
    );
    getter!(
        /// The word chosen for a choice option.
        choice, Choice, &'static str, value => value
    );
    getter!(
        /// The value of a text option.
        text, Text, &[u8], value => value
    );
}
