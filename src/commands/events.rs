//! A slave's timers, and `WaitEvent`.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::Instant;

use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::base::time::Deadline;
use crate::lang::{Builtin, Param, Value};
use crate::line::Line;
use crate::slave::{Args, Command, Wpi};

const MAX_TIMERS: usize = 1_000;

pub(super) fn commands() -> Vec<Command> {
    let name = || Param::value("name");
    vec![
        Command::immediate("Timer", set_timer)
            .params([name(), Param::time("TIME")])
            .options([Param::value("repeat")])
            .help(
                "Starts or restarts a timer for `WaitEvent`. With `repeat=TRUE` it fires at a \
                 fixed rate without drift, and ticks that the script misses count as one.",
            ),
        Command::immediate("CancelTimer", cancel_timer)
            .params([name()])
            .help("Stops a timer, if it is running."),
        Command::waiting("WaitEvent", wait_event).params([Param::time("TIME").optional()]).help(
            "Waits as an idle slave, and sets `EVENT` to the first of these that applies: \
                 `MESSAGE`, `TIMER` (with the timer's name in `TIMER`), `INPUT` or `TIMEOUT`. It \
                 does not consume the message or the input.",
        ),
    ]
}

#[derive(Default)]
struct Timers(BTreeMap<Name, Timer>);

struct Timer {
    due: Deadline,
    period: Option<Duration>,
}

impl Timers {
    fn next_due(&self) -> Deadline {
        self.0.values().map(|timer| timer.due).min().unwrap_or_default()
    }

    /// Returns the name of the timer that has been due longest, and removes or reschedules it.
    fn take_due(&mut self) -> Option<Name> {
        let (name, timer) = self.0.iter_mut().min_by_key(|(_, timer)| timer.due)?;
        let (name, Deadline::At(due)) = (name.clone(), timer.due) else { return None };
        let now = Instant::now();
        let late = now.checked_duration_since(due)?;
        match timer.period {
            Some(period) => {
                let into_period =
                    Duration::from_nanos_u128(late.as_nanos() % period.as_nanos().max(1));
                timer.due = Deadline::At(now + (period - into_period));
            }
            None => drop(self.0.remove(&name)),
        }
        Some(name)
    }
}

fn set_timer(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (name, time) = (Name::checked(&args.string(0))?, args.time(1)?);
    let period = time.duration().filter(|_| args.option("repeat").is_some_and(Value::is_true));
    let Timers(timers) = wpi.state();
    if timers.len() >= MAX_TIMERS && !timers.contains_key(&name) {
        return Err(Fault::Script.because(format!("a slave may have at most {MAX_TIMERS} timers")));
    }
    timers.insert(name, Timer { due: time.deadline(), period });
    Ok(())
}

fn cancel_timer(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.state::<Timers>().0.remove(&Name::new(&args.string(0)));
    Ok(())
}

async fn wait_event(wpi: &mut Wpi, args: Args) -> Result<()> {
    let deadline = args.time(0)?.deadline();
    let event = loop {
        let line = wpi.line_to_watch().await?;
        let (message, alarm) = (wpi.message_arrived(), wpi.state::<Timers>().next_due());
        let next_event = wait_for_event(message, line.as_ref(), alarm.min(deadline));
        // A request may set a timer at any moment, so start again after every request.
        let Some(has_input) = wpi.idle_until_request(next_event).await?.transpose()? else {
            continue;
        };
        if wpi.publicport().queued() > 0 {
            break "MESSAGE";
        } else if let Some(name) = wpi.state::<Timers>().take_due() {
            wpi.set_builtin(Builtin::Timer, name.as_str());
            break "TIMER";
        } else if has_input {
            break "INPUT";
        } else if deadline.has_passed() {
            break "TIMEOUT";
        }
    };
    wpi.set_builtin(Builtin::Event, event);
    Ok(())
}

/// Waits for a message, input or the deadline, and returns whether it was input.
async fn wait_for_event(
    message: impl Future<Output = ()>,
    line: Option<&Line>,
    alarm: Deadline,
) -> Result<bool> {
    tokio::select! {
        biased;
        () = message => Ok(false),
        Some(ready) = futures_util::future::OptionFuture::from(line.map(Line::input_ready)) => ready.map(|()| true),
        () = alarm.passed() => Ok(false),
    }
}
