//! Functions that ask about the world outside the script.

use jiff::Timestamp;
use jiff::fmt::strtime;
use jiff::tz::TimeZone;

use super::{Ambient, Topic, ambient, plain, text_of};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::lang::Value;

#[rustfmt::skip]
pub(super) const TOPIC: Topic = Topic { title: "The surroundings", functions: &[
    plain("now", "[format]", now,
        "The seconds since 1970, or the local time as strftime spells it: `now('%F %T')`."),
    plain("date", "seconds, format", date, "Another moment, spelt in the same way."),
    ambient("elapsed", "", Ambient::Elapsed,
        "The seconds since this slave started, by a clock that is never set."),
    ambient("env", "name", Ambient::Env, "An environment variable. `??` gives it a default."),
    ambient("secret", "name", Ambient::Secret,
        "A secret from the configuration. It is hidden in logs, transcripts and messages."),
    ambient("global", "name", Ambient::Global, "What `SetGlobal` stored. `??` gives it a default."),
    ambient("exists", "path", Ambient::Exists, "Whether there is such a file or folder."),
    ambient("tempfile", "", Ambient::Tempfile,
        "The path of a new, empty file, which goes when this scope ends."),
    ambient("queued", "", Ambient::Queued, "How many messages wait in this slave's queue."),
    ambient("peek", "", Ambient::Peek, "The message that `Pull` would take."),
    ambient("signal", "name", Ambient::Signal, "Whether `cd`, `cts`, `dsr` or `ri` is on."),
]};

const LONGEST_TIME_FORMAT: usize = 1024;

fn now(arguments: &[Value]) -> Result<Value> {
    match arguments.first() {
        Some(format) => spell(Timestamp::now(), format),
        None => Ok(Timestamp::now().as_second().into()),
    }
}

fn date(arguments: &[Value]) -> Result<Value> {
    let moment = Timestamp::from_second(arguments[0].to_real()?.floor() as i64)
        .map_err(|_| arguments[0].is_not("a moment in seconds since 1970"))?;
    spell(moment, &arguments[1])
}

fn spell(moment: Timestamp, format: &Value) -> Result<Value> {
    let template = text_of(format)?;
    if template.len() > LONGEST_TIME_FORMAT {
        return Err(format.is_not(&format!("a time format of up to {LONGEST_TIME_FORMAT} bytes")));
    }
    strtime::format(&template, &moment.to_zoned_datetime(TimeZone::system()))
        .map(Value::from)
        .map_err(|error| {
            Fault::Script.because(format!("bad time format {}: {error}", quoted(&template)))
        })
}

#[cfg(test)]
mod tests {
    use super::super::testing::{call, check};
    use super::*;

    #[test]
    fn the_time_is_a_number_or_is_spelt() {
        let before = Timestamp::now().as_second();
        let told = call("now", &[]).unwrap().to_int().unwrap();
        assert!((before..=Timestamp::now().as_second()).contains(&told));
        check(&[(r#"date(1000000000, "%Y-%m %s")"#, "2001-09 1000000000")]);
        assert_eq!(call("now", &["%".into()]).unwrap_err().fault(), Fault::Script);
    }
}
