//! The `Door` command, which runs a program on its own pseudo-terminal and relays the call to it.

use std::convert::Infallible;
use std::io;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use rustix::termios::{Winsize, tcsetwinsize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;

use crate::base::child::{self, Attach, Child};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::pty::Pty;
use crate::base::time::{Deadline, Time};
use crate::commands::process::CommandLine;
use crate::lang::{Builtin, Value};
use crate::line::Line;
use crate::slave::{Args, Wpi};

const SCREEN: Winsize = Winsize { ws_row: 24, ws_col: 80, ws_xpixel: 0, ws_ypixel: 0 };
const BUFFER_BYTES: usize = 4096;
/// More than a terminal buffers. Anything beyond this comes from a child that the program left
/// running.
const FINAL_OUTPUT_BYTES: usize = 128 * 1024;
/// Well within the guard time that would complete a modem's escape.
const BEFORE_ESCAPE: Time = Time::For(Duration::from_millis(200));

pub(super) async fn door(wpi: &mut Wpi, args: Args) -> Result<()> {
    let idle = args.option("idle").map_or(Ok(Time::Forever), Value::to_time)?;
    let program = CommandLine::of(args.rest(0))?;
    let line = wpi.line().await?;
    let text_of = |builtin| wpi.builtin(builtin).map(Value::to_string_lossy).unwrap_or_default();
    let mut command = program.command_in(wpi.runtime().folder());
    command.envs([
        ("TERM", "ansi".to_owned()),
        ("WPL_CALLER", text_of(Builtin::Caller)),
        ("WPL_BAUD", text_of(Builtin::Baud)),
    ]);
    let status = wpi.wait(serve(&line, command, idle)).await??;
    child::check(status).map_err(|failure| failure.about(program.name()))
}

/// Runs `command` for the caller on `line`, until it exits or the caller leaves.
async fn serve(line: &Line, mut command: Command, idle: Time) -> Result<ExitStatus> {
    line.connect().await?;
    let pty = terminal_for(&mut command).map_err(broken)?;
    let mut child = Child::spawn(command, Attach::Terminal)?;
    tokio::select! {
        biased;
        failure = line.ended() => Err(failure),
        status = show_output(line, &pty, &mut child) => status,
        Err(failure) = pass_keys(line, &pty, idle) => Err(failure),
    }
}

fn terminal_for(command: &mut Command) -> io::Result<Pty> {
    let pty = Pty::cooked()?;
    tcsetwinsize(pty.slave(), SCREEN)?;
    let side = || pty.slave().try_clone_to_owned().map(Stdio::from);
    command.stdin(side()?).stdout(side()?).stderr(side()?);
    Ok(pty)
}

async fn pass_keys(line: &Line, mut pty: &Pty, idle: Time) -> Result<Infallible> {
    let mut keys = vec![0; BUFFER_BYTES];
    loop {
        let deadline = idle.deadline();
        let count = line.read_some(&mut keys, deadline).await?;
        match deadline.timeout(pty.write_all(&keys[..count])).await {
            Some(written) if count > 0 => written.map_err(broken)?,
            _ => return Err(Fault::Timeout.because(format!("the caller was idle for {idle}"))),
        }
    }
}

async fn show_output(line: &Line, mut pty: &Pty, child: &mut Child) -> Result<ExitStatus> {
    let mut output = vec![0; BUFFER_BYTES];
    let mut escape = EscapeWatch::default();
    let status = loop {
        tokio::select! {
            biased;
            status = child.wait() => break status?,
            count = pty.read(&mut output) => {
                let output = &output[..count.map_err(broken)?];
                line.send(output).await?;
                escape.note(output);
            }
            () = escape.due.passed(), if line.calls().is_none() => {
                line.send(b"\0").await?;
                escape = EscapeWatch::default();
            }
        }
    };
    line.send(&pty.read_waiting(FINAL_OUTPUT_BYTES)).await?;
    Ok(status)
}

/// Detects output that ends in `+++`, as the echo of a caller's typing can. Silence after that
/// would put our own modem into command mode.
#[derive(Default)]
struct EscapeWatch {
    pluses: usize,
    due: Deadline,
}

impl EscapeWatch {
    fn note(&mut self, output: &[u8]) {
        let trailing = output.iter().rev().take_while(|byte| **byte == b'+').count();
        self.pluses = if trailing == output.len() { self.pluses + trailing } else { 0 };
        self.due = if self.pluses >= 3 { BEFORE_ESCAPE.deadline() } else { Deadline::Never };
    }
}

fn broken(error: io::Error) -> Failure {
    Fault::Failed.because(format!("the door's pseudo-terminal: {error}"))
}
