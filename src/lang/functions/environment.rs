//! Functions that read the script's environment.

use jiff::Timestamp;
use jiff::fmt::strtime;
use jiff::tz::TimeZone;

use super::{HostFunction, Topic, host_function, plain, text_of};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::lang::Value;

#[rustfmt::skip]
pub(super) const TOPIC: Topic = Topic { title: "The environment", functions: &[
    plain("now", "[format]", now,
        "The seconds since 1970, or the local time in a strftime format: `now('%F %T')`."),
    plain("date", "seconds, format", date, "A time in seconds since 1970, formatted as by `now`."),
    host_function("elapsed", "", HostFunction::Elapsed,
        "The seconds since this slave started, by a monotonic clock."),
    host_function("env", "name", HostFunction::Env, "An environment variable. `??` gives it a default."),
    host_function("secret", "name", HostFunction::Secret,
        "A secret from the configuration. It is hidden in logs, transcripts and messages."),
    host_function("global", "name", HostFunction::Global, "What `SetGlobal` stored. `??` gives it a default."),
    host_function("exists", "path", HostFunction::Exists, "Whether there is such a file or folder."),
    host_function("absolute_path", "path", HostFunction::AbsolutePath,
        "The path, starting at the root folder. The file need not exist."),
    host_function("tempfile", "", HostFunction::Tempfile,
        "The path of a new, empty file, which is deleted when the current scope ends."),
    host_function("queued", "", HostFunction::Queued, "The number of messages in this slave's mailbox."),
    host_function("peek", "", HostFunction::Peek, "The message that `Pull` would take."),
    host_function("signal", "name", HostFunction::Signal, "Whether `cd`, `cts`, `dsr` or `ri` is on."),
    host_function("state_dir", "", HostFunction::StateDir,
        "The path of the state folder, which may not exist yet."),
    host_function("unread", "", HostFunction::Unread,
        "The last 4 KiB of the line's unread input, unfiltered. Nothing is consumed."),
    host_function("screen", "[part]", HostFunction::Screen,
        "What a terminal would show after all input so far, with LF between the rows. \
        `screen('highlighted')` is just the text in reverse video or on white. Nothing is consumed."),
    host_function("replay_sends", "text", HostFunction::ReplaySends,
        "Whether the line is a replay in which this text was sent next. A library that has changed \
        can use it to keep older recordings working."),
]};

const MAX_TIME_FORMAT: usize = 1024;

fn now(arguments: &[&Value]) -> Result<Value> {
    match arguments.first() {
        Some(format) => format_time(Timestamp::now(), format),
        None => Ok(Timestamp::now().as_second().into()),
    }
}

fn date(arguments: &[&Value]) -> Result<Value> {
    let moment = Timestamp::from_second(arguments[0].to_real()?.floor() as i64)
        .map_err(|_| arguments[0].is_not("a moment in seconds since 1970"))?;
    format_time(moment, arguments[1])
}

fn format_time(moment: Timestamp, format: &Value) -> Result<Value> {
    let template = text_of(format)?;
    if template.len() > MAX_TIME_FORMAT {
        return Err(format.is_not(&format!("a time format of up to {MAX_TIME_FORMAT} bytes")));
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
    fn the_time_is_a_number_or_is_formatted() {
        let before = Timestamp::now().as_second();
        let now = call("now", &[]).unwrap().to_int().unwrap();
        assert!((before..=Timestamp::now().as_second()).contains(&now));
        check(&[(r#"date(1000000000, "%Y-%m %s")"#, "2001-09 1000000000")]);
        assert_eq!(call("now", &["%".into()]).unwrap_err().fault(), Fault::Script);
    }
}
