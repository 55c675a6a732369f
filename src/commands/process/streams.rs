//! Forwards a program's standard output to the slave's output, and its standard error to the log.

use std::os::fd::OwnedFd;
use std::pin::pin;
use std::{future, io};

use tokio::net::unix::pipe::Receiver;

use crate::base::escape::Escaped;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::{MIB, PROGRAM_OUTPUT_BYTES, PROGRAM_OUTPUT_LINES};
use crate::base::log_lines::LogLines;
use crate::base::redact::Redactor;
use crate::base::time::{Deadline, Time};
use crate::lang::check_size;
use crate::slave::Wpi;

/// How much of the end of standard error is kept.
const KEPT_ERROR_BYTES: usize = 4096;
/// How much of the end of standard error an error message quotes.
const SHOWN_BYTES: usize = 400;
const HOUR: Time = Time::seconds(3600);

pub(in crate::commands) struct Streams {
    name: String,
    output: Pipe,
    errors: Pipe,
    /// The last line of output, with its line ending if that has arrived.
    last_line: Vec<u8>,
    unlogged: LogLines,
    /// The end of standard error. It is longer than what is quoted, so that secrets are masked
    /// before it is cut.
    last_errors: Vec<u8>,
    quota: OutputQuota,
    /// Set once the program has been asked to end. From then on, only this deadline ends a wait.
    pub(super) grace: Option<Deadline>,
}

impl Streams {
    pub(super) fn new(name: String, output: Pipe, errors: Pipe) -> Self {
        let (last_line, unlogged, last_errors) = Default::default();
        let quota = OutputQuota::new();
        Self { name, output, errors, last_line, unlogged, last_errors, quota, grace: None }
    }

    /// Waits for `work`, and forwards everything that the program wrote before it finished.
    pub(super) async fn forward_until<T>(
        &mut self,
        wpi: &mut Wpi,
        work: impl Future<Output = T>,
    ) -> Result<T> {
        let mut work = pin!(work);
        loop {
            let next = async {
                tokio::select! {
                    biased;
                    outcome = &mut work => Some(outcome),
                    () = self.output.readable() => None,
                    () = self.errors.readable() => None,
                }
            };
            let outcome = match self.grace {
                Some(grace) => (wpi.wait_uninterruptibly(grace.timeout(next)).await)
                    .filter(|_| !grace.has_passed())
                    .ok_or_else(|| Fault::Timeout.because("it did not end when it was asked to"))?,
                None => {
                    wpi.await_output_room().await?;
                    wpi.wait(next).await?
                }
            };
            self.forward(wpi)?;
            match outcome {
                Some(outcome) => return Ok(outcome),
                None => tokio::task::yield_now().await,
            }
        }
    }

    /// Waits for `work` without a slave, and keeps only the end of standard error.
    pub async fn ignore_until<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        loop {
            let outcome = tokio::select! {
                biased;
                outcome = &mut work => Some(outcome),
                () = self.errors.readable() => None,
            };
            self.take_errors();
            match outcome {
                Some(outcome) => return outcome,
                None => tokio::task::yield_now().await,
            }
        }
    }

    fn forward(&mut self, wpi: &mut Wpi) -> Result<()> {
        let (output, errors) = (self.output.take(), self.take_errors());
        self.quota.spend(&output)?;
        self.quota.spend(&errors)?;
        self.unlogged
            .push(&errors, wpi.runtime().redactor(), |line| log_error_line(&self.name, line));
        let Some((_, all_but_end)) = output.split_last() else { return Ok(()) };
        let start = memchr::memrchr(b'\n', all_but_end).map(|end| end + 1);
        if start.is_some() || self.last_line.ends_with(b"\n") {
            self.last_line.clear();
        }
        self.last_line.extend_from_slice(&output[start.unwrap_or(0)..]);
        check_size(self.last_line.len())?;
        wpi.print(&output)
    }

    fn take_errors(&mut self) -> Vec<u8> {
        let errors = self.errors.take();
        self.last_errors.extend_from_slice(&errors);
        self.last_errors.drain(..self.last_errors.len().saturating_sub(KEPT_ERROR_BYTES));
        errors
    }

    /// Returns the last line of output, without its line ending.
    pub(super) fn last_line(&self) -> &[u8] {
        let line = self.last_line.strip_suffix(b"\n").unwrap_or(&self.last_line);
        line.strip_suffix(b"\r").unwrap_or(line)
    }

    /// Ends one command's use of the program, and adds its name and standard error to an error.
    pub fn finish_command<T>(&mut self, wpi: &Wpi, outcome: Result<T>) -> Result<T> {
        self.unlogged.flush(wpi.runtime().redactor(), |line| log_error_line(&self.name, line));
        let outcome = outcome.map_err(|failure| self.explain(failure, wpi.runtime().redactor()));
        self.last_errors.clear();
        outcome
    }

    pub fn explain(&self, failure: Failure, redactor: &Redactor) -> Failure {
        let masked = redactor.mask(&self.last_errors);
        let errors = masked.trim_ascii();
        let (cut, shown) = errors.split_at(errors.len().saturating_sub(SHOWN_BYTES));
        let dots = if cut.is_empty() { "" } else { "..." };
        match shown {
            [] => failure,
            _ => failure.with_detail(format!("standard error: {dots}\"{}\"", Escaped(shown))),
        }
        .about(&self.name)
    }
}

fn log_error_line(program: &str, line: Escaped<'_>) {
    if !line.0.is_empty() {
        tracing::info!("{program}: {line}");
    }
}

/// The reading end of a pipe, or `None` once the other end has closed.
#[derive(Default)]
pub(super) struct Pipe(Option<Receiver>);

impl Pipe {
    pub fn new(end: OwnedFd) -> io::Result<Self> {
        Receiver::from_owned_fd(end).map(Some).map(Self)
    }

    async fn readable(&self) {
        match &self.0 {
            Some(pipe) => drop(pipe.readable().await),
            None => future::pending().await,
        }
    }

    /// Reads everything that is in the pipe, even if the reactor has not seen it yet.
    fn take(&mut self) -> Vec<u8> {
        let Some(pipe) = &self.0 else { return Vec::new() };
        let held = rustix::io::ioctl_fionread(pipe).unwrap_or(0) as usize;
        let mut bytes = vec![0; held.max(1)];
        let read = match held {
            0 => pipe.try_read(&mut bytes),
            _ => rustix::io::read(pipe, &mut bytes[..]).map_err(io::Error::from),
        };
        bytes.truncate(*read.as_ref().unwrap_or(&0));
        if read.map_or_else(|error| error.kind() != io::ErrorKind::WouldBlock, |count| count == 0) {
            self.0 = None;
        }
        bytes
    }
}

/// How much a program has written in the current hour. The limit is per hour so that a program can
/// run for months.
struct OutputQuota {
    bytes: usize,
    lines: usize,
    renewal: Deadline,
}

impl OutputQuota {
    fn new() -> Self {
        Self { bytes: 0, lines: 0, renewal: HOUR.deadline() }
    }

    fn spend(&mut self, written: &[u8]) -> Result<()> {
        if self.renewal.has_passed() {
            *self = Self::new();
        }
        self.bytes += written.len();
        self.lines += memchr::memchr_iter(b'\n', written).count();
        if self.bytes <= PROGRAM_OUTPUT_BYTES && self.lines <= PROGRAM_OUTPUT_LINES {
            return Ok(());
        }
        Err(Fault::Failed.because(format!(
            "it floods its output: a program may write at most {} MiB, and {PROGRAM_OUTPUT_LINES} \
             lines, in an hour",
            PROGRAM_OUTPUT_BYTES / MIB
        )))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn the_quota_is_renewed_every_hour() {
        let (mut quota, all) = (OutputQuota::new(), vec![b'\n'; PROGRAM_OUTPUT_LINES]);
        quota.spend(&all).unwrap();
        tokio::time::advance(Duration::from_secs(3601)).await;
        quota.spend(&all).unwrap();
        assert!(quota.spend(b"\n").unwrap_err().message().contains("floods"));
    }
}
