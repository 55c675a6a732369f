//! Regular expressions and path patterns that have values substituted into them.

use parking_lot::Mutex;

use super::expr::Part;
use super::{List, Operand, Value, check_size};
use crate::base::fault::Result;
use crate::pattern::{Regex, push_literal};

/// A script keeps the last form of each `re"..."`, which counts against no slave's memory limit.
const MAX_CACHED_REGEX_BYTES: usize = 256 * 1024;

/// `re"..."` with substitutions.
#[derive(Debug)]
pub(crate) struct RegexTemplate {
    parts: Box<[Part<Operand>]>,
    last: Mutex<Option<Regex>>,
}

impl RegexTemplate {
    pub(super) fn new(parts: Box<[Part<Operand>]>) -> Self {
        Self { parts, last: Mutex::default() }
    }

    pub fn fill(&self, mut take: impl FnMut(&Operand) -> Result<Value>) -> Result<Regex> {
        let mut source = Vec::new();
        for part in &self.parts {
            match part {
                Part::Written(bytes) => source.extend_from_slice(bytes),
                Part::Substituted(operand) => push_literal(&mut source, &take(operand)?.to_bytes()),
            }
        }
        if let Some(last) = self.last.lock().as_ref().filter(|it| it.source().as_bytes() == source)
        {
            return Ok(last.clone());
        }
        let regex = Regex::new(&source)?;
        *self.last.lock() = Some(regex.clone()).filter(|it| it.weight() <= MAX_CACHED_REGEX_BYTES);
        Ok(regex)
    }
}

/// Escapes the wildcard characters in a path, or in each path of a list.
pub(super) fn without_wildcards(value: &Value) -> Result<Value> {
    if let Value::List(paths) = value {
        return List::try_of(paths.iter().map(without_wildcards)).map(Value::List);
    }
    let mut escaped = Vec::new();
    for &byte in value.to_bytes().iter() {
        match byte {
            b'*' | b'?' | b'[' | b']' => escaped.extend([b'[', byte, b']']),
            _ => escaped.push(byte),
        }
    }
    check_size(escaped.len())?;
    Ok(escaped.into())
}
