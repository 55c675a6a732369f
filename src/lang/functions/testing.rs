//! Calls functions by name, for their tests.

use super::{Body, Value, named};
use crate::base::fault::Result;
use crate::pattern::Regex;

pub fn regex(source: &str) -> Value {
    Value::Regex(Regex::new(source.as_bytes()).unwrap())
}

pub fn call(name: &str, arguments: &[Value]) -> Result<Value> {
    let function = named(name).unwrap();
    assert!(function.arity.contains(&arguments.len()), "{name} takes {:?}", function.arity);
    let Body::Plain(body) = function.body else { panic!("{name} needs a slave") };
    body(&arguments.iter().collect::<Vec<_>>())
}

/// Checks calls such as `find("abc", "re:b+")` against their result as text, or their fault and
/// message. The arguments are JSON, and `re:` marks a regular expression.
#[track_caller]
pub fn check(cases: &[(&str, &str)]) {
    for (written, expected) in cases {
        let (name, arguments) = written.strip_suffix(')').unwrap().split_once('(').unwrap();
        let arguments: Vec<serde_json::Value> =
            serde_json::from_str(&format!("[{arguments}]")).unwrap();
        let arguments: Vec<Value> = arguments
            .iter()
            .map(|json| match json.as_str().and_then(|text| text.strip_prefix("re:")) {
                Some(source) => regex(source),
                None => Value::from_json(json).unwrap(),
            })
            .collect();
        let outcome = match call(name, &arguments) {
            Ok(value) => value.to_string_lossy(),
            Err(failure) => format!("{}: {failure}", failure.fault()),
        };
        assert_eq!(outcome, *expected, "{written}");
    }
}
