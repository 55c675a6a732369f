//! The error type: what kind of thing went wrong, and where.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The result of any operation whose error a script can see.
pub type Result<T, E = Failure> = std::result::Result<T, E>;

/// The kind of an error. It is a script's `FAULT`, and the exit status of `wpl`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
#[non_exhaustive]
pub enum Fault {
    /// A general error: `Fail`, an `AbortOn` match, a refused request, or a file or program that
    /// failed.
    Failed = 1,
    /// A mistake in a script, on the command line or in the configuration.
    Script = 2,
    /// A wait or a scope timed out.
    Timeout = 3,
    /// The port is missing or busy, or access to it is denied.
    NoPort = 4,
    /// The port's device went away.
    Lost = 5,
    /// A file transfer failed.
    Transfer = 6,
    /// A call did not connect: busy, no answer or no dial tone.
    NoConnect = 7,
    /// The slave was interrupted by `wpl abort`, `wpl stop` or Ctrl-C.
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

    /// Returns the word that scripts see in `FAULT`.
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

    /// Returns the exit status of `wpl` after an error of this kind.
    pub const fn status(self) -> u8 {
        self as u8
    }

    /// Creates an error of this kind. Escape bytes from a line before putting them into the
    /// message.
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

/// An error: a [`Fault`], a message, and the script lines that led to it.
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

/// One script line in an error's stack trace.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Place {
    pub file: String,
    pub line: u32,
    pub source: String,
}

impl Place {
    /// Formats a stack trace, with each script line indented on a new line.
    pub fn listing(trace: &[Self]) -> String {
        let line = |(index, Self { file, line, source }): (usize, &Self)| {
            let relation = if index == 0 { "at" } else { "called from" };
            format!("\n  {relation} {file}:{line}: {source}")
        };
        trace.iter().enumerate().map(line).collect()
    }
}

impl Failure {
    /// Returns what scripts see in `FAULT`.
    pub fn fault(&self) -> Fault {
        self.0.fault
    }

    /// Returns what scripts see in `RC`.
    pub fn rc(&self) -> i64 {
        self.0.rc
    }

    /// Returns what scripts see in `ERROR`.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Sets an `RC` other than the fault's default.
    #[must_use]
    pub fn with_rc(mut self, rc: i64) -> Self {
        self.0.rc = rc;
        self
    }

    /// Prefixes the message with `subject` and a colon.
    #[must_use]
    pub fn about(mut self, subject: impl fmt::Display) -> Self {
        self.0.message = format!("{subject}: {}", self.0.message);
        self
    }

    /// Appends a semicolon and `detail` to the message.
    pub(crate) fn with_detail(mut self, detail: impl fmt::Display) -> Self {
        self.0.message = format!("{}; {detail}", self.0.message);
        self
    }

    /// Returns the failing line, followed by its callers.
    pub(crate) fn trace(&self) -> &[Place] {
        &self.0.trace
    }

    /// Formats the fault, the message and the stack trace as one line, for a log.
    pub(crate) fn to_log_line(&self) -> String {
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

    /// Passes all of the error's text through `rewrite`.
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
