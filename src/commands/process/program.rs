//! A program that a slave has started, and the scope in which its callbacks run.

use std::io;
use std::process::Stdio;

use tokio::process::Command;

use super::Channel;
use super::streams::{Pipe, Streams};
use crate::base::child::{self, Attach, Child};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::NESTED_PROGRAMS;
use crate::base::time::Time;
use crate::slave::{CallbackScope, CallbackSource, Wpi};

/// A running program. Dropping it ends the program and its process group.
pub(in crate::commands) struct Program {
    pub child: Child,
    pub streams: Streams,
}

impl Program {
    /// Starts a program whose output becomes the slave's. Messages refer to it as `name`.
    pub fn start(name: String, command: Command) -> Result<Self> {
        Self::with_streams(name, spawn(command)?)
    }

    /// Starts a program that speaks JSON-RPC on its standard input and output.
    pub fn start_with_channel(name: String, mut command: Command) -> Result<(Self, Channel)> {
        command.stdin(Stdio::piped());
        let mut child = spawn(command).map_err(|failure| failure.about(&name))?;
        let process = child.process();
        let pipes = process.stdout.take().zip(process.stdin.take());
        let (reader, writer) = pipes.ok_or_else(|| no_pipes(io::ErrorKind::NotFound.into()))?;
        Ok((Self::with_streams(name, child)?, Channel::new(reader, writer)))
    }

    fn with_streams(name: String, mut child: Child) -> Result<Self> {
        let process = child.process();
        let output = process.stdout.take().map(|output| output.into_owned_fd());
        let errors = process.stderr.take().map(|errors| errors.into_owned_fd());
        let [output, errors] = [output, errors].map(|end| {
            end.map_or_else(|| Ok(Pipe::default()), |end| Pipe::new(end?)).map_err(no_pipes)
        });
        Ok(Self { child, streams: Streams::new(name, output?, errors?) })
    }

    pub async fn run_to_completion(&mut self, wpi: &mut Wpi) -> Result<()> {
        let outcome = self.exit(wpi).await;
        if !self.has_ended() {
            self.terminate();
            // Ignore this error, because the reason for terminating the program is the one to
            // report.
            let _ = self.exit(wpi).await;
        }
        self.streams.finish_command(wpi, outcome)
    }

    async fn exit(&mut self, wpi: &mut Wpi) -> Result<()> {
        child::check(self.streams.forward_until(wpi, self.child.wait()).await??)
    }

    pub fn has_ended(&mut self) -> bool {
        !matches!(self.child.process().try_wait(), Ok(None))
    }

    /// Asks the program to end. Later waits for it are short, and ignore stops and aborts.
    pub(super) fn terminate(&mut self) {
        self.child.terminate();
        self.streams.grace = Some(Time::from(child::GRACE).deadline());
    }
}

fn spawn(mut command: Command) -> Result<Child> {
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    Child::spawn(command, Attach::Detached)
}

pub(super) fn no_pipes(error: io::Error) -> Failure {
    Fault::Failed.because(format!("cannot connect to a program: {error}"))
}

/// The scope in which a slave runs a program's commands.
#[must_use]
pub(in crate::commands) struct ProgramScope(CallbackScope);

/// The number of nested programs that a slave is waiting for.
#[derive(Default)]
struct Nesting(usize);

impl ProgramScope {
    /// Fails if programs are nested too deeply. Call it before starting the program.
    pub fn check_room(wpi: &mut Wpi) -> Result<()> {
        if wpi.state::<Nesting>().0 < NESTED_PROGRAMS {
            return Ok(());
        }
        Err(Fault::Script
            .because(format!("programs may run one another at most {NESTED_PROGRAMS} deep")))
    }

    pub fn begin(wpi: &mut Wpi, program: &Program) -> Self {
        wpi.state::<Nesting>().0 += 1;
        Self(wpi.accept_callbacks(CallbackSource::Process(program.child.id())))
    }

    pub async fn end<T>(self, wpi: &mut Wpi, outcome: Result<T>) -> Result<T> {
        let outcome = wpi.end_callbacks(self.0, outcome).await;
        wpi.state::<Nesting>().0 -= 1;
        outcome
    }
}
