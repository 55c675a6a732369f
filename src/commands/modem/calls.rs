//! The commands that talk to a modem, and that start and end calls.

use super::record::Attempt;
use crate::base::fault::Result;
use crate::base::time::{Deadline, Time};
use crate::commands::line::abort_patterns;
use crate::lang::{Builtin, List, Value};
use crate::line::Line;
use crate::modem::{Modem, RingOutcome};
use crate::slave::{Args, Wpi};

const CONNECT_TIME: Time = Time::seconds(90);
/// Caller ID arrives between the first ring and the second.
const RINGS: u32 = 2;

pub(super) async fn modem(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (time, command) = (args.time(0)?, args.bytes(1));
    let (line, abort_on) = (wpi.line().await?, abort_patterns(wpi));
    wpi.set_builtin(Builtin::Response, List::new());
    let response = wpi.wait(Modem::on(&line, &abort_on).command(&command, time)).await??;
    wpi.set_builtin(Builtin::Response, List::of(response.lines.into_iter().map(Value::from))?);
    response.outcome
}

pub(super) async fn init(wpi: &mut Wpi, _: Args) -> Result<()> {
    let line = wpi.line().await?;
    wpi.wait(Modem::on(&line, &[]).init()).await?
}

pub(super) async fn dial(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (number, time) = (args.bytes(0), args.time_or(1, CONNECT_TIME)?);
    let (line, abort_on) = (wpi.line().await?, abort_patterns(wpi));
    wpi.set_builtin(Builtin::Caller, "");
    let attempt = Attempt::outbound(wpi, &number);
    let dialled = wpi.wait(Modem::on(&line, &abort_on).dial(&number, time)).await;
    attempt.finish(wpi, &line, dialled.flatten())
}

pub(super) async fn wait_ring(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (time, rings) = (args.time(0)?, args.option("rings").map_or(Ok(RINGS), ring_count)?);
    let deadline = time.deadline();
    loop {
        // Get the line again each time, because a request may have closed it.
        let (line, abort_on) = (wpi.line().await?, abort_patterns(wpi));
        let modem = Modem::on(&line, &abort_on);
        wpi.wait(modem.clear()).await??;
        let timed_out = || line.timed_out(time, "a call");
        let Some(outcome) = wpi.idle(deadline.timeout(modem.wait_ring(rings))).await? else {
            continue;
        };
        match outcome.ok_or_else(timed_out)?? {
            RingOutcome::Wanted => lend(wpi, &line, deadline).await?.ok_or_else(timed_out)?,
            RingOutcome::Ring => {
                wpi.set_builtin(Builtin::Caller, modem.caller());
                return Ok(());
            }
        }
    }
}

/// Lends the port to another slave. Returns `None` if it was still lent at the deadline.
async fn lend(wpi: &mut Wpi, line: &Line, deadline: Deadline) -> Result<Option<()>> {
    tracing::info!("lending {}", line.config().name);
    wpi.publish_block_reason(Some(format!("{} is lent to another slave", line.config().name)));
    let back = wpi.wait(deadline.timeout(Modem::on(line, &[]).lend())).await;
    wpi.publish_block_reason(None);
    back?.transpose()
}

pub(super) fn ring_count(value: &Value) -> Result<u32> {
    value.to_int_in(1.., "a count of rings, from 1")
}

pub(super) async fn answer(wpi: &mut Wpi, args: Args) -> Result<()> {
    let time = args.time_or(0, CONNECT_TIME)?;
    let (line, abort_on) = (wpi.line().await?, abort_patterns(wpi));
    let modem = Modem::on(&line, &abort_on);
    let mut attempt = Attempt::inbound(wpi);
    let answered = wpi.wait(modem.answer(time)).await;
    attempt.identify(&modem.caller());
    wpi.set_builtin(Builtin::Caller, modem.caller());
    attempt.finish(wpi, &line, answered.flatten())
}

pub(super) async fn hang_up(wpi: &mut Wpi, _: Args) -> Result<()> {
    // A lost port has no call any more, and a clean-up must not wait for the port to return.
    if wpi.line_slot.has_lost_line() {
        return Ok(());
    }
    let line = wpi.line().await?;
    wpi.wait(Modem::on(&line, &[]).hang_up()).await?
}

pub(super) fn allow_raw(wpi: &mut Wpi, _: Args) -> Result<()> {
    if let Some(calls) = wpi.line_slot.open_line().and_then(|line| line.calls()) {
        calls.allow_raw();
    }
    Ok(())
}
