//! Commands that open and close a port.

use crate::base::fault::Result;
use crate::lang::Param;
use crate::slave::{Args, Command, Wpi};

pub(super) fn commands() -> Vec<Command> {
    vec![
        Command::waiting("Open", open).params([Param::value("PORT")]).help(
            "Opens a configured port or a device in place of the slave's current port, and \
                 sets `PORT` and `BAUD`. The port that a slave starts with needs no `Open`: it \
                 opens on first use.",
        ),
        Command::waiting("Close", close)
            .help("Releases the port once its output has been sent. The next use opens it again."),
    ]
}

async fn open(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.open_port(&args.string(0)).await
}

async fn close(wpi: &mut Wpi, _: Args) -> Result<()> {
    wpi.close_port().await
}
