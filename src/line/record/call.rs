//! The turns of a call that no bytes on the line show.

use std::fmt;

/// What a `@` line of a transcript says. Replay reads the words, so they are part of the format.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::line) enum CallEvent {
    Dialling,
    Connected,
    NoConnection { why: String },
    Ring { caller: String },
    Answering,
    FarEndHungUp,
    HungUp,
}

impl CallEvent {
    pub fn parse(words: &[u8]) -> Option<Self> {
        let words = String::from_utf8_lossy(words);
        if let Some(why) = words.strip_prefix("no connection:") {
            return Some(Self::NoConnection { why: why.trim().to_owned() });
        }
        if let Some(caller) = words.strip_prefix("ring from") {
            return Some(Self::Ring { caller: caller.trim().to_owned() });
        }
        [Self::Dialling, Self::Connected, Self::Answering, Self::FarEndHungUp, Self::HungUp]
            .into_iter()
            .find(|event| event.to_string() == words)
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
