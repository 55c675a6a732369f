//! Call events that do not appear as bytes on the line.

use std::fmt;

/// The text of a `@` line in a transcript. Replay parses it, so the wording is part of the format.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum CallEvent {
    Dialling,
    Connected,
    NoConnection { why: String },
    Ring { caller: String },
    Answering,
    FarEndHungUp,
    HungUp,
}

impl CallEvent {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let text = String::from_utf8_lossy(text);
        if let Some(why) = text.strip_prefix("no connection:") {
            return Some(Self::NoConnection { why: why.trim().to_owned() });
        }
        if let Some(caller) = text.strip_prefix("ring from") {
            return Some(Self::Ring { caller: caller.trim().to_owned() });
        }
        [Self::Dialling, Self::Connected, Self::Answering, Self::FarEndHungUp, Self::HungUp]
            .into_iter()
            .find(|event| event.to_string() == text)
    }
}

impl fmt::Display for CallEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dialling => f.write_str("dialling"),
            Self::Connected => f.write_str("connected"),
            Self::NoConnection { why } => write!(f, "no connection: {why}"),
            Self::Ring { caller } => write!(f, "ring from {caller}"),
            Self::Answering => f.write_str("answering"),
            Self::FarEndHungUp => f.write_str("the far end hung up"),
            Self::HungUp => f.write_str("hung up"),
        }
    }
}
