//! Standard input and output as a port: a terminal, pipes or a socket that another program has
//! set up.
//!
//! The line belongs to that program. So it is not locked, a terminal gets its mode back, and the
//! descriptors are non-blocking only for the duration of each call, because they are shared.

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};

use async_trait::async_trait;
use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl, fstat};
use rustix::io::Errno;
use rustix::stdio::{stderr, stdin, stdout};
use rustix::termios::{
    OptionalActions, QueueSelector, Termios, isatty, tcflush, tcgetattr, tcsetattr,
};
use tokio::io::ReadBuf;
use tokio::net::unix::pipe;

use super::terminal::PSEUDO_MAJORS;
use super::{CHIP_STALL, failure, gone, ioctl, mode};
use crate::base::blocking;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::settings::Settings;
use crate::transport::{Port, far_end_hung_up};

/// The major number of `/dev/tty` and of the master sides of pseudo-terminals.
const AUXILIARY_MAJOR: u32 = 5;

pub(crate) struct Stdio {
    input: Stream,
    output: Stream,
    terminals: Arc<Terminals>,
    has_input_ended: AtomicBool,
}

struct Stream {
    descriptor: BorrowedFd<'static>,
    /// This is `None` for a regular file, which is always ready.
    readiness: Option<End>,
}

/// A descriptor's registration with tokio. The pipe types can poll any kind without `unsafe`.
enum End {
    Reading(pipe::Receiver),
    Writing(pipe::Sender),
}

impl End {
    /// Waits for readiness, and uses it up. The caller makes its own call next.
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let would_block = || Err::<(), _>(io::ErrorKind::WouldBlock.into());
        match self {
            Self::Reading(end) => {
                end.poll_read_ready(cx).map_ok(|()| drop(end.try_io(would_block)))
            }
            Self::Writing(end) => {
                end.poll_write_ready(cx).map_ok(|()| drop(end.try_io(would_block)))
            }
        }
    }
}

/// The streams that are terminals, with the modes that they had.
struct Terminals(Vec<(BorrowedFd<'static>, Termios)>);

impl Stdio {
    pub(in crate::transport) fn open() -> Result<Self> {
        let found = |descriptor| Some((descriptor, tcgetattr(descriptor).ok()?));
        Ok(Self {
            input: Stream::new(stdin(), |copy| {
                pipe::Receiver::from_owned_fd_unchecked(copy).map(End::Reading)
            })?,
            output: Stream::new(stdout(), |copy| {
                pipe::Sender::from_owned_fd_unchecked(copy).map(End::Writing)
            })?,
            terminals: Arc::new(Terminals(
                [stdin(), stdout()].into_iter().filter_map(found).collect(),
            )),
            has_input_ended: AtomicBool::new(false),
        })
    }

    /// Returns the settings that the line has, which are the defaults unless it is a terminal.
    pub fn settings() -> Settings {
        let found = tcgetattr(stdin()).or_else(|_| tcgetattr(stdout()));
        found.map(|found| mode::settings_of(&found)).unwrap_or_default()
    }

    /// Whether standard input is a terminal that standard output does not lead to.
    pub fn is_input_a_separate_terminal() -> bool {
        isatty(stdin()) && !is_same_file(stdin(), stdout())
    }

    /// Whether what is written to standard error goes down the line too.
    pub fn includes_standard_error() -> bool {
        is_same_file(stdout(), stderr())
    }

    fn output_terminal(&self) -> Option<BorrowedFd<'static>> {
        Some(self.output.descriptor).filter(|descriptor| isatty(descriptor))
    }
}

fn is_same_file(one: BorrowedFd, other: BorrowedFd) -> bool {
    let identity = |descriptor| fstat(descriptor).ok().map(|file| (file.st_dev, file.st_ino));
    identity(one).is_some() && identity(one) == identity(other)
}

fn is_pseudo(terminal: BorrowedFd) -> bool {
    let major = fstat(terminal).map(|file| rustix::fs::major(file.st_rdev));
    major.is_ok_and(|major| PSEUDO_MAJORS.contains(&major) || major == AUXILIARY_MAJOR)
}

impl Stream {
    fn new(
        descriptor: BorrowedFd<'static>,
        register: fn(OwnedFd) -> io::Result<End>,
    ) -> Result<Self> {
        let registered = descriptor.try_clone_to_owned().and_then(register);
        let readiness = match registered {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => None,
            other => Some(other.map_err(|error| Fault::NoPort.because(error.to_string()))?),
        };
        Ok(Self { descriptor, readiness })
    }

    fn poll(
        &self,
        cx: &mut Context<'_>,
        mut call: impl FnMut(BorrowedFd) -> rustix::io::Result<usize>,
    ) -> Poll<io::Result<usize>> {
        loop {
            let flags = fcntl_getfl(self.descriptor)?;
            fcntl_setfl(self.descriptor, flags | OFlags::NONBLOCK)?;
            let outcome = call(self.descriptor);
            fcntl_setfl(self.descriptor, flags)?;
            match (outcome, &self.readiness) {
                (Err(Errno::INTR), _) => {}
                (Err(Errno::AGAIN), Some(readiness)) => ready!(readiness.poll_ready(cx))?,
                (outcome, _) => return Poll::Ready(Ok(outcome?)),
            }
        }
    }
}

impl Terminals {
    /// This fails only if the line has hung up.
    fn restore(&self, when: OptionalActions) {
        for (terminal, mode) in &self.0 {
            tcsetattr(terminal, when, mode).ok();
        }
    }
}

impl Drop for Stdio {
    fn drop(&mut self) {
        self.terminals.restore(OptionalActions::Now);
    }
}

#[async_trait]
impl Port for Stdio {
    fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        let space = buffer.initialize_unfilled();
        Poll::Ready(
            match ready!(self.input.poll(cx, |input| rustix::io::read(input, &mut *space))) {
                Ok(0) if self.terminals.0.iter().any(|(it, _)| is_same_file(*it, stdin())) => {
                    Err(gone())
                }
                Ok(0) => {
                    self.has_input_ended.store(true, Ordering::Relaxed);
                    Err(far_end_hung_up())
                }
                Ok(count) => {
                    buffer.advance(count);
                    Ok(())
                }
                Err(error) => Err(broken(&error)),
            },
        )
    }

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        self.output.poll(cx, |output| rustix::io::write(output, bytes)).map_err(|error| match error
            .kind()
        {
            io::ErrorKind::BrokenPipe | io::ErrorKind::ConnectionReset => far_end_hung_up(),
            _ => broken(&error),
        })
    }

    async fn configure(&self, settings: Settings) -> Result<()> {
        let terminals = self.terminals.clone();
        let apply = move || {
            let mut terminals = terminals.0.iter().map(|(terminal, _)| *terminal);
            terminals.try_for_each(|it| mode::apply_to_shared(it, settings, !is_pseudo(it)))
        };
        blocking::DEVICES.run(apply).await.map_err(failure)
    }

    fn unsent(&self) -> Result<usize> {
        let terminal = self.output_terminal().filter(|terminal| !is_pseudo(*terminal));
        terminal.map_or(Ok(0), |terminal| ioctl::queued_output(terminal).map_err(failure))
    }

    fn discard_unsent(&self) {
        if let Some(terminal) = self.output_terminal().filter(|terminal| !is_pseudo(*terminal)) {
            tcflush(terminal, QueueSelector::OFlush).ok();
        }
    }

    fn is_half_closed(&self) -> bool {
        self.has_input_ended.load(Ordering::Relaxed)
    }

    async fn set_break(&self, on: bool) -> Result<()> {
        let no_terminal = || Fault::Failed.because("only a terminal can send a break");
        let terminal = self.output_terminal().ok_or_else(no_terminal)?;
        blocking::DEVICES.run(move || ioctl::set_break(terminal, on)).await.map_err(failure)
    }

    async fn close(&self) -> Result<()> {
        // The last bytes must leave the chip with the settings that they were written for.
        let terminals = self.terminals.clone();
        let drained = blocking::DEVICES.run(move || terminals.restore(OptionalActions::Drain));
        if tokio::time::timeout(CHIP_STALL, drained).await.is_err() {
            self.terminals.restore(OptionalActions::Now);
            return Err(crate::transport::output_stalled("the last"));
        }
        Ok(())
    }
}

fn broken(error: &io::Error) -> Failure {
    Fault::Lost.because(format!("standard input or output failed: {error}"))
}
