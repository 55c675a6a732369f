//! The `Door` command, which runs a program on its own pseudo-terminal and relays the call to it.

use std::convert::Infallible;
use std::io;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use rustix::termios::{InputModes, LocalModes, Winsize, tcgetattr, tcsetwinsize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;
use tokio::time::Instant;

use super::relay::{GuardedOutput, PIECE_BYTES, receive};
use crate::base::child::{self, Attach, Child};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::pty::Pty;
use crate::base::time::Time;
use crate::commands::process::CommandLine;
use crate::lang::{Builtin, Value};
use crate::line::Line;
use crate::screen::Charset;
use crate::slave::{Args, Wpi};

const SCREEN: Winsize = Winsize { ws_row: 24, ws_col: 80, ws_xpixel: 0, ws_ypixel: 0 };
/// More than a terminal buffers. Anything beyond this comes from a child that the program left
/// running.
const FINAL_OUTPUT_BYTES: usize = 128 * 1024;
/// After this long without input, a file transfer is taken to have ended.
const BINARY_PAUSE: Duration = Duration::from_secs(2);

pub(super) async fn door(wpi: &mut Wpi, args: Args) -> Result<()> {
    let idle = args.option("idle").map_or(Ok(Time::Forever), Value::to_time)?;
    let program = CommandLine::of(args.rest(0))?;
    let line = wpi.line().await?;
    let text_of = |builtin| wpi.builtin(builtin).map(Value::to_string_lossy).unwrap_or_default();
    let mut command = program.command_in(wpi.runtime().folder());
    if let Some(folder) = args.option("dir") {
        command.current_dir(wpi.path(&folder.to_bytes()));
    }
    let translates = args.option("from_cp437").is_some_and(Value::is_true);
    command.envs([
        ("TERM", "ansi".to_owned()),
        ("WPL_CALLER", text_of(Builtin::Caller)),
        ("WPL_BAUD", text_of(Builtin::Baud)),
    ]);
    let status = wpi.wait(serve(&line, command, idle, translates)).await??;
    child::check(status).map_err(|failure| failure.about(program.name()))
}

/// Runs `command` for the caller on `line`, until it exits or the caller leaves.
async fn serve(
    line: &Line,
    mut command: Command,
    idle: Time,
    translates: bool,
) -> Result<ExitStatus> {
    line.connect().await?;
    let pty = terminal_for(&mut command).map_err(broken)?;
    let mut child = Child::spawn(command, Attach::Terminal)?;
    tokio::select! {
        biased;
        failure = line.ended() => Err(failure),
        status = show_output(line, &pty, &mut child, translates) => status,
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

/// Passes the caller's keys on, with one CR for each Enter.
async fn pass_keys(line: &Line, mut pty: &Pty, idle: Time) -> Result<Infallible> {
    let is_idle = || Fault::Timeout.because(format!("the caller was idle for {idle}"));
    let mut binary_until = Instant::now();
    loop {
        let (deadline, pads_enter) = (idle.deadline(), line.is_enter_padded());
        let mut ends_in_enter = false;
        let up_to_enter = |data: &[u8]| {
            // A program whose terminal is raw may be reading single keys, or receiving a file.
            let (now, is_raw) = (Instant::now(), is_raw(pty));
            if is_raw && (now < binary_until || looks_binary(data)) {
                binary_until = now + BINARY_PAUSE;
            }
            let is_typed = !is_raw || (pads_enter && now >= binary_until);
            let enter = memchr::memchr(b'\r', data).filter(|_| is_typed);
            ends_in_enter = enter.is_some();
            enter.map_or(data.len(), |at| at + 1)
        };
        let keys = receive(line, deadline, up_to_enter).await?.ok_or_else(is_idle)?;
        if ends_in_enter {
            line.skip_rest_of_enter();
        }
        deadline.timeout(pty.write_all(&keys)).await.ok_or_else(is_idle)?.map_err(broken)?;
    }
}

/// Whether the terminal passes a CR to the program as it is.
fn is_raw(pty: &Pty) -> bool {
    tcgetattr(pty.slave()).is_ok_and(|mode| {
        !mode.local_modes.contains(LocalModes::ICANON)
            && !mode.input_modes.contains(InputModes::ICRNL)
    })
}

/// Whether `data` has a byte that starts a packet of XMODEM, YMODEM, ZMODEM or Kermit.
fn looks_binary(data: &[u8]) -> bool {
    const SOH: u8 = 0x01;
    const STX: u8 = 0x02;
    const CAN: u8 = 0x18;
    memchr::memchr3(SOH, STX, CAN, data).is_some()
}

async fn show_output(
    line: &Line,
    mut pty: &Pty,
    child: &mut Child,
    translates: bool,
) -> Result<ExitStatus> {
    let mut buffer = vec![0; PIECE_BYTES];
    let mut output = GuardedOutput::new(line, line.calls().is_none());
    let shown = |bytes: &[u8]| match translates {
        true => Charset::Cp437.decode(bytes).into_bytes(),
        false => bytes.to_vec(),
    };
    let status = loop {
        tokio::select! {
            biased;
            status = child.wait() => break status?,
            count = pty.read(&mut buffer) => {
                output.send(&shown(&buffer[..count.map_err(broken)?])).await?;
            }
            () = output.escape_due().passed() => output.break_escape().await?,
        }
    };
    output.send(&shown(&pty.read_waiting(FINAL_OUTPUT_BYTES))).await?;
    output.break_escape().await?;
    Ok(status)
}

fn broken(error: io::Error) -> Failure {
    Fault::Failed.because(format!("the door's pseudo-terminal: {error}"))
}
