//! Commands that run other programs, and the means that extensions share with them.

mod callbacks;
mod channel;
mod command_line;
mod partner;
mod program;
mod rexx;
mod streams;

pub(super) use channel::{Channel, Heard};
pub(super) use command_line::{CommandLine, introduce};
pub(super) use partner::Partner;
pub(super) use program::{Program, Stay};
pub(crate) use rexx::RexxInterpreter;

use std::process::Stdio;

use crate::base::fault::Result;
use crate::lang::{Builtin, Param};
use crate::slave::{Args, Command, Wpi};

pub(super) fn commands() -> Vec<Command> {
    let arguments = || Param::value("arg").optional().repeated();
    vec![
        Command::waiting("System", system).params([Param::value("program"), arguments()]).help(
            "Runs a program without a shell. A list gives an argument for each item. Its output is the \
             slave's output, the last line of that is `RESULT`, and its standard error goes to the log. A \
             status other than 0 is a failure, with that `RC`. It gets `WPL_SOCKET` and `WPL_SLAVE`, so it can \
             tell this slave commands meanwhile. A stop, an abort or a deadline ends its process group.",
        ),
        Command::waiting("Rexx", rexx::run).params([Param::value("file"), arguments()]).help(
            "Runs a REXX program, whose commands go to this slave, and puts what it returns in `RESULT`. It \
             needs Regina's library.",
        ),
    ]
}

async fn system(wpi: &mut Wpi, args: Args) -> Result<()> {
    Stay::check_room(wpi)?;
    let line = CommandLine::of(args.rest(0))?;
    let mut command = line.command_for(wpi)?;
    command.stdin(Stdio::null());
    let mut program = Program::start(line.name(), command)?;
    let stay = Stay::begin(wpi, &program);
    let outcome = program.run_to_its_end(wpi).await;
    let outcome = stay.end(wpi, outcome).await;
    wpi.set_result(Some(program.streams.last_line().into()));
    outcome.map(|()| wpi.set_builtin(Builtin::Rc, 0))
}
