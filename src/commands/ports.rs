//! Commands that open and close ports, and choose between a slave's lines.

use crate::base::fault::Result;
use crate::base::name::Name;
use crate::lang::{Param, Value};
use crate::slave::{Args, Command, Wpi};

pub(super) fn commands() -> Vec<Command> {
    vec![
        Command::waiting("Open", open)
            .params([Param::value("PORT")])
            .options([Param::value("as").checked_by(|name| line_name(name).map(drop))])
            .help(
                "Opens a configured port or a device in place of the current line's port, and sets \
                 `PORT` and `BAUD`. The port that a slave starts with needs no `Open`: it opens on \
                 first use. With `as=NAME`, it opens the port as another line, for `Use`.",
            ),
        Command::in_turn("Use", |wpi, args| wpi.use_line(&args.string(0)))
            .params([Param::value("NAME")])
            .help(
                "Makes commands act on this line until the current scope ends, and sets `PORT` and \
                 `BAUD`. A slave's first line is `main`. Each line has its own unread input, \
                 settings, `AbortOn` patterns and transcript.",
            ),
        Command::waiting("Close", close)
            .help("Releases the port once its output has been sent. The next use opens it again."),
    ]
}

async fn open(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.open_port(&args.string(0), args.option("as").map(line_name).transpose()?).await
}

fn line_name(value: &Value) -> Result<Name> {
    Name::checked(&value.to_string_lossy())
}

async fn close(wpi: &mut Wpi, _: Args) -> Result<()> {
    wpi.close_port().await
}
