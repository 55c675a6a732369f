//! The `Rexx` command. The interpreter runs in a separate process, so its crash cannot take down
//! the daemon.

use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use tokio::net::UnixStream;

use super::command_line::MAX_NAME;
use super::program::no_pipes;
use super::{Channel, CommandLine, Program, ProgramScope, RpcProcess};
use crate::base::child::GRACE;
use crate::base::escape::shortened;
use crate::base::fault::{Failure, Result};
use crate::base::time::Time;
use crate::control::programs::{INTERPRETER, Interpret, VERSION};
use crate::control::{Bytes, Data};
use crate::lang::Value;
use crate::slave::{Args, Wpi};

/// Unlike our path, this still names the running version after an upgrade.
const OWN_BINARY: &str = "/proc/self/exe";

/// The service that gives the path of `wpl` to a program that embeds the runtime.
pub(crate) struct RexxInterpreter(pub PathBuf);

pub(super) async fn run(wpi: &mut Wpi, args: Args) -> Result<()> {
    ProgramScope::check_room(wpi)?;
    let file = args.bytes(0);
    let mut process = start(wpi, shortened(&file, MAX_NAME))?;
    process.channel.send_request(&Interpret {
        version: VERSION,
        file: Bytes(wpi.path(&file).into_os_string().into_vec()),
        args: args.rest(1).map(|value| Bytes(value.to_bytes().into_owned())).collect(),
        slave: wpi.publicport().name().to_owned(),
    });
    let scope = ProgramScope::begin(wpi, &process.program);
    let outcome = match process.serve(wpi).await {
        // The interpreter's own errors already name the program and the line.
        Ok(reply) => {
            process.program.streams.finish_command(wpi, Ok(())).and(reply.map_err(Failure::from))
        }
        Err(failure) => {
            halt(&mut process, wpi).await;
            process.program.streams.finish_command(wpi, Err(failure))
        }
    };
    let result = Channel::reply_to::<Interpret>(scope.end(wpi, outcome).await?)?;
    wpi.set_result(result.map(|Data(value)| value));
    Ok(())
}

fn start(wpi: &Wpi, name: String) -> Result<RpcProcess> {
    let binary = wpi.runtime().service::<RexxInterpreter>();
    let binary = binary.map_or(OWN_BINARY.into(), |binary| binary.0.clone());
    let words: [Value; 2] = [binary.into_os_string().into_vec().into(), INTERPRETER.into()];
    let mut command = CommandLine::of(&words)?.command_for(wpi)?;
    let (ours, theirs) = UnixStream::pair().map_err(no_pipes)?;
    command.arg0("wpl").stdin(OwnedFd::from(theirs.into_std().map_err(no_pipes)?));
    let program = Program::start(name, command)
        .map_err(|failure| failure.about("Rexx needs the program wpl to run REXX"))?;
    let (reader, writer) = ours.into_split();
    Ok(RpcProcess { program, channel: Channel::new(reader, writer), timeout: Time::Forever })
}

/// Raises HALT in the program, and waits briefly for its handler.
async fn halt(process: &mut RpcProcess, wpi: &mut Wpi) {
    if !process.program.has_ended() && wpi.vm.limit_scope(GRACE.into()).is_ok() {
        process.program.terminate();
        // Ignore this error, because the reason for halting is the one to report.
        let _ = process.serve(wpi).await;
    }
}
