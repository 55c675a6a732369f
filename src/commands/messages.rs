//! Commands that use the slaves' public ports.

use crate::base::fault::{Fault, Result};
use crate::lang::{Flow, Param};
use crate::slave::{Abroad, Args, Command, Deed, Errand, QueueEnd, Spelt, Wpi};

pub(super) fn commands() -> Vec<Command> {
    let message = || [Param::value("name"), Param::value("text")];
    vec![
        Command::waiting("Tell", tell)
            .flow(Flow::Tell)
            .params([Param::value("name"), Param::time("TIME"), Param::command("COMMAND")])
            .help(
                "Substitutes in the command here, and runs it in that slave. What it prints, and its `RESULT` or \
                 failure, come back. At the time-out it is withdrawn or aborted. Here and in `Post`, `Push`, \
                 `Launch`, `Join` and `Stop`, a slave on another host of the fleet is `host/name`.",
            ),
        Command::immediate("Post", |wpi, args| deliver(wpi, &args, QueueEnd::Back))
            .except(is_abroad, post_abroad)
            .params(message())
            .help("Puts a value at the back of that slave's queue."),
        Command::immediate("Push", |wpi, args| deliver(wpi, &args, QueueEnd::Front))
            .except(is_abroad, push_abroad)
            .params(message())
            .help("Puts a value at the front of that slave's queue."),
        Command::waiting("Pull", pull)
            .params([Param::variable("name"), Param::time("TIME").optional()])
            .help("Waits, idle, for a message, and takes it from the queue. `peek()` and `queued()` only look."),
        Command::in_turn("OnMessage", |wpi, args| wpi.on_message(args.label(0)?.clone()))
            .params([Param::label("target")])
            .help(
                "For the rest of the scope, a message that comes during `Gets` or `Expect` is passed to this \
                 subroutine as `$(1)`, and the wait goes on.",
            ),
    ]
}

async fn tell(wpi: &mut Wpi, args: Args) -> Result<()> {
    if let Some(slave) = Abroad::parse(&args.bytes(0)) {
        let time = args.time(1)?;
        let order = Spelt::of(args.into_order()?, wpi.runtime().table());
        return wpi
            .abroad(slave, Deed::Tell(order, time))
            .await
            .map(|result| wpi.set_result(result));
    }
    let (slave, time) = (wpi.findslave(&args.string(0))?, args.time(1)?);
    let answer = wpi.tell(&slave, Errand::Order(args.into_order()?), time).await?;
    let answer = answer.ok_or_else(|| slave.too_slow(time))?;
    wpi.print(&answer.output)?;
    if let Some(failure) = answer.failure {
        return Err(failure);
    }
    wpi.set_result(answer.result().cloned());
    Ok(())
}

fn deliver(wpi: &Wpi, args: &Args, end: QueueEnd) -> Result<()> {
    if is_abroad(args) {
        return Err(Fault::Script
            .because("a told command cannot wait for another host: post to it directly"));
    }
    wpi.findslave(&args.string(0))?.deliver(args.value(1).clone(), end)
}

fn is_abroad(args: &Args) -> bool {
    Abroad::parse(&args.bytes(0)).is_some()
}

async fn post_abroad(wpi: &mut Wpi, args: Args) -> Result<()> {
    deliver_abroad(wpi, args, QueueEnd::Back).await
}

async fn push_abroad(wpi: &mut Wpi, args: Args) -> Result<()> {
    deliver_abroad(wpi, args, QueueEnd::Front).await
}

async fn deliver_abroad(wpi: &mut Wpi, args: Args, end: QueueEnd) -> Result<()> {
    match Abroad::parse(&args.bytes(0)) {
        Some(slave) => wpi.abroad(slave, Deed::Post(args.value(1).clone(), end)).await.map(drop),
        None => deliver(wpi, &args, end),
    }
}

async fn pull(wpi: &mut Wpi, args: Args) -> Result<()> {
    let time = args.time(1)?;
    let deadline = time.deadline();
    wpi.idle_for(|wpi| deadline.bound(wpi.message_arrived())).await?;
    let message =
        wpi.pull().ok_or_else(|| Fault::Timeout.because(format!("waited {time} for a message")))?;
    wpi.assign(args.variable(0)?, message)
}
