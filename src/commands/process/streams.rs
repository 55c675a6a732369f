//! Passes on what a program writes: its output to the slave's, and its standard error to the log.

use std::os::fd::OwnedFd;
use std::pin::pin;
use std::{future, io};

use tokio::net::unix::pipe::Receiver;

use crate::base::escape::Escaped;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::{MIB, PROGRAM_OUTPUT_BYTES, PROGRAM_OUTPUT_LINES};
use crate::base::redact::Redactor;
use crate::base::time::{Deadline, Time};
use crate::lang::check_size;
use crate::slave::Wpi;

/// The longest line of standard error that is held back for its end.
const LINE_BYTES: usize = 4096;
/// How much of the end of standard error a failure shows.
const SHOWN_BYTES: usize = 400;
const HOUR: Time = Time::seconds(3600);

pub(in crate::commands) struct Streams {
    name: String,
    output: Pipe,
    errors: Pipe,
    /// With its end, if that has come.
    last_line: Vec<u8>,
    unlogged: Vec<u8>,
    /// More than is shown, so that a secret is masked before the cut.
    last_errors: Vec<u8>,
    allowance: Allowance,
    /// Once the program has been asked to end, nothing but this cuts a wait short.
    pub(super) grace: Option<Deadline>,
}

impl Streams {
    pub(super) fn new(name: String, output: Pipe, errors: Pipe) -> Self {
        let (last_line, unlogged, last_errors) = Default::default();
        let allowance = Allowance::new();
        Self { name, output, errors, last_line, unlogged, last_errors, allowance, grace: None }
    }

    /// Waits for `work`. All that the program wrote before that was done has been passed on.
    pub(super) async fn pass_until<T>(
        &mut self,
        wpi: &mut Wpi,
        work: impl Future<Output = T>,
    ) -> Result<T> {
        let mut work = pin!(work);
        loop {
            let news = async {
                tokio::select! {
                    biased;
                    outcome = &mut work => Some(outcome),
                    () = self.output.stirred() => None,
                    () = self.errors.stirred() => None,
                }
            };
            let outcome = match self.grace {
                Some(grace) => (wpi.wait_regardless(grace.bound(news)).await)
                    .filter(|_| !grace.has_passed())
                    .ok_or_else(|| Fault::Timeout.because("it did not end when it was asked to"))?,
                None => {
                    wpi.await_output_room().await?;
                    wpi.wait(news).await?
                }
            };
            self.pass_on(wpi)?;
            match outcome {
                Some(outcome) => return Ok(outcome),
                None => tokio::task::yield_now().await,
            }
        }
    }

    /// Waits for `work` where there is no slave, and only keeps the end of standard error.
    pub async fn ignore_until<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        loop {
            let outcome = tokio::select! {
                biased;
                outcome = &mut work => Some(outcome),
                () = self.errors.stirred() => None,
            };
            self.take_errors();
            match outcome {
                Some(outcome) => return outcome,
                None => tokio::task::yield_now().await,
            }
        }
    }

    fn pass_on(&mut self, wpi: &mut Wpi) -> Result<()> {
        let (output, errors) = (self.output.take(), self.take_errors());
        self.allowance.spend(&output)?;
        self.allowance.spend(&errors)?;
        for piece in errors.split_inclusive(|byte| *byte == b'\n') {
            self.unlogged.extend_from_slice(piece);
            if piece.ends_with(b"\n") || self.unlogged.len() > LINE_BYTES {
                self.flush_log(wpi);
            }
        }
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
        self.last_errors.drain(..self.last_errors.len().saturating_sub(LINE_BYTES));
        errors
    }

    fn flush_log(&mut self, wpi: &Wpi) {
        let line = std::mem::take(&mut self.unlogged);
        if !line.trim_ascii().is_empty() {
            tracing::info!("{}: {}", self.name, wpi.loggable(line.trim_ascii_end()));
        }
    }

    /// The last line of output, without its end.
    pub(super) fn last_line(&self) -> &[u8] {
        let line = self.last_line.strip_suffix(b"\n").unwrap_or(&self.last_line);
        line.strip_suffix(b"\r").unwrap_or(line)
    }

    /// Ends one command's use of the program. A failure gains its name and its standard error.
    pub fn conclude<T>(&mut self, wpi: &Wpi, outcome: Result<T>) -> Result<T> {
        self.flush_log(wpi);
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
            _ => failure.adding(format!("standard error: {dots}\"{}\"", Escaped(shown))),
        }
        .about(&self.name)
    }
}

/// The reading end of a pipe, until the other has closed.
#[derive(Default)]
pub(super) struct Pipe(Option<Receiver>);

impl Pipe {
    pub fn new(end: OwnedFd) -> io::Result<Self> {
        Receiver::from_owned_fd(end).map(Some).map(Self)
    }

    async fn stirred(&self) {
        match &self.0 {
            Some(pipe) => drop(pipe.readable().await),
            None => future::pending().await,
        }
    }

    /// All that it holds now, even if the reactor has yet to hear of it.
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

/// What a program has written in the present hour. One that runs for months is no flood.
struct Allowance {
    bytes: usize,
    lines: usize,
    renewal: Deadline,
}

impl Allowance {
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
            "it floods its output: a program may write at most {} MiB, and {PROGRAM_OUTPUT_LINES} lines, \
             in an hour",
            PROGRAM_OUTPUT_BYTES / MIB
        )))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn the_allowance_is_renewed_every_hour() {
        let (mut allowance, all) = (Allowance::new(), vec![b'\n'; PROGRAM_OUTPUT_LINES]);
        allowance.spend(&all).unwrap();
        tokio::time::advance(Duration::from_secs(3601)).await;
        allowance.spend(&all).unwrap();
        assert!(allowance.spend(b"\n").unwrap_err().message().contains("floods"));
    }
}
