//! Commands for control flow and error handling.
//!
//! In a script, the compiler turns most of them into instructions. The functions here run only for
//! a request or a `Defer`.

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
            "Continues at `label` or `script!label`, and ends the scopes that it leaves. When \
                 it is sent to a slave with `Tell`, it acts as `SubJump`.",
        ),
        jump("TrueJump", Some(true)).help("Jumps if `OK` is true."),
        jump("FalseJump", Some(false)).help("Jumps if `OK` is false."),
        Command::immediate("Cmp", |wpi, args| compare(wpi, args.value(0) == args.value(1)))
            .params(pair())
            .help("Sets `OK` to whether the two values are the same bytes."),
        Command::immediate("CmpI", |wpi, args| compare(wpi, args.bytes(0).eq_ignore_ascii_case(&args.bytes(1))))
            .params(pair())
            .help("Like `Cmp`, but ignores ASCII case."),
        Command::waiting("SubJump", sub_jump)
            .flow(Flow::SubJump)
            .params([target(), Param::value("arg").optional().repeated()])
            .help("Calls a subroutine, which finds its arguments in `$(1)`, `$(2)`... and the list `ARGS`."),
        Command::waiting("SubJumpTo", sub_jump_to)
            .params([Param::value("text"), Param::value("arg").optional().repeated()])
            .help(
                "Like `SubJump`, but the target is a value, such as a setting. It cannot be checked \
                 when the script is loaded, so never take it from a line. It is denied wherever \
                 `SubJump` is.",
            ),
        Command::in_turn("Return", return_).flow(Flow::Return).params([Param::value("value").optional()]).help(
            "Ends the subroutine. The caller finds the value, or empty text, in `RESULT`. At \
                 the top level it ends the slave.",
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
        Command::structure("ElseIf", Flow::ElseIf).params([expr()])
            .help("Another branch of an `If`. It may also be written `Else If`."),
        Command::structure("Else", Flow::Else).help("The last branch of an `If`."),
        Command::structure("While", Flow::While)
            .params([expr()])
            .help("Repeats the lines up to `End` while the expression is true. Each iteration is a \
                 scope."),
        Command::structure("ForEach", Flow::ForEach)
            .params([Param::variable("name"), expr()])
            .help("Runs the lines up to `End` for each item of a list, key of a map or number in a \
                 range (`1..10`)."),
        Command::structure("Break", Flow::Break).help("Leaves the innermost `While` or `ForEach`."),
        Command::structure("Continue", Flow::Continue).help("Starts the next iteration of the innermost `While` or `ForEach`."),
        Command::structure("Block", Flow::Block).help("Makes the lines up to `End` a scope."),
        Command::structure("Retry", Flow::Retry).params([tries, Param::time("PAUSE").optional()]).help(
            "Runs the lines up to `End`, and runs them again after any error other than \
                 `SCRIPT` or `ABORTED`. It makes at most COUNT attempts, and raises the last \
                 attempt's error.",
        ),
        Command::structure("End", Flow::End).help("Ends an `If`, `While`, `ForEach`, `Block` or `Retry`."),
    ]
}

fn failures() -> Vec<Command> {
    let command = || Param::command("COMMAND");
    vec![
        Command::waiting("Try", try_).flow(Flow::Try).params([command()]).help(
            "Runs the command and catches its error. An error sets `OK` to false, and sets `RC`, \
             `FAULT` and `ERROR`. Success sets `OK` to true and `RC` to 0, and empties the other \
             two. A test such as `Cmp` or `CheckPassword` keeps its own answer in `OK`. `Try` does \
             not catch a stop.",
        ),
        Command::in_turn("Defer", |wpi, args| wpi.defer(args.into_invocation()?))
            .flow(Flow::Defer)
            .params([command()])
            .help(
                "Runs the command when the current scope ends, for whatever reason. Its \
                 parameters are substituted now, and deferred commands run in reverse order. Each \
                 has its own time limit of 10 s, and ignores `Deadline` and `AbortOn`. Its error \
                 never hides an earlier one, and it does not change the built-in variables.",
            ),
        Command::in_turn("Deadline", |wpi, args| wpi.vm.limit_scope(args.time(0)?))
            .params([Param::time("TIME")])
            .help(
                "Makes the rest of the current scope fail with `TIMEOUT` once TIME has passed. \
                 Only a `Try` or `Retry` outside the scope catches that error.",
            ),
        Command::waiting("Capture", capture)
            .flow(Flow::Capture)
            .params([Param::variable("name"), command()])
            .help("Stores what the command prints in a variable, even if the command then fails."),
        Command::waiting("Sleep", sleep).params([Param::time("TIME")]).help(
            "Waits for TIME. In `Sleep forever` the slave is idle, and runs any command that \
                 is sent to it.",
        ),
        Command::in_turn("Fail", fail)
            .flow(Flow::Fail)
            .params([Param::value("text")])
            .options([Param::choice("fault", &Fault::NAMES)])
            .help(
                "Raises an error with this message. The fault is `FAILED` unless `fault=` names \
                 another.",
            ),
        Command::in_turn("Exit", exit)
            .flow(Flow::Exit)
            .params([Param::integer("status")
                .checked_by(|status| status_of(status).map(drop))
                .optional()])
            .help(
                "Ends every scope and then the slave, with a status from 0 (the default) to 255.",
            ),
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

async fn sub_jump_to(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.check_allowed("SubJump")?;
    let arguments: Vec<_> = args.rest(1).cloned().collect();
    let result = wpi.execscript(&args.string(0), &arguments).await?;
    wpi.set_result(result);
    Ok(())
}

fn return_(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.set_result(args.get(0).cloned());
    Ok(())
}

async fn try_(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.vm.begin_try();
    match wpi.execute(args.into_invocation()?).await {
        Err(failure) if !wpi.may_catch(&failure) => return Err(failure),
        outcome => wpi.vm.note_outcome(outcome.err().as_ref()),
    }
    Ok(())
}

async fn capture(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.capture(args.variable(0)?, args.into_invocation()?).await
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
