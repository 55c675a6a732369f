//! Commands for test cases.

use crate::base::escape::shortened;
use crate::base::fault::{Fault, Result};
use crate::lang::{Param, Value};
use crate::slave::{Args, Command, Wpi};

/// How much of each value a failed assertion shows, and how many values.
const VALUE_BYTES: usize = 400;
const MAX_VALUES: usize = 16;

pub(super) fn commands() -> Vec<Command> {
    let text = || Param::value("text").optional();
    vec![
        Command::in_turn("Assert", assert).params([Param::condition("EXPR"), text()]).help(
            "Fails with `FAILED` unless the expression is true. The message has the text, the \
             expression, and the values that it has compared.",
        ),
        Command::in_turn("Skip", skip).flow(crate::lang::Flow::Exit).params([text()]).help(
            "Ends a test case as skipped, for this reason. It is an `Exit` with status 77, which \
             other test runners also take for a skip.",
        ),
    ]
}

fn assert(wpi: &mut Wpi, args: Args) -> Result<()> {
    let Value::List(items) = args.value(0) else { return Ok(()) };
    let Some((source, explanation)) = items.split_first() else { return Ok(()) };
    let mut values = String::new();
    for pair in explanation.chunks(2).take(MAX_VALUES) {
        values += &pair[0].to_string_lossy();
        values.extend(pair.get(1).map(|value| as_literal(wpi, value)));
    }
    if explanation.len() > 2 * MAX_VALUES {
        values += "...";
    }
    let text = args.get(1).map_or("assertion failed".into(), |text| wpi.loggable(&text.to_bytes()));
    let source = wpi.loggable(&source.to_bytes());
    Err(Fault::Failed.because(format!("{text}: `{source}` is false: {values}")))
}

/// Writes a value as a script would. It masks before it shortens, because a truncated secret would
/// no longer be recognised.
fn as_literal(wpi: &Wpi, value: &Value) -> String {
    let text = shortened(&wpi.runtime().redactor().mask(&value.to_bytes()), VALUE_BYTES);
    match value {
        Value::Text(_) => format!("\"{text}\""),
        Value::Regex(_) => format!("re'{text}'"),
        _ => text,
    }
}

fn skip(wpi: &mut Wpi, args: Args) -> Result<()> {
    Err(wpi.skip(wpi.loggable(&args.bytes(0))))
}
