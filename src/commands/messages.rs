//! Commands that use the slaves' public ports.

use crate::base::fault::{Fault, Result};
use crate::lang::{Flow, Param};
use crate::slave::{
    Args, Command, MailboxEnd, RemoteRequest, RemoteSlave, Request, UnboundCommand, Wpi,
};

pub(super) fn commands() -> Vec<Command> {
    let message = || [Param::value("name"), Param::value("text")];
    vec![
        Command::waiting("Tell", tell)
            .flow(Flow::Tell)
            .params([Param::value("name"), Param::time("TIME"), Param::command("COMMAND")])
            .help(
                "Substitutes the command's parameters here, and runs it in the named slave. Its \
                 output, and its `RESULT` or error, come back. On a timeout the command is \
                 withdrawn, or aborted if it has started. In `Tell`, `Post`, `Push`, `Launch`, \
                 `Join` and `Stop`, write `host/name` for a slave on another host of the fleet.",
            ),
        Command::immediate("Post", |wpi, args| deliver(wpi, &args, MailboxEnd::Back))
            .waiting_when(is_remote, post_remote)
            .params(message())
            .help("Adds a value to the back of the named slave's mailbox."),
        Command::immediate("Push", |wpi, args| deliver(wpi, &args, MailboxEnd::Front))
            .waiting_when(is_remote, push_remote)
            .params(message())
            .help("Adds a value to the front of the named slave's mailbox."),
        Command::waiting("Pull", pull)
            .params([Param::variable("name"), Param::time("TIME").optional()])
            .help(
                "Waits as an idle slave for a message, and takes it from the mailbox. `peek()` \
                 and `queued()` inspect the mailbox without changing it.",
            ),
        Command::in_turn("OnMessage", |wpi, args| wpi.on_message(args.label(0)?.clone()))
            .params([Param::label("target")])
            .help(
                "For the rest of the scope, a message that arrives during `Gets` or `Expect` is \
                 passed to this subroutine as `$(1)`. The wait then continues.",
            ),
    ]
}

async fn tell(wpi: &mut Wpi, args: Args) -> Result<()> {
    if let Some(slave) = RemoteSlave::parse(&args.bytes(0)) {
        let time = args.time(1)?;
        let invocation = UnboundCommand::of(args.into_invocation()?, wpi.runtime().table());
        return wpi
            .remote_request(slave, RemoteRequest::Tell(invocation, time))
            .await
            .map(|result| wpi.set_result(result));
    }
    let (slave, time) = (wpi.findslave(&args.string(0))?, args.time(1)?);
    let response = wpi.tell(&slave, Request::Invocation(args.into_invocation()?), time).await?;
    let response = response.ok_or_else(|| slave.request_timed_out(time))?;
    wpi.print(&response.output)?;
    if let Some(failure) = response.failure {
        return Err(failure);
    }
    wpi.set_result(response.result().cloned());
    Ok(())
}

fn deliver(wpi: &Wpi, args: &Args, end: MailboxEnd) -> Result<()> {
    if is_remote(args) {
        return Err(Fault::Script.because(
            "a command from Tell cannot wait for another host: post to that host directly",
        ));
    }
    wpi.findslave(&args.string(0))?.deliver(args.value(1).clone(), end)
}

fn is_remote(args: &Args) -> bool {
    RemoteSlave::parse(&args.bytes(0)).is_some()
}

async fn post_remote(wpi: &mut Wpi, args: Args) -> Result<()> {
    deliver_remote(wpi, args, MailboxEnd::Back).await
}

async fn push_remote(wpi: &mut Wpi, args: Args) -> Result<()> {
    deliver_remote(wpi, args, MailboxEnd::Front).await
}

async fn deliver_remote(wpi: &mut Wpi, args: Args, end: MailboxEnd) -> Result<()> {
    match RemoteSlave::parse(&args.bytes(0)) {
        Some(slave) => wpi
            .remote_request(slave, RemoteRequest::Post(args.value(1).clone(), end))
            .await
            .map(drop),
        None => deliver(wpi, &args, end),
    }
}

async fn pull(wpi: &mut Wpi, args: Args) -> Result<()> {
    let time = args.time(1)?;
    let deadline = time.deadline();
    wpi.idle_for(|wpi| deadline.timeout(wpi.message_arrived())).await?;
    let message =
        wpi.pull().ok_or_else(|| Fault::Timeout.because(format!("waited {time} for a message")))?;
    wpi.assign(args.variable(0)?, message)
}
