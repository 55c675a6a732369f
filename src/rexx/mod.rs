//! REXX programs that steer slaves, on the Regina interpreter.
//!
//! All of this blocks, and runs in a process that does nothing else: `wpl rexx`, which calls the
//! control socket, or the child of a slave's `Rexx`, which calls that slave. Both speak alike.

mod functions;
mod link;
mod regina;
mod session;
mod stems;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde_json::json;

use crate::base::fault::{Fault, Result};
use crate::control::programs::{Interpret, VERSION};
use crate::control::{Bytes, RpcError};
use link::Link;
use session::Session;

/// Runs a program that reaches the slaves of the daemon at `socket`, and gives what it returns.
pub(crate) fn run_as_client(
    socket: &Path,
    slave: Option<String>,
    file: &Path,
    args: &[Bytes],
) -> Result<Option<Bytes>> {
    Session::new(&mut Link::to_daemon(socket)?, slave).run(file, args)
}

/// Runs the program that the slave at the other end of standard input asks for.
pub(crate) fn run_for_slave() -> Result<()> {
    let mut link = Link::to_parent()?;
    let (id, Interpret { version, file, args, slave }) = link.request()?;
    let outcome = match version {
        VERSION => {
            Session::new(&mut link, Some(slave)).run(OsStr::from_bytes(&file.0).as_ref(), &args)
        }
        _ => Err(Fault::Failed.because("the wpl that runs REXX is of another version")),
    };
    link.respond(id, outcome.map(|result| json!(result)).map_err(RpcError::from))
}
