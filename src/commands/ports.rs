//! Commands that take and release a port.

use crate::base::fault::Result;
use crate::lang::Param;
use crate::slave::{Args, Command, Wpi};

pub(super) fn commands() -> Vec<Command> {
    vec![
        Command::waiting("Open", open).params([Param::value("PORT")]).help(
            "Makes a configured port, or a device, the slave's port in place of the one it had, and opens it. \
             Sets `PORT` and `BAUD`. The port that a slave starts with opens by itself, at its first use.",
        ),
        Command::waiting("Close", close)
            .help("Releases the port, once its output has left. The next use opens it again."),
    ]
}

async fn open(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.open_port(&args.string(0)).await
}

async fn close(wpi: &mut Wpi, _: Args) -> Result<()> {
    wpi.close_port().await
}
