//! Commands that print and log.

use crate::base::fault::Result;
use crate::lang::Param;
use crate::slave::{Args, Command, Wpi};

pub(super) fn commands() -> Vec<Command> {
    let text = || Param::value("text");
    vec![
        Command::immediate("Print", |wpi, args| wpi.print(&args.bytes(0))).params([text()]).help(
            "Writes to the slave's output, which is standard output under `wpl run` and the \
                 log under the daemon.",
        ),
        Command::immediate("PrintLine", |wpi, args| {
            wpi.print(&[&args.bytes(0), &b"\n"[..]].concat())
        })
        .params([text().optional()])
        .help("Like `Print`, followed by a line feed."),
        Command::immediate("Log", log)
            .params([
                Param::choice("level", &["error", "warn", "warning", "info", "debug", "trace"]),
                text(),
            ])
            .help("Writes a line to the log, with control characters escaped and secrets masked."),
    ]
}

fn log(wpi: &mut Wpi, args: Args) -> Result<()> {
    let text = wpi.loggable(&args.bytes(1));
    match args.string(0).to_ascii_lowercase().as_str() {
        "error" => tracing::error!("{text}"),
        "warn" | "warning" => tracing::warn!("{text}"),
        "info" => tracing::info!("{text}"),
        "debug" => tracing::debug!("{text}"),
        _ => tracing::trace!("{text}"),
    }
    Ok(())
}
