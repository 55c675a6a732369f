//! Where what a slave prints goes: into a capture, the log or a stream.

use std::borrow::Cow;
use std::io::Write;
use std::pin::pin;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::Wpi;
use super::order::Order;
use crate::base::escape::{quoted, shortened};
use crate::base::fault::{Fault, Result};
use crate::lang::{Builtin, Instruction, Surroundings, Token, Variable, check_size};

/// The most of one line that goes into one log message.
const LOG_LINE_BYTES: usize = 4096;
/// The most output that is kept for a client.
const KEPT_BYTES: usize = 16 << 20;
/// Unwritten bytes at which a printing slave waits.
const BACKLOG_BYTES: usize = 64 * 1024;

#[derive(Clone)]
pub(crate) enum Output {
    Log,
    /// The log, and a copy for a client that waits for the slave.
    Kept(Arc<Mutex<Vec<u8>>>),
    Stream(Printer),
}

/// Writes to a stream that may block, without blocking those who print.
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

impl Wpi {
    /// Adds to the slave's output.
    pub fn print(&mut self, bytes: &[u8]) -> Result<()> {
        self.spend(bytes.len());
        if let Some(capture) = self.captures.last_mut() {
            check_size(capture.len() + bytes.len())?;
            self.variables.charge(bytes.len())?;
            capture.extend_from_slice(bytes);
        } else if let Output::Stream(printer) = &self.output {
            printer.print(bytes)?;
        } else {
            if let Output::Kept(kept) = &self.output {
                let mut kept = kept.lock();
                let room = KEPT_BYTES.saturating_sub(kept.len());
                kept.extend_from_slice(&bytes[..bytes.len().min(room)]);
            }
            for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
                self.unlogged.extend_from_slice(piece);
                if piece.ends_with(b"\n") || self.unlogged.len() > LOG_LINE_BYTES {
                    self.flush_log();
                }
            }
        }
        Ok(())
    }

    /// Waits while the reader of the output lags far behind.
    pub(crate) async fn await_output_room(&mut self) -> Result<()> {
        match self.output.clone() {
            Output::Stream(printer) if !printer.0.backlog.lock().has_room() => {
                self.wait(printer.until(Backlog::has_room)).await
            }
            _ => Ok(()),
        }
    }

    pub(super) fn flush_log(&mut self) {
        if !self.unlogged.is_empty() {
            let line = std::mem::take(&mut self.unlogged);
            tracing::info!("{}", self.loggable(line.trim_ascii_end()));
        }
    }

    /// Bytes as a log may show them: masked, escaped and not too long.
    pub(crate) fn loggable(&self, bytes: &[u8]) -> String {
        shortened(&self.runtime.redactor().mask(bytes), LOG_LINE_BYTES)
    }

    pub(crate) fn mask<'a>(&self, text: &'a str) -> Cow<'a, str> {
        self.runtime.redactor().mask_str(text)
    }

    pub(super) fn begin_capture(&mut self) {
        self.captures.push(Vec::new());
    }

    pub(super) fn end_capture(&mut self) -> Vec<u8> {
        let captured = self.captures.pop().unwrap_or_default();
        self.variables.refund(captured.len());
        captured
    }

    pub(super) fn capture_into(&mut self, variable: Variable) {
        let captured = self.end_capture();
        self.variables.replace(variable, Some(captured.into()));
    }

    /// Runs an order, and puts what it prints into `variable`, even if it fails.
    pub(crate) async fn capture(&mut self, variable: Variable, order: Order) -> Result<()> {
        self.begin_capture();
        let outcome = self.execute(order).await;
        self.capture_into(variable);
        outcome
    }

    pub(super) fn trace_instruction(&mut self, instruction: &Instruction) {
        let earlier =
            self.address.checked_sub(1).map(|address| &self.script.program.instructions[address]);
        // `Try` and `Capture` make several instructions of one line.
        let is_wrapped = earlier.is_some_and(|earlier| {
            earlier.line == instruction.line && earlier.token != Token::NONE
        });
        if instruction.token != Token::NONE && !is_wrapped {
            let place = self.script.place_of(self.address);
            tracing::info!("{}:{}: {}", place.file, place.line, self.mask(&place.source));
        }
    }

    /// Shows `MATCH`, if the last command has set it.
    pub(super) fn trace_match(&mut self) {
        for (builtin, text) in self.variables.take_touched() {
            if builtin == Builtin::Match {
                tracing::info!(
                    "  matched {}",
                    quoted(self.runtime.redactor().mask(&text.to_bytes()))
                );
            }
        }
    }
}
