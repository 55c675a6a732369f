//! The commands that start and end calls.

use std::time::Duration;

use super::channel::Channel;
use super::record::Attempt;
use crate::base::fault::Result;
use crate::base::time::{Deadline, Time};
use crate::lang::{Builtin, Value};
use crate::line::Line;
use crate::modem::{RingOutcome, Rings};
use crate::slave::{Args, Wpi};

const CONNECT_TIME: Time = Time::seconds(90);
/// An analogue line's caller ID arrives between the first ring and the second.
const RINGS: u32 = 2;
/// A cellular modem's caller ID follows each ring within this time.
const ID_WAIT: Duration = Duration::from_millis(250);
/// After this long, a call that has not rung again is forgotten.
const MAX_ID_WAIT: Duration = Duration::from_secs(9);

pub(super) async fn dial(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (number, time) = (args.bytes(0), args.time_or(1, CONNECT_TIME)?);
    let channel = Channel::open(wpi).await?;
    wpi.set_builtin(Builtin::Caller, "");
    wpi.set_builtin(Builtin::CallerName, "");
    let attempt = Attempt::outbound(wpi, &number);
    let dialled = wpi.wait(channel.modem().dial(&number, time)).await;
    attempt.finish(wpi, &channel.line, dialled.flatten())
}

pub(super) async fn wait_ring(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (time, count) = (args.time(0)?, args.option("rings").map_or(Ok(RINGS), ring_count)?);
    let id_wait = match args.option("id_wait") {
        Some(time) => time.to_time()?.duration().unwrap_or(MAX_ID_WAIT).min(MAX_ID_WAIT),
        None if count == 1 => ID_WAIT,
        None => Duration::ZERO,
    };
    let (rings, deadline) = (Rings { count, id_wait }, time.deadline());
    loop {
        // Get the line again each time, because a request may have closed it.
        let channel = Channel::open(wpi).await?;
        wpi.wait(channel.modem().clear()).await??;
        let timed_out = || channel.line.timed_out(time, "a call");
        let Some(outcome) = wpi.idle(channel.modem().wait_ring(rings, deadline)).await? else {
            continue;
        };
        match outcome?.ok_or_else(timed_out)? {
            RingOutcome::Wanted => lend(wpi, &channel, deadline).await?.ok_or_else(timed_out)?,
            RingOutcome::Ring => {
                set_caller(wpi, &channel.line);
                return Ok(());
            }
        }
    }
}

/// Sets the caller's variables, and returns the number.
fn set_caller(wpi: &mut Wpi, line: &Line) -> String {
    let call = &line.modem_state().incoming;
    wpi.set_builtin(Builtin::Caller, call.number());
    wpi.set_builtin(Builtin::CallerName, call.name());
    call.number().to_owned()
}

/// Lends the port to another slave. Returns `None` if it was still lent at the deadline.
async fn lend(wpi: &mut Wpi, channel: &Channel, deadline: Deadline) -> Result<Option<()>> {
    let port = &channel.line.config().name;
    tracing::info!("lending {port}");
    wpi.publish_block_reason(Some(format!("{port} is lent to another slave")));
    let back = wpi.wait(deadline.timeout(channel.modem().lend())).await;
    wpi.publish_block_reason(None);
    back?.transpose()
}

pub(super) fn ring_count(value: &Value) -> Result<u32> {
    value.to_int_in(1.., "a count of rings, from 1")
}

pub(super) async fn answer(wpi: &mut Wpi, args: Args) -> Result<()> {
    let time = args.time_or(0, CONNECT_TIME)?;
    let channel = Channel::open(wpi).await?;
    let mut attempt = Attempt::inbound(wpi);
    let is_raw = args.option("raw").is_some_and(Value::is_true);
    let answered = wpi.wait(channel.modem().answer(time, is_raw)).await;
    attempt.identify(&set_caller(wpi, &channel.line));
    attempt.finish(wpi, &channel.line, answered.flatten())
}

pub(super) async fn hang_up(wpi: &mut Wpi, _: Args) -> Result<()> {
    // A lost port has no call any more, and a clean-up must not wait for the port to return.
    if wpi.lines.current().has_lost_line() {
        return Ok(());
    }
    let channel = Channel::open(wpi).await?;
    wpi.wait(channel.modem().hang_up()).await?
}

pub(super) fn allow_raw(wpi: &mut Wpi, _: Args) -> Result<()> {
    if let Some(calls) = wpi.lines.current().open_line().and_then(|line| line.calls()) {
        calls.allow_raw();
    }
    Ok(())
}
