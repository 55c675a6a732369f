//! The `Rexx` command. The interpreter is a process of its own, so that its crash is only its own.

use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use tokio::net::UnixStream;

use super::command_line::LONGEST_NAME;
use super::program::no_pipes;
use super::{Channel, CommandLine, Partner, Program, Stay};
use crate::base::child::GRACE;
use crate::base::escape::shortened;
use crate::base::fault::{Failure, Result};
use crate::base::time::Time;
use crate::control::programs::{INTERPRETER, Interpret, VERSION};
use crate::control::{Bytes, Data};
use crate::lang::Value;
use crate::slave::{Args, Wpi};

/// Unlike our path, this still leads to our own version after an upgrade.
const OWN_BINARY: &str = "/proc/self/exe";

/// The service that says where `wpl` is, in a process that is not `wpl` itself.
pub(crate) struct RexxInterpreter(pub PathBuf);

pub(super) async fn run(wpi: &mut Wpi, args: Args) -> Result<()> {
    Stay::check_room(wpi)?;
    let file = args.bytes(0);
    let mut partner = start(wpi, shortened(&file, LONGEST_NAME))?;
    partner.channel.ask(&Interpret {
        version: VERSION,
        file: Bytes(wpi.path(&file).into_os_string().into_vec()),
        args: args.rest(1).map(|value| Bytes(value.to_bytes().into_owned())).collect(),
        slave: wpi.publicport().name().to_owned(),
    });
    let stay = Stay::begin(wpi, &partner.program);
    let outcome = match partner.serve(wpi).await {
        // The interpreter's own failures say which program it was, and where.
        Ok(reply) => {
            partner.program.streams.conclude(wpi, Ok(())).and(reply.map_err(Failure::from))
        }
        Err(failure) => {
            halt(&mut partner, wpi).await;
            partner.program.streams.conclude(wpi, Err(failure))
        }
    };
    let result = Channel::reply_to::<Interpret>(stay.end(wpi, outcome).await?)?;
    wpi.set_result(result.map(|Data(value)| value));
    Ok(())
}

fn start(wpi: &Wpi, name: String) -> Result<Partner> {
    let binary = wpi.runtime().service::<RexxInterpreter>();
    let binary = binary.map_or(OWN_BINARY.into(), |binary| binary.0.clone());
    let words: [Value; 2] = [binary.into_os_string().into_vec().into(), INTERPRETER.into()];
    let mut command = CommandLine::of(&words)?.command_for(wpi)?;
    let (ours, theirs) = UnixStream::pair().map_err(no_pipes)?;
    command.arg0("wpl").stdin(OwnedFd::from(theirs.into_std().map_err(no_pipes)?));
    let program = Program::start(name, command)
        .map_err(|failure| failure.about("Rexx needs the program wpl, to run REXX in"))?;
    let (reader, writer) = ours.into_split();
    Ok(Partner { program, channel: Channel::new(reader, writer), patience: Time::Forever })
}

/// Raises HALT in the program, and gives its handler a moment.
async fn halt(partner: &mut Partner, wpi: &mut Wpi) {
    if !partner.program.has_ended() && wpi.limit_scope(GRACE.into()).is_ok() {
        partner.program.ask_to_end();
        // The failure that counts is the reason for halting.
        let _ = partner.serve(wpi).await;
    }
}
