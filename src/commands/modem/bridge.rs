//! The `Bridge` command, which joins the current line to another port.

use std::pin::pin;
use std::time::Duration;

use futures_util::future::{Either, select};
use tokio::time::{Instant, sleep};

use super::relay::{GuardedOutput, is_modem_call, receive};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::time::Time;
use crate::lang::Value;
use crate::line::{Call, Line};
use crate::modem::{Modem, SimCard};
use crate::slave::{Args, Wpi};
use crate::transport::TerminalInfo;

const DEFAULT_IDLE: Time = Time::seconds(600);
const CONNECT_TIME: Time = Time::seconds(15);
/// How long the other port has to take the last input of a caller who has left.
const LAST_INPUT_TIME: Duration = Duration::from_secs(5);
/// The limit of RFC 1091.
const MAX_TERMINAL_TYPE: usize = 40;
const MAX_LOCATION: usize = 256;

pub(super) async fn bridge(wpi: &mut Wpi, args: Args) -> Result<()> {
    let idle = args.option("idle").map_or(Ok(DEFAULT_IDLE), Value::to_time)?;
    let caller = wpi.line().await?;
    let (port, terminal) = (args.string(0), terminal_info(&args, &caller)?);
    let mut mode = wpi.wait(caller.bridge_mode()).await??;
    if let Some(outcome) = mode.replayed_outcome() {
        return outcome;
    }
    let outcome = join_to_port(wpi, &caller, &port, terminal, idle).await;
    mode.summarise("bridge", outcome.is_ok());
    outcome
}

async fn join_to_port(
    wpi: &mut Wpi,
    caller: &Line,
    port: &str,
    terminal: TerminalInfo,
    idle: Time,
) -> Result<()> {
    if let Some(own) = wpi.open_line_for(port) {
        if own.is_same(caller) {
            return Err(Fault::Script.because("a line cannot be bridged to itself"));
        }
        return wpi.wait(join(caller, &own, idle)).await?;
    }
    wpi.check_allowed("Open")?;
    let other = wpi.open_temporary_line("bridge", port).await?;
    let joined = async {
        // A port that is kept open is connected already.
        if let Some(calls) = other.calls().filter(|_| !other.config().keep_open) {
            calls.describe_terminal(terminal);
            let dialled = Modem::on(&other, &[], &SimCard::default()).dial(b"", CONNECT_TIME).await;
            dialled.map_err(|failure| match failure.fault() {
                Fault::Timeout => Fault::NoConnect
                    .because(format!("{} did not answer in {CONNECT_TIME}", other.config().name)),
                _ => failure,
            })?;
        }
        join(caller, &other, idle).await
    };
    let outcome = wpi.wait(joined).await.flatten();
    let has_ended = other.is_lost() || other.call() == Call::Dropped;
    match wpi.wait_uninterruptibly(other.release()).await {
        Err(failure) if !has_ended && outcome.is_ok() => Err(failure),
        Err(failure) if !has_ended => outcome.inspect_err(|_| tracing::warn!("{failure}")),
        _ => outcome,
    }
}

/// Relays data both ways. It succeeds if `other` is the first to end.
async fn join(caller: &Line, other: &Line, idle: Time) -> Result<()> {
    let mut mode = other.bridge_mode().await?;
    mode.summarise("bridge", true);
    let caller_gone = async {
        let failure = caller.ended().await;
        sleep(LAST_INPUT_TIME).await;
        tracing::warn!("{} did not take the caller's last input", other.config().name);
        failure
    };
    tokio::select! {
        biased;
        outcome = relay(caller, other) => outcome,
        failure = caller_gone => Err(failure),
        () = silence(caller, other, idle) => {
            Err(Fault::Timeout.because(format!("no data crossed the bridge for {idle}")))
        }
    }
}

/// Which end of a one-way copy has stopped it.
enum Stop {
    Source(Failure),
    Destination(Failure),
}

async fn relay(caller: &Line, other: &Line) -> Result<()> {
    let closed = |failure: Failure| if has_left(&failure) { Ok(()) } else { Err(failure) };
    // A side that has left takes no more data, but what it sent before must still be delivered.
    match select(pin!(copy(caller, other)), pin!(copy(other, caller))).await {
        Either::Left((Stop::Destination(failure), rest)) if has_left(&failure) => {
            match rest.await {
                Stop::Source(failure) => closed(failure),
                Stop::Destination(failure) => Err(failure),
            }
        }
        Either::Right((Stop::Destination(failure), rest)) if has_left(&failure) => {
            rest.await;
            Err(failure)
        }
        Either::Right((Stop::Source(failure), _)) => closed(failure),
        Either::Left((Stop::Source(failure) | Stop::Destination(failure), _))
        | Either::Right((Stop::Destination(failure), _)) => Err(failure),
    }
}

fn has_left(failure: &Failure) -> bool {
    matches!(failure.fault(), Fault::NoCarrier | Fault::Lost)
}

async fn copy(from: &Line, to: &Line) -> Stop {
    let mut output = GuardedOutput::new(to, is_modem_call(to));
    loop {
        let sent = match receive(from, output.escape_due(), <[u8]>::len).await {
            Ok(Some(data)) => output.send(&data).await,
            Ok(None) => output.break_escape().await,
            Err(failure) => {
                return output
                    .break_escape()
                    .await
                    .map_or_else(Stop::Destination, |()| Stop::Source(failure));
            }
        };
        if let Err(failure) = sent {
            return Stop::Destination(failure);
        }
        tokio::task::coop::consume_budget().await;
    }
}

/// Waits until neither line has taken any output for `idle`. Counting output rather than input
/// means that a slow caller is not idle while a long piece is being sent.
async fn silence(caller: &Line, other: &Line, idle: Time) {
    let Some(idle) = idle.duration() else { return std::future::pending().await };
    let count = || caller.sent_count() + other.sent_count();
    let (mut last, mut since) = (count(), Instant::now());
    while since.elapsed() < idle {
        sleep((idle / 20).min(Duration::from_secs(1))).await;
        if count() != last {
            (last, since) = (count(), Instant::now());
        }
    }
}

fn terminal_info(args: &Args, caller: &Line) -> Result<TerminalInfo> {
    let given = |key| args.option(key).filter(|value| !value.to_bytes().is_empty());
    let text = |key, max: usize| {
        let value = given(key).map(|value| match value.to_string_lossy() {
            text if text.chars().count() > max => {
                Err(value.is_not(&format!("a `{key}` of up to {max} characters")))
            }
            text => Ok(text.replace(|c| !matches!(c, ' '..='~'), "?")),
        });
        value.transpose()
    };
    let speed = given("speed").map(|speed| speed.to_int_in(1.., "a rate in bits per second"));
    Ok(TerminalInfo {
        kind: text("terminal", MAX_TERMINAL_TYPE)?,
        speed: speed.transpose()?,
        location: text("location", MAX_LOCATION)?,
        is_on_modem: is_modem_call(caller),
    })
}
