//! Measured costs, and the rows that compare two of them.

use std::fmt;
use std::time::Duration;

/// A measured time or size. Less is better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cost {
    Time(Duration),
    Bytes(u64),
}

impl Cost {
    fn amount(self) -> f64 {
        match self {
            Self::Time(time) => time.as_secs_f64(),
            Self::Bytes(bytes) => bytes as f64,
        }
    }
}

impl From<Duration> for Cost {
    fn from(time: Duration) -> Self {
        Self::Time(time)
    }
}

impl fmt::Display for Cost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (amount, unit) = match (self, self.amount()) {
            (Self::Time(_), seconds @ 1.0..) => return write!(f, "{seconds:.2} s"),
            (Self::Time(_), seconds @ 1e-3..) => (seconds * 1e3, "ms"),
            (Self::Time(_), seconds) => (seconds * 1e6, "µs"),
            (Self::Bytes(1_048_576..), bytes) => (bytes / 1_048_576.0, "MiB"),
            (Self::Bytes(_), bytes) => (bytes / 1024.0, "KiB"),
        };
        write!(f, "{amount:.*} {unit}", usize::from(amount < 100.0))
    }
}

/// Two costs of the same work, shown with the second as a multiple of the first.
#[derive(Clone)]
pub struct Row {
    work: String,
    pub first: Cost,
    pub second: Cost,
    /// The name of the peer that the second cost belongs to, unless both are wpl's.
    peer: Option<&'static str>,
}

impl Row {
    pub fn new(work: impl Into<String>, first: impl Into<Cost>, second: impl Into<Cost>) -> Self {
        Self { work: work.into(), first: first.into(), second: second.into(), peer: None }
    }

    pub fn compared_with(self, peer: &'static str) -> Self {
        Self { peer: Some(peer), ..self }
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let peer = self.peer.map(|peer| format!("{peer} ")).unwrap_or_default();
        write!(f, "| {} | {} | {peer}{} | ", self.work, self.first, self.second)?;
        match self.second.amount() / self.first.amount() {
            ratio if ratio.is_finite() => write!(f, "{ratio:.2}× |"),
            _ => f.write_str("|"),
        }
    }
}
