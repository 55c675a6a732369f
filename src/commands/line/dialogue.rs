//! Commands that send text and wait for it.

use super::match_wait::{AbortOn, Messages, abort_patterns, await_match};
use crate::base::fault::Result;
use crate::base::time::{Deadline, Time};
use crate::lang::{Builtin, List, Param, Value};
use crate::line::{LINE_ENDS, Match};
use crate::pattern::Pattern;
use crate::slave::{Args, Command, Wpi};

/// The default timeout of `Quiet`.
const QUIET_TIME: Time = Time::seconds(30);

pub(super) fn commands() -> Vec<Command> {
    let (text, time) = (|| Param::value("text"), || Param::time("TIME"));
    let (name, patterns) = (|| Param::variable("name"), || Param::pattern("PATTERN").repeated());
    vec![
        Command::waiting("Send", send)
            .params([text()])
            .writes_line()
            .help("Sends exactly these bytes, with the port's pacing."),
        Command::waiting("SendLine", send_line)
            .params([text().optional()])
            .writes_line()
            .help("Sends the text and the port's `newline`."),
        Command::waiting("Expect", expect).params([time(), patterns()]).help(
            "Waits for one of the patterns. A pattern is text, a regular expression, or a \
                 list of those. The match that ends first wins, and a tie goes to the pattern \
                 listed first. It sets `WHICH` (counted from 1), `MATCH`, `BEFORE`, the list \
                 `GROUPS`, and a variable for each named group. Input after the match stays \
                 unread, and a timeout consumes nothing.",
        ),
        Command::in_turn("AbortOn", abort_on).params([patterns()]).help(
            "For the rest of the scope, any wait on the current line that sees one of the patterns \
             consumes it and fails, with the whole line of text in its message. No filter hides anything from these \
             patterns. They do not apply to transfers or `SRead`.",
        ),
        Command::waiting("SendUntil", send_until)
            .params([time(), Param::time("EVERY"), text(), patterns()])
            .writes_line()
            .help("Sends the text at intervals of EVERY until a pattern matches, as in `Expect`."),
        Command::waiting("Quiet", quiet).params([Param::time("GAP"), time().optional()]).help(
            "Discards input until the line has been silent for GAP. It times out after TIME, \
                 which is 30 s by default.",
        ),
        Command::waiting("ReadLine", read_line)
            .params([name(), time()])
            .help("Reads a line, without its CR, LF or CRLF. One of over 1 MiB is an error."),
        Command::waiting("Query", query)
            .params([name(), time(), text()])
            .options([Param::value("newline")])
            .writes_line()
            .help(
                "Discards stale input, sends the text as a line, and reads one line of reply, \
                 skipping an echo and blank lines. After an earlier timeout, it first waits for \
                 the late reply and discards that. `newline=` replaces the port's line ending.",
            ),
    ]
}

/// Converts the parameters from `first` onwards to patterns.
fn patterns(args: &Args, first: usize) -> Vec<Pattern> {
    patterns_of(args.rest(first))
}

/// Converts values to patterns. A list stands for its items.
pub(in crate::commands) fn patterns_of<'a>(
    values: impl IntoIterator<Item = &'a Value>,
) -> Vec<Pattern> {
    let items = values.into_iter().flat_map(Value::as_items);
    let pattern = |value: &Value| match value {
        Value::Regex(regex) => Pattern::Regex(regex.clone()),
        _ => Pattern::literal(value.to_bytes()),
    };
    items.map(pattern).collect()
}

pub(super) fn set_match(wpi: &mut Wpi, patterns: &[Pattern], found: Match) -> Result<()> {
    let groups = List::of(found.groups.into_iter().map(Option::unwrap_or_default))?;
    if let Some(Pattern::Regex(regex)) = patterns.get(found.pattern) {
        for (name, text) in regex.groups().zip(groups.iter()) {
            name.map_or(Ok(()), |name| wpi.setvar(name, text.clone()))?;
        }
    }
    wpi.set_builtin(Builtin::Which, found.pattern + 1);
    wpi.set_builtin(Builtin::Match, found.text);
    wpi.set_builtin(Builtin::Before, found.before);
    wpi.set_builtin(Builtin::Groups, groups);
    Ok(())
}

async fn send(wpi: &mut Wpi, args: Args) -> Result<()> {
    let line = wpi.line().await?;
    wpi.wait(line.send(&args.bytes(0))).await?
}

async fn send_line(wpi: &mut Wpi, args: Args) -> Result<()> {
    let line = wpi.line().await?;
    wpi.wait(line.send_line(&args.bytes(0))).await?
}

async fn expect(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (time, patterns) = (args.time(0)?, patterns(&args, 1));
    let mut deadline = deadline_once_open(wpi, time).await?;
    let (line, found) = await_match(wpi, &patterns, &mut deadline, Messages::Served).await?;
    let found = found.ok_or_else(|| line.timed_out(time, &line.describe(&patterns)))?;
    set_match(wpi, &patterns, found)
}

fn abort_on(wpi: &mut Wpi, args: Args) -> Result<()> {
    let patterns = patterns(&args, 0);
    let weight = patterns.iter().map(Pattern::weight).sum();
    wpi.hold_charged(weight, AbortOn { line: wpi.lines.current_id(), patterns })
}

async fn send_until(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (time, every, text) = (args.time(0)?, args.time(1)?, args.bytes(2));
    let (patterns, abort_on) = (patterns(&args, 3), abort_patterns(wpi));
    let line = wpi.line().await?;
    let found = wpi.wait(line.send_until((&text, every), &patterns, &abort_on, time)).await??;
    set_match(wpi, &patterns, found)
}

async fn quiet(wpi: &mut Wpi, args: Args) -> Result<()> {
    let gap = args.time(0)?.duration().ok_or_else(|| args.value(0).is_not("a finite gap"))?;
    let (time, abort_on) = (args.time_or(1, QUIET_TIME)?, abort_patterns(wpi));
    let line = wpi.line().await?;
    wpi.wait(line.quiet(gap, &abort_on, time)).await?
}

async fn read_line(wpi: &mut Wpi, args: Args) -> Result<()> {
    let time = args.time(1)?;
    let mut deadline = deadline_once_open(wpi, time).await?;
    loop {
        let (line, end) = await_match(wpi, &*LINE_ENDS, &mut deadline, Messages::Queued).await?;
        let end = end.ok_or_else(|| line.timed_out(time, "a line"))?;
        if let Some(text) = line.line_before(end)? {
            wpi.assign(args.variable(0)?, text)?;
            return match line.expects_line_feed() {
                true => Box::pin(wpi.wait(line.await_line_feed())).await,
                false => Ok(()),
            };
        }
    }
}

/// Opens the port, so that the wait for it does not count against `time`.
async fn deadline_once_open(wpi: &mut Wpi, time: Time) -> Result<Deadline> {
    wpi.line().await.map(|_| time.deadline())
}

async fn query(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (time, abort_on) = (args.time(1)?, abort_patterns(wpi));
    let line = wpi.line().await?;
    let newline = args.option("newline").map(Value::to_bytes);
    let query = [&args.bytes(2), newline.as_deref().unwrap_or(&line.config().newline)].concat();
    let reply = wpi.wait(line.query(&query, &abort_on, time)).await??;
    wpi.assign(args.variable(0)?, reply)
}
