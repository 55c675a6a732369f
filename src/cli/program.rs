//! Runs a user's program in the foreground, on their own terminal.

use rustix::process::{Pid, Signal, getpgrp, kill_process};
use rustix::termios::tcgetpgrp;
use tokio::process::Command;
use tokio::signal::unix::{SignalKind, signal};

use crate::base::child;
use crate::base::fault::{Fault, Result};

/// Runs the program, passes signals on to it, and returns its status as a shell would.
pub(super) async fn run_in_foreground(command: Command) -> Result<u8> {
    let cannot_catch = |error| Fault::Failed.because(format!("cannot catch signals: {error}"));
    let mut interrupt = signal(SignalKind::interrupt()).map_err(cannot_catch)?;
    let mut terminate = signal(SignalKind::terminate()).map_err(cannot_catch)?;
    let mut program = child::spawn_in_foreground(command)?;
    let status = loop {
        let signal = tokio::select! {
            status = program.wait() => break status,
            _ = terminate.recv() => Signal::TERM,
            // A terminal has sent its Ctrl-C to the program too.
            _ = interrupt.recv(), if tcgetpgrp(std::io::stdin()) != Ok(getpgrp()) => Signal::INT,
        };
        let pid = program.id().and_then(|id| Pid::from_raw(id.cast_signed()));
        pid.map(|pid| kill_process(pid, signal));
    };
    let status = status
        .map_err(|error| Fault::Failed.because(format!("cannot wait for the program: {error}")))?;
    Ok(child::check(status).map_or_else(|failure| failure.rc() as u8, |()| 0))
}
