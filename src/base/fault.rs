//! The failure model: what kind of thing went wrong, and where.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The result of anything that a script can see fail.
pub type Result<T, E = Failure> = std::result::Result<T, E>;

/// The kind of a failure: a script's `FAULT`, and the exit status of `wpl`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
#[non_exhaustive]
pub enum Fault {
    /// `Fail`, an `AbortOn` match, a refused request, a file or program that failed.
    Failed = 1,
    /// A mistake in a script, in usage or in the configuration.
    Script = 2,
    /// A wait or a scope ran out of time.
    Timeout = 3,
    /// The port is missing, busy or forbidden.
    NoPort = 4,
    /// The port went away.
    Lost = 5,
    /// A file transfer failed.
    Transfer = 6,
    /// Busy, no answer, no dial tone.
    NoConnect = 7,
    /// `wpl abort`, `wpl stop` or Ctrl-C.
    Aborted = 8,
    /// The far end hung up.
    NoCarrier = 9,
}

impl Fault {
    pub(crate) const ALL: [Self; 9] = [
        Self::Failed,
        Self::Script,
        Self::Timeout,
        Self::NoPort,
        Self::Lost,
        Self::Transfer,
        Self::NoConnect,
        Self::Aborted,
        Self::NoCarrier,
    ];

    pub(crate) const NAMES: [&'static str; Self::ALL.len()] = {
        let (mut names, mut index) = ([""; Self::ALL.len()], 0);
        while index < names.len() {
            names[index] = Self::ALL[index].name();
            index += 1;
        }
        names
    };

    /// The word that scripts see in `FAULT`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Failed => "FAILED",
            Self::Script => "SCRIPT",
            Self::Timeout => "TIMEOUT",
            Self::NoPort => "NOPORT",
            Self::Lost => "LOST",
            Self::Transfer => "TRANSFER",
            Self::NoConnect => "NOCONNECT",
            Self::Aborted => "ABORTED",
            Self::NoCarrier => "NOCARRIER",
        }
    }

    /// The exit status of `wpl` after such a failure.
    pub const fn status(self) -> u8 {
        self as u8
    }

    /// A failure of this kind. Escape bytes from a line before they go into the message.
    pub fn because(self, message: impl Into<String>) -> Failure {
        Failure(Box::new(Details {
            fault: self,
            rc: self.status().into(),
            message: message.into(),
            trace: Vec::new(),
        }))
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|fault| fault.name().eq_ignore_ascii_case(name))
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Something that went wrong: a [`Fault`], a message, and the script lines that led to it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Failure(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Details {
    fault: Fault,
    rc: i64,
    message: String,
    #[serde(default)]
    trace: Vec<Place>,
}

/// One line of a script, in the chain of calls that led to a failure.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Place {
    pub file: String,
    pub line: u32,
    pub source: String,
}

impl Failure {
    /// What scripts see in `FAULT`.
    pub fn fault(&self) -> Fault {
        self.0.fault
    }

    /// What scripts see in `RC`.
    pub fn rc(&self) -> i64 {
        self.0.rc
    }

    /// What scripts see in `ERROR`.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Gives the failure an `RC` other than its fault's.
    #[must_use]
    pub fn with_rc(mut self, rc: i64) -> Self {
        self.0.rc = rc;
        self
    }

    /// Puts `subject` and a colon before the message.
    #[must_use]
    pub fn about(mut self, subject: impl fmt::Display) -> Self {
        self.0.message = format!("{subject}: {}", self.0.message);
        self
    }

    /// Puts a semicolon and `detail` after the message.
    pub(crate) fn adding(mut self, detail: impl fmt::Display) -> Self {
        self.0.message = format!("{}; {detail}", self.0.message);
        self
    }

    /// The failing line, then its callers.
    pub(crate) fn trace(&self) -> &[Place] {
        &self.0.trace
    }

    /// The fault, the message and the chain of calls, for a log.
    pub(crate) fn in_one_line(&self) -> String {
        let places: Vec<_> =
            self.trace().iter().map(|place| format!("{}:{}", place.file, place.line)).collect();
        match places.is_empty() {
            true => format!("{}: {self}", self.fault()),
            false => format!("{}: {self} (at {})", self.fault(), places.join(", from ")),
        }
    }

    pub(crate) fn extend_trace(&mut self, places: impl IntoIterator<Item = Place>) {
        self.0.trace.extend(places);
    }

    /// Passes all of the failure's text through `rewrite`.
    pub(crate) fn map_text(mut self, rewrite: impl Fn(&str) -> String) -> Self {
        self.0.message = rewrite(&self.0.message);
        for place in &mut self.0.trace {
            place.source = rewrite(&place.source);
        }
        self
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())
    }
}

impl std::error::Error for Failure {}
