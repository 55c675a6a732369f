//! Commands that run other programs, and the process handling that extensions share with them.

mod callbacks;
mod channel;
mod command_line;
mod program;
mod rexx;
mod rpc_process;
mod streams;

pub(super) use channel::{Channel, Incoming};
pub(super) use command_line::{CommandLine, set_slave_environment};
pub(super) use program::{Program, ProgramScope};
pub(crate) use rexx::RexxInterpreter;
pub(super) use rpc_process::RpcProcess;

use std::process::Stdio;

use crate::base::fault::Result;
use crate::lang::{Builtin, Param};
use crate::slave::{Args, Command, Wpi};

pub(super) fn commands() -> Vec<Command> {
    let arguments = || Param::value("arg").optional().repeated();
    vec![
        Command::waiting("System", system).params([Param::value("program"), arguments()]).help(
            "Runs a program without a shell. A list becomes one argument per item. The \
                 program's standard output becomes the slave's output, and its last line is \
                 stored in `RESULT`. Its standard error goes to the log. An exit status other \
                 than 0 is an error, with that status in `RC`. The program gets `WPL_SOCKET` and \
                 `WPL_SLAVE`, so it can send commands to this slave while it runs. A stop, an \
                 abort or a deadline ends its process group.",
        ),
        Command::waiting("Lend", lend).params([Param::value("program"), arguments()]).help(
            "Closes the port's device and releases its locks, runs a program as `System` does with \
             the device's path in place of each `{}`, and then takes the device back. The slave \
             keeps its turn, its settings and its unread input. It is denied wherever `System` is. A \
             replay does not run the program.",
        ),
        Command::waiting("Rexx", rexx::run).params([Param::value("file"), arguments()]).help(
            "Runs a REXX program whose commands go to this slave, and stores what it returns \
                 in `RESULT`. It needs the Regina library.",
        ),
    ]
}

async fn system(wpi: &mut Wpi, args: Args) -> Result<()> {
    run(wpi, CommandLine::of(args.rest(0))?).await
}

async fn lend(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.check_allowed("System")?;
    let (program, line) = (CommandLine::of(args.rest(0))?, wpi.line().await?);
    if line.is_replay() {
        tracing::info!("{} is not run in a replay", program.name());
        wpi.set_result(None);
        return Ok(());
    }
    if let Some(owner) = line.config().device.owner() {
        wpi.wait(line.drain()).await??;
        let (device, give_back) = wpi.wait(owner.borrow()).await??;
        let outcome = run(wpi, program.with_device(&device)).await;
        return outcome.and(wpi.wait(give_back).await.flatten());
    }
    let loan = wpi.wait(line.lend_device(&program.name())).await??;
    let outcome = run(wpi, program.with_device(loan.device())).await;
    wpi.wait_uninterruptibly(loan.end()).await;
    outcome
}

async fn run(wpi: &mut Wpi, line: CommandLine) -> Result<()> {
    ProgramScope::check_room(wpi)?;
    let mut command = line.command_for(wpi)?;
    command.stdin(Stdio::null());
    let mut program = Program::start(line.name(), command)?;
    let scope = ProgramScope::begin(wpi, &program);
    let outcome = program.run_to_completion(wpi).await;
    let outcome = scope.end(wpi, outcome).await;
    wpi.set_result(Some(program.streams.last_line().into()));
    outcome.map(|()| wpi.set_builtin(Builtin::Rc, 0))
}
