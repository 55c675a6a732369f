//! The commands that a protocol written in WPL needs in addition to the line and file commands.

use crate::base::fault::Result;
use crate::lang::{Param, Value};
use crate::slave::{Args, Command, Wpi};
use crate::xpr::{Host, Update};

pub(in crate::commands) fn commands() -> Vec<Command> {
    vec![
        Command::waiting("BeginTransfer", begin).options([Param::value("record")]).help(
            "Makes the line 8-bit clean, unfiltered and lossless until the current scope ends. \
             During that time an abort waits up to 2 s for `ChkAbort`. `record=` says whether the \
             transcript gets the bytes or only a summary. By default, only a `--transcript` file \
             gets them.",
        ),
        Command::in_turn("Update", update)
            .options([
                Param::value("file"),
                Param::count("size"),
                Param::count("bytes"),
                Param::count("errors"),
                Param::value("status"),
            ])
            .help(
                "Reports progress, as a built-in protocol does. An omitted option keeps its \
                 value, but a new `file=` resets the counts.",
            ),
        Command::in_turn("ChkAbort", check_abort)
            .help("Fails with `ABORTED` if the slave has been asked to abort."),
        Command::waiting("ChkMisc", check_misc)
            .help("Serves the public port, and lets other slaves run."),
    ]
}

async fn begin(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.begin_transfer(args.option("record").map(Value::is_true)).await
}

fn update(wpi: &mut Wpi, args: Args) -> Result<()> {
    let [file, status] = ["file", "status"].map(|key| args.option(key));
    wpi.update(Update {
        file: file.map(Value::to_bytes).as_deref(),
        size: args.option("size").map(Value::to_count).transpose()?,
        bytes: args.option("bytes").map(Value::to_count).transpose()?,
        errors: args.option("errors").map(|errors| errors.to_int_in(.., "a count")).transpose()?,
        message: status.map(Value::to_string_lossy).as_deref(),
        ..Update::default()
    });
    Ok(())
}

fn check_abort(wpi: &mut Wpi, _: Args) -> Result<()> {
    wpi.interruption().map_or(Ok(()), Err)
}

async fn check_misc(wpi: &mut Wpi, _: Args) -> Result<()> {
    wpi.chkmisc().await
}
