//! Turns a `tell` request, from a client or from a slave's own program, into a statement.

use super::{Bytes, Data, Tell};
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::base::time::Time;
use crate::lang::{RawArgument, Statement, Vocabulary, bind, compile_line};

/// Returns a request's `timeout`, which is forever if it is omitted.
pub(crate) fn time_limit(timeout: &Option<Data>) -> Result<Time> {
    timeout.as_ref().map_or(Ok(Time::Forever), |Data(time)| time.to_time())
}

impl From<Time> for Data {
    fn from(time: Time) -> Self {
        Self(time.to_string().into())
    }
}

impl Tell {
    /// Returns a request for the slave `name`, without a line or a command yet.
    pub fn to(name: String) -> Self {
        let (line, command, words, parameters, wildcards, options, timeout) = Default::default();
        Self { name, line, command, words, parameters, wildcards, options, timeout }
    }

    pub fn into_statement(self, vocabulary: &dyn Vocabulary) -> Result<Statement> {
        let options = self
            .options
            .into_iter()
            .map(|(key, Data(value))| RawArgument::Option(Name::new(&key), value));
        let words = self.words.into_iter().map(|Bytes(word)| RawArgument::Typed(word));
        let given = if self.wildcards { RawArgument::Substituted } else { RawArgument::Value };
        let parameters = self.parameters.into_iter().map(|Data(value)| given(value));
        let given: Vec<_> = words.chain(parameters).chain(options).collect();
        match (self.line, self.command) {
            (Some(Bytes(line)), None) if given.is_empty() => compile_line(&line, vocabulary),
            (None, Some(command)) => bind(&command, &given, vocabulary),
            _ => Err(Fault::Script
                .because("tell takes either a `line`, or a `command` with its parameters")),
        }
    }
}
