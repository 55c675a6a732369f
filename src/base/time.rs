//! The language's TIME type, and deadlines.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use tokio::time::Instant;

use super::escape::quoted;
use super::fault::{Failure, Fault, Result};

const UNITS: [(&str, f64); 5] =
    [("ms", 0.001), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", 86_400.0)];

/// A longer time counts as forever, which keeps clock arithmetic from overflowing.
const CENTURY: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

/// How long to wait: `5`, `0.25`, `250ms`, `30s`, `2m`, `1h` or `forever`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Time {
    /// A finite duration.
    For(Duration),
    /// No limit.
    Forever,
}

impl Time {
    pub(crate) const fn seconds(seconds: u64) -> Self {
        Self::For(Duration::from_secs(seconds))
    }

    pub(crate) fn from_seconds(seconds: f64) -> Option<Self> {
        if !seconds.is_finite() || seconds < 0.0 {
            return None;
        }
        Some(Duration::try_from_secs_f64(seconds).map_or(Self::Forever, Self::from))
    }

    /// Returns the duration, or `None` for forever.
    pub fn duration(self) -> Option<Duration> {
        match self {
            Self::For(duration) => Some(duration),
            Self::Forever => None,
        }
    }

    /// Returns the deadline that is this far in the future.
    pub(crate) fn deadline(self) -> Deadline {
        match self {
            Self::For(duration) if duration < CENTURY => Deadline::At(Instant::now() + duration),
            _ => Deadline::Never,
        }
    }
}

impl From<Duration> for Time {
    fn from(duration: Duration) -> Self {
        if duration < CENTURY { Self::For(duration) } else { Self::Forever }
    }
}

impl FromStr for Time {
    type Err = Failure;

    fn from_str(text: &str) -> Result<Self> {
        let lower = text.trim().to_ascii_lowercase();
        if lower == "forever" {
            return Ok(Self::Forever);
        }
        let seconds = with_unit(&lower).or_else(|| with_several_units(&lower));
        seconds.and_then(Self::from_seconds).ok_or_else(|| {
            Fault::Script.because(format!(
                "{} is not a time: write seconds (5, 0.25), a unit (250ms, 30s, 2m, 1h) or forever",
                quoted(text)
            ))
        })
    }
}

/// Returns the seconds in a number, with or without a unit.
fn with_unit(text: &str) -> Option<f64> {
    let unit = UNITS.iter().find_map(|(suffix, unit)| Some((text.strip_suffix(suffix)?, *unit)));
    let (number, unit) = unit.unwrap_or((text, 1.0));
    Some(number.parse::<f64>().ok()? * unit)
}

/// Returns the seconds in a time such as `1h30m`, in which every number has a unit.
fn with_several_units(mut text: &str) -> Option<f64> {
    let mut seconds = None;
    while !text.is_empty() {
        let unit = text.find(|c: char| !c.is_ascii_digit() && c != '.')?;
        let end = text[unit..]
            .find(|c: char| !c.is_ascii_alphabetic())
            .map_or(text.len(), |at| unit + at);
        seconds = Some(seconds.unwrap_or(0.0) + with_unit(&text[..end]).filter(|_| end > unit)?);
        text = text[end..].trim_start();
    }
    seconds
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Forever => f.write_str("forever"),
            Self::For(duration) if duration.as_secs() == 0 && !duration.is_zero() => {
                write!(f, "{}ms", duration.as_micros() as f64 / 1000.0)
            }
            Self::For(duration) => write!(f, "{}s", duration.as_millis() as f64 / 1000.0),
        }
    }
}

/// The instant at which a wait times out. An earlier deadline compares as less.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Deadline {
    At(Instant),
    #[default]
    Never,
}

impl Deadline {
    pub fn has_passed(self) -> bool {
        matches!(self, Self::At(moment) if moment <= Instant::now())
    }

    pub async fn passed(self) {
        match self {
            Self::At(moment) => tokio::time::sleep_until(moment).await,
            Self::Never => std::future::pending().await,
        }
    }

    /// Runs `work` until the deadline. If both are ready, the result of `work` is returned.
    pub async fn timeout<T>(self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            outcome = work => Some(outcome),
            () = self.passed() => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_a_time_is_parsed() {
        let cases =
            [("5", 5000), ("0.25", 250), ("250ms", 250), ("2m", 120_000), ("1H", 3_600_000)];
        for (text, millis) in cases {
            assert_eq!(text.parse(), Ok(Time::For(Duration::from_millis(millis))), "{text}");
        }
        assert_eq!("forever".parse(), Ok(Time::Forever));
        assert_eq!("1e300".parse(), Ok(Time::Forever));
    }

    #[test]
    fn invalid_times_are_refused() {
        for text in ["", "-1", "soon", "5x", "nan", "inf", "ms"] {
            assert!(text.parse::<Time>().is_err(), "{text}");
        }
    }
}
