//! Commands that steer a script.
//!
//! In a script the compiler turns most of them into instructions. Their functions here run only
//! when they are told or deferred.

use crate::base::fault::{Fault, Result};
use crate::base::time::Time;
use crate::lang::{Flow, Param, Value};
use crate::slave::{Args, Command, Wpi, retry_count};

pub(super) fn commands() -> Vec<Command> {
    [jumps(), blocks(), failures()].into_iter().flatten().collect()
}

fn jumps() -> Vec<Command> {
    let target = || Param::label("target");
    let pair = || [Param::value("a"), Param::value("b")];
    let jump = |name, when_ok_is: Option<bool>| {
        Command::waiting_closure(name, move |wpi, args| {
            let is_taken = when_ok_is.is_none_or(|wanted| wanted == wpi.is_ok());
            Box::pin(async move { if is_taken { sub_jump(wpi, args).await } else { Ok(()) } })
        })
        .flow(Flow::Jump(when_ok_is))
        .params([target()])
    };
    vec![
        jump("Jump", None).help(
            "Goes on at `label` or `script!label`, and ends the scopes that it leaves. Told to a slave, it \
             acts as `SubJump`.",
        ),
        jump("TrueJump", Some(true)).help("Jumps if `OK` is true."),
        jump("FalseJump", Some(false)).help("Jumps if `OK` is false."),
        Command::immediate("Cmp", |wpi, args| compare(wpi, args.value(0) == args.value(1)))
            .params(pair())
            .help("Sets `OK` if the two are the same bytes."),
        Command::immediate("CmpI", |wpi, args| compare(wpi, args.bytes(0).eq_ignore_ascii_case(&args.bytes(1))))
            .params(pair())
            .help("Like `Cmp`, without regard to ASCII case."),
        Command::waiting("SubJump", sub_jump)
            .flow(Flow::SubJump)
            .params([target(), Param::value("arg").optional().repeated()])
            .help("Calls a subroutine, which finds its arguments in `$(1)`, `$(2)`... and the list `ARGS`."),
        Command::in_turn("Return", return_).flow(Flow::Return).params([Param::value("value").optional()]).help(
            "Ends the subroutine. Its caller finds the value, or else empty text, in `RESULT`. At the top it \
             ends the slave.",
        ),
    ]
}

fn blocks() -> Vec<Command> {
    let expr = || Param::expression("EXPR");
    let tries = Param::integer("COUNT").checked_by(|count| retry_count(count).map(drop));
    vec![
        Command::structure("If", Flow::If)
            .params([expr()])
            .help("Runs the lines up to `ElseIf`, `Else` or `End` if the expression is true. It is not a scope."),
        Command::structure("ElseIf", Flow::ElseIf).params([expr()]).help("Another branch of an `If`."),
        Command::structure("Else", Flow::Else).help("The last branch of an `If`."),
        Command::structure("While", Flow::While)
            .params([expr()])
            .help("Repeats the lines up to `End` while the expression is true. Each turn is a scope."),
        Command::structure("ForEach", Flow::ForEach)
            .params([Param::variable("name"), expr()])
            .help("Takes a turn for each item of a list, key of a map or number of a range (`1..10`)."),
        Command::structure("Break", Flow::Break).help("Leaves the innermost `While` or `ForEach`."),
        Command::structure("Continue", Flow::Continue).help("Goes on with that loop's next turn."),
        Command::structure("Block", Flow::Block).help("Makes the lines up to `End` a scope."),
        Command::structure("Retry", Flow::Retry).params([tries, Param::time("PAUSE").optional()]).help(
            "Runs the lines up to `End` again after a failure other than `SCRIPT` or `ABORTED`, COUNT times \
             in all. The last failure is passed on.",
        ),
        Command::structure("End", Flow::End).help("Ends an `If`, `While`, `ForEach`, `Block` or `Retry`."),
    ]
}

fn failures() -> Vec<Command> {
    let command = || Param::command("COMMAND");
    vec![
        Command::waiting("Try", try_).flow(Flow::Try).params([command()]).help(
            "Runs the command and goes on, whatever comes of it. A failure sets `OK` false, `RC`, `FAULT` and \
             `ERROR`. Success sets `OK` true and `RC` 0, and empties the other two. It does not catch a stop.",
        ),
        Command::in_turn("Defer", |wpi, args| wpi.defer(args.into_order()?)).flow(Flow::Defer).params([command()]).help(
            "Runs the command when this scope ends, however it ends, latest first, with its parameters as they \
             are now. It has 10 s of its own, free of `Deadline` and `AbortOn`. Its failure never hides an \
             earlier one, and it leaves the built-in variables as they were.",
        ),
        Command::in_turn("Deadline", |wpi, args| wpi.limit_scope(args.time(0)?)).params([Param::time("TIME")]).help(
            "The rest of this scope fails with `TIMEOUT` after that long. Only a `Try` or `Retry` outside the \
             scope catches that.",
        ),
        Command::waiting("Capture", capture)
            .flow(Flow::Capture)
            .params([Param::variable("name"), command()])
            .help("Puts what the command prints into a variable, even if it then fails."),
        Command::waiting("Sleep", sleep)
            .params([Param::time("TIME")])
            .help("Waits. In `Sleep forever` the slave is idle, and runs what it is told."),
        Command::in_turn("Fail", fail)
            .params([Param::value("text")])
            .options([Param::choice("fault", &Fault::NAMES)])
            .help("Fails with this message, and with `FAILED` unless another fault is named."),
        Command::in_turn("Exit", exit)
            .params([Param::integer("status").checked_by(|status| status_of(status).map(drop)).optional()])
            .help("Ends every scope and the slave, with a status from 0, the default, to 255."),
    ]
}

fn compare(wpi: &mut Wpi, equal: bool) -> Result<()> {
    wpi.set_ok(equal);
    Ok(())
}

async fn sub_jump(wpi: &mut Wpi, args: Args) -> Result<()> {
    let arguments: Vec<_> = args.rest(1).cloned().collect();
    let result = wpi.call(args.label(0)?, arguments).await?;
    wpi.set_result(result);
    Ok(())
}

fn return_(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.set_result(args.get(0).cloned());
    Ok(())
}

async fn try_(wpi: &mut Wpi, args: Args) -> Result<()> {
    match wpi.execute(args.into_order()?).await {
        Err(failure) if !wpi.may_catch(&failure) => return Err(failure),
        outcome => wpi.note_outcome(outcome.err().as_ref()),
    }
    Ok(())
}

async fn capture(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.capture(args.variable(0)?, args.into_order()?).await
}

async fn sleep(wpi: &mut Wpi, args: Args) -> Result<()> {
    match args.time(0)? {
        Time::Forever => wpi.idle_for(|_| std::future::pending()).await,
        time => wpi.sleep(time).await,
    }
}

fn fail(wpi: &mut Wpi, args: Args) -> Result<()> {
    let fault = args.option("fault").and_then(|name| Fault::named(&name.to_string_lossy()));
    Err(fault.unwrap_or(Fault::Failed).because(wpi.loggable(&args.bytes(0))))
}

fn exit(wpi: &mut Wpi, args: Args) -> Result<()> {
    Err(wpi.exit(args.get(0).map_or(Ok(0), status_of)?))
}

fn status_of(value: &Value) -> Result<u8> {
    value.to_int_in(.., "a status from 0 to 255")
}
