//! `Interact`, which hands the line to the person at the terminal.

use futures_util::future::BoxFuture;

use crate::base::fault::{Fault, Result};
use crate::slave::{Args, Command, Wpi};

type Run = dyn for<'a> Fn(&'a mut Wpi) -> BoxFuture<'a, Result<()>> + Send + Sync;

/// The service that connects a slave's line to the terminal. Only a foreground process has it.
pub(crate) struct Interaction(pub Box<Run>);

pub(super) fn commands() -> Vec<Command> {
    vec![Command::waiting("Interact", interact).help(
        "Hands the line to the person at the terminal, with the keys of `wpl term`, until they \
         press Ctrl-T `q`. The script then goes on. If standard input is not a terminal, it is \
         sent to the line, and a second of silence after its end takes the place of that key. Only \
         `wpl run` has a terminal.",
    )]
}

async fn interact(wpi: &mut Wpi, _: Args) -> Result<()> {
    let interaction = wpi.runtime().service::<Interaction>().ok_or_else(|| {
        Fault::Failed.because(
            "Interact needs the terminal of `wpl run`: use `wpl term` to reach a daemon's port",
        )
    })?;
    interaction.0(wpi).await
}
