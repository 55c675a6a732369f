//! `ExpectScreen`, which waits for what a terminal would show.

use super::dialogue::{patterns_of, set_match};
use super::match_wait::abort_patterns;
use crate::base::fault::Result;
use crate::lang::Param;
use crate::screen::ScreenPart;
use crate::slave::{Args, Command, Wpi};

pub(super) fn commands() -> Vec<Command> {
    vec![
        Command::waiting("ExpectScreen", expect_screen)
            .params([Param::time("TIME"), Param::pattern("PATTERN").repeated()])
            .options([Param::value("part").checked_by(|part| part.parse::<ScreenPart>().map(drop))])
            .help(
                "Like `Expect`, but looks at the text that `screen()` gives, and so finds what a \
                 menu draws in pieces. It also matches what is on the screen already, or was shown \
                 only briefly. With `part=highlighted`, it looks only at text in reverse video \
                 or on white.",
            ),
    ]
}

async fn expect_screen(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (time, patterns) = (args.time(0)?, patterns_of(args.rest(1)));
    let part = args.option("part").map_or(Ok(ScreenPart::All), |part| part.parse())?;
    let (abort_on, line) = (abort_patterns(wpi), wpi.line().await?);
    let found = wpi.wait(line.expect_on_screen((&patterns, part), &abort_on, time)).await??;
    set_match(wpi, &patterns, found)
}
