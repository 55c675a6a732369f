//! Runs the scripts of chat(8).
//!
//! This does not use a `Line`, which reads ahead. The program that has started `chat` needs every
//! byte after the last expected string, so input is read one byte at a time.

mod dialogue;
mod escapes;
mod log;
mod script;
mod stdio;

use std::fmt::Display;

pub(crate) use dialogue::{Settings, run};
pub(crate) use escapes::Substitutions;
pub(crate) use log::Log;
pub(crate) use script::{load, parse_words, seconds};
pub(crate) use stdio::RawMode;

pub(crate) const DEFAULT_TIMEOUT: u32 = 45;
pub(crate) const BAD_USAGE: u8 = 1;
const ERROR: u8 = 2;
const TIMED_OUT: u8 = 3;
const FIRST_ABORT: u8 = 4;

/// Why a script has not run to its end.
#[derive(Debug)]
pub(crate) struct Stop {
    status: u8,
    message: String,
}

impl Stop {
    fn usage(message: impl Display) -> Self {
        Self { status: BAD_USAGE, message: message.to_string() }
    }

    pub fn error(message: impl Display) -> Self {
        Self { status: ERROR, message: message.to_string() }
    }
}

/// The fuzz target, which parses a script file.
#[cfg(any(test, fuzzing))]
pub(crate) fn fuzz(bytes: &[u8]) {
    let substitutions =
        Substitutions { numbers: [Some(b"1".to_vec()), None], uses_environment: true };
    if let Err(stop) = script::parse_file(bytes, "fuzz", &substitutions) {
        crate::base::fuzzing::assert_printable(&stop.message);
    }
}
