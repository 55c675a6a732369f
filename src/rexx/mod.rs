//! Runs REXX programs that control slaves, on the Regina interpreter.
//!
//! Everything here blocks, and runs in a process that does nothing else. That process is either
//! `wpl rexx`, which calls the control socket, or the child of a slave's `Rexx` command, which
//! calls that slave. Both use the same protocol.

mod client;
mod functions;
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
use client::ControlClient;
use session::Session;

/// Runs a program against the slaves of the daemon at `socket`, and returns its result.
pub(crate) fn run_as_client(
    socket: &Path,
    slave: Option<String>,
    file: &Path,
    args: &[Bytes],
) -> Result<Option<Bytes>> {
    Session::new(&mut ControlClient::to_daemon(socket)?, slave).run(file, args)
}

/// Runs the program that the slave at the other end of standard input requests.
pub(crate) fn run_for_slave() -> Result<()> {
    let mut client = ControlClient::to_parent()?;
    let (id, Interpret { version, file, args, slave }) = client.request()?;
    let outcome = match version {
        VERSION => {
            Session::new(&mut client, Some(slave)).run(OsStr::from_bytes(&file.0).as_ref(), &args)
        }
        _ => Err(Fault::Failed.because("the wpl that runs REXX is a different version")),
    };
    client.respond(id, outcome.map(|result| json!(result)).map_err(RpcError::from))
}
