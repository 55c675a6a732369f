//! A slave's output, which goes to a `Capture`, the log or a stream.

use std::borrow::Cow;
use std::io::Write;
use std::pin::pin;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::vm::invocation::Invocation;
use super::{KeptOutput, Wpi};
use crate::base::escape::{quoted, shortened};
use crate::base::fault::{Fault, Result};
use crate::base::log_lines::{LOG_LINE_BYTES, LogLines};
use crate::base::redact::Redactor;
use crate::lang::{Builtin, Instruction, Token, Variable, check_size};

/// A printing slave waits when this many bytes are still unwritten.
const BACKLOG_BYTES: usize = 64 * 1024;

#[derive(Clone)]
pub(crate) enum Output {
    Log,
    /// The log, plus a copy for a client that is waiting for the slave to end.
    Kept(Arc<KeptOutput>),
    Stream(Printer),
}

/// Writes to a stream that may block, without blocking the slaves that print.
#[derive(Clone)]
pub(crate) struct Printer(Arc<Spool>);

struct Spool {
    backlog: Mutex<Backlog>,
    stream: Mutex<Box<dyn Write + Send>>,
    progressed: Notify,
}

#[derive(Default)]
struct Backlog {
    bytes: Vec<u8>,
    is_being_written: bool,
    error: Option<String>,
}

impl Printer {
    pub fn new(stream: impl Write + Send + 'static) -> Self {
        let stream = Mutex::new(Box::new(stream) as Box<dyn Write + Send>);
        Self(Arc::new(Spool { backlog: Mutex::default(), stream, progressed: Notify::new() }))
    }

    fn print(&self, bytes: &[u8]) -> Result<()> {
        let mut backlog = self.0.backlog.lock();
        backlog.check()?;
        backlog.bytes.extend_from_slice(bytes);
        if !std::mem::replace(&mut backlog.is_being_written, true) {
            let spool = self.0.clone();
            tokio::task::spawn_blocking(move || spool.write_backlog());
        }
        Ok(())
    }

    /// Waits until everything has been written.
    pub async fn flush(&self) -> Result<()> {
        self.until(|backlog| !backlog.is_being_written).await;
        self.0.backlog.lock().check()
    }

    async fn until(&self, holds: fn(&Backlog) -> bool) {
        loop {
            let progressed = pin!(self.0.progressed.notified());
            if holds(&self.0.backlog.lock()) {
                return;
            }
            progressed.await;
        }
    }
}

impl Spool {
    fn write_backlog(&self) {
        loop {
            let bytes = {
                let mut backlog = self.backlog.lock();
                backlog.is_being_written = !backlog.bytes.is_empty();
                std::mem::take(&mut backlog.bytes)
            };
            self.progressed.notify_waiters();
            if bytes.is_empty() {
                return;
            }
            let mut stream = self.stream.lock();
            if let Err(error) = stream.write_all(&bytes).and_then(|()| stream.flush()) {
                self.backlog.lock().error.get_or_insert(error.to_string());
            }
        }
    }
}

impl Backlog {
    fn has_room(&self) -> bool {
        self.bytes.len() < BACKLOG_BYTES
    }

    fn check(&self) -> Result<()> {
        self.error
            .as_ref()
            .map_or(Ok(()), |error| Err(Fault::Failed.because(format!("cannot print: {error}"))))
    }
}

/// One slave's output.
pub(super) struct SlaveOutput {
    pub destination: Output,
    /// Whether each command is logged as it runs.
    pub trace: bool,
    unlogged: LogLines,
    redactor: Redactor,
}

impl SlaveOutput {
    pub fn new(destination: Output, trace: bool, redactor: Redactor) -> Self {
        Self { destination, trace, unlogged: LogLines::default(), redactor }
    }

    pub fn is_stream(&self) -> bool {
        matches!(self.destination, Output::Stream(_))
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        match &self.destination {
            Output::Stream(printer) => return printer.print(bytes),
            Output::Kept(kept) => kept.add(bytes),
            Output::Log => {}
        }
        self.unlogged.push(bytes, &self.redactor, |line| tracing::info!("{line}"));
        Ok(())
    }

    /// Logs the unfinished line, if there is one.
    pub fn flush_log(&mut self) {
        self.unlogged.flush(&self.redactor, |line| tracing::info!("{line}"));
    }

    fn loggable(&self, bytes: &[u8]) -> String {
        shortened(&self.redactor.mask(bytes), LOG_LINE_BYTES)
    }
}

impl Wpi {
    /// Appends to the slave's output.
    pub fn print(&mut self, bytes: &[u8]) -> Result<()> {
        self.vm.budget.spend(bytes.len());
        let Some(capture) = self.vm.captures.last_mut() else { return self.output.write(bytes) };
        check_size(capture.len() + bytes.len())?;
        self.vm.variables.charge(bytes.len())?;
        capture.extend_from_slice(bytes);
        Ok(())
    }

    /// Waits while the reader of the output is far behind.
    pub(crate) async fn await_output_room(&mut self) -> Result<()> {
        match self.output.destination.clone() {
            Output::Stream(printer) if !printer.0.backlog.lock().has_room() => {
                self.wait(printer.until(Backlog::has_room)).await
            }
            _ => Ok(()),
        }
    }

    /// Returns bytes as a log may show them: masked, escaped and shortened.
    pub(crate) fn loggable(&self, bytes: &[u8]) -> String {
        self.output.loggable(bytes)
    }

    pub(crate) fn mask<'a>(&self, text: &'a str) -> Cow<'a, str> {
        self.runtime.redactor().mask_str(text)
    }

    /// Runs a command and stores its output in `variable`, even if the command fails.
    pub(crate) async fn capture(
        &mut self,
        variable: Variable,
        invocation: Invocation,
    ) -> Result<()> {
        self.vm.begin_capture();
        let outcome = self.execute(invocation).await;
        self.vm.capture_into(variable);
        outcome
    }

    pub(super) fn trace_instruction(&mut self, instruction: &Instruction) {
        let earlier = self
            .vm
            .address
            .checked_sub(1)
            .map(|address| &self.vm.script.program.instructions[address]);
        // `Try` and `Capture` compile one line to several instructions. Trace only the first.
        let is_wrapped = earlier.is_some_and(|earlier| {
            earlier.line == instruction.line && earlier.token != Token::NONE
        });
        if instruction.token != Token::NONE && !is_wrapped {
            let place = self.vm.script.place_of(self.vm.address);
            tracing::info!("{}:{}: {}", place.file, place.line, self.mask(&place.source));
        }
    }

    /// Logs `MATCH`, if the last command set it.
    pub(super) fn trace_match(&mut self) {
        for (builtin, text) in self.vm.variables.take_touched() {
            if builtin == Builtin::Match {
                tracing::info!(
                    "  matched {}",
                    quoted(self.runtime.redactor().mask(&text.to_bytes()))
                );
            }
        }
    }
}
