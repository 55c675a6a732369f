//! `Power`, which switches the device at the end of the line.

use crate::base::fault::Result;
use crate::lang::Param;
use crate::slave::{Args, Command, Wpi};

pub(super) fn commands() -> Vec<Command> {
    vec![Command::waiting("Power", power).params([Param::choice("action", &["on", "off", "cycle"])]).help(
        "Runs the port's `power` programs, once it is the slave's turn at the port. Switching off \
         discards the unread input and clears the screen. If the device goes away while it is off, \
         as a USB console does, switching on waits up to 30 s for it. A replay runs no program.",
    )]
}

async fn power(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.power(args.value(0).parse()?).await
}
