//! Runs the steps of a chat script. Every function here blocks.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::escapes::{Piece, Substitutions, outgoing};
use super::script::{MAX_STRING_BYTES, Step, read_file};
use super::stdio::{Input, read_byte, send_break, write_byte};
use super::{FIRST_ABORT, Log, Stop, TIMED_OUT};
use crate::base::escape::Escaped;

/// The pause before each sent byte, on which old modems and their scripts rely.
const PACE: Duration = Duration::from_millis(10);
/// How long the rest of a report's line is waited for when the script ends.
const LAST_REPORT_TIME: Duration = Duration::from_secs(1);
/// The exit status can name this many.
const MAX_ABORTS: usize = 250;

pub(crate) struct Settings {
    /// In seconds, where 0 is no limit.
    pub timeout: u32,
    pub echoes: bool,
    /// `ECHO OFF` has no effect.
    pub always_echoes: bool,
    pub report_file: Option<PathBuf>,
    pub substitutions: Substitutions,
    pub ignores_hang_up: Arc<AtomicBool>,
    pub log: Log,
}

struct Dialogue {
    settings: Settings,
    aborts: Vec<Vec<u8>>,
    reports: Vec<Vec<u8>>,
    /// The report whose line is being read.
    report: Option<Vec<u8>>,
    report_file: Box<dyn Write>,
    /// The received text that has not been logged yet.
    unlogged: Vec<u8>,
}

pub(crate) fn run(steps: &[Step], settings: Settings) -> Result<(), Stop> {
    let report_file: Box<dyn Write> = match &settings.report_file {
        Some(path) => Box::new(
            File::options()
                .create(true)
                .append(true)
                .open(path)
                .map_err(|error| Stop::usage(format!("{}: {error}", path.display())))?,
        ),
        None => Box::new(std::io::stderr()),
    };
    let mut dialogue = Dialogue {
        settings,
        aborts: Vec::new(),
        reports: Vec::new(),
        report: None,
        report_file,
        unlogged: Vec::new(),
    };
    let outcome = steps.iter().try_for_each(|step| dialogue.step(step));
    outcome.and(dialogue.finish_report())
}

impl Dialogue {
    fn step(&mut self, step: &Step) -> Result<(), Stop> {
        let log = self.settings.log;
        match step {
            Step::Expect(tries) => return self.expect_any(tries),
            Step::Send(text) => return self.send(text),
            Step::Abort(_) if self.aborts.len() >= MAX_ABORTS => {
                return Err(Stop::usage(format!(
                    "there may be at most {MAX_ABORTS} ABORT strings"
                )));
            }
            Step::Abort(text) => {
                log.step(|| format!("abort on ({})", Escaped(text)));
                self.aborts.push(text.clone());
            }
            Step::ClearAbort(text) => self.aborts.retain(|known| known != text),
            Step::Report(text) => {
                log.step(|| format!("report ({})", Escaped(text)));
                self.reports.push(text.clone());
            }
            Step::ClearReport(text) => self.reports.retain(|known| known != text),
            Step::Say(text) => drop(std::io::stderr().write_all(text)),
            Step::Timeout(seconds) => {
                log.step(|| format!("timeout set to {seconds} seconds"));
                self.settings.timeout = *seconds;
            }
            Step::Echo(is_on) => self.settings.echoes = *is_on || self.settings.always_echoes,
            Step::HangUp(is_on) => self.settings.ignores_hang_up.store(!is_on, Ordering::Relaxed),
        }
        Ok(())
    }

    fn deadline(&self) -> Option<Instant> {
        let seconds = Some(self.settings.timeout).filter(|seconds| *seconds > 0)?;
        Instant::now().checked_add(Duration::from_secs(seconds.into()))
    }

    fn expect_any(&mut self, tries: &[(Vec<u8>, Option<Vec<u8>>)]) -> Result<(), Stop> {
        for (expected, otherwise) in tries {
            let outcome = self.expect(expected);
            self.log_input();
            match (outcome, otherwise) {
                (Err(Stop { status: TIMED_OUT, .. }), Some(text)) => self.send(text)?,
                (outcome, _) => return outcome,
            }
        }
        Ok(())
    }

    fn expect(&mut self, expected: &[u8]) -> Result<(), Stop> {
        let (deadline, mut seen) = (self.deadline(), Vec::new());
        self.settings.log.step(|| format!("expect ({})", Escaped(expected)));
        while !seen.ends_with(expected) {
            if let Some(index) =
                self.aborts.iter().position(|abort| !seen.is_empty() && seen.ends_with(abort))
            {
                return Err(Stop {
                    status: FIRST_ABORT + index as u8,
                    message: Escaped(&self.aborts[index]).to_string(),
                });
            }
            let Some(byte) = self.read(deadline)? else {
                return Err(Stop {
                    status: TIMED_OUT,
                    message: format!("timed out waiting for {}", Escaped(expected)),
                });
            };
            if seen.len() >= 2 * MAX_STRING_BYTES {
                seen.drain(..MAX_STRING_BYTES);
            }
            seen.push(byte);
            if self.report.is_some() {
                self.extend_report(byte)?;
            } else if let Some(index) =
                self.reports.iter().position(|report| seen.ends_with(report))
            {
                // Each report string is used once.
                self.report = Some(self.reports.remove(index));
            }
        }
        self.log_input();
        self.settings.log.step(|| " -- got it".to_owned());
        Ok(())
    }

    /// Returns the next byte, or `None` at the deadline or the end of the input.
    fn read(&mut self, deadline: Option<Instant>) -> Result<Option<u8>, Stop> {
        let byte = loop {
            match read_byte(deadline)? {
                Input::Byte(byte) => break byte,
                // A host that calls back will connect again.
                Input::Ended if self.settings.ignores_hang_up.load(Ordering::Relaxed) => {
                    std::thread::sleep(10 * PACE)
                }
                Input::Ended => {
                    return Err(Stop::error("the line has hung up, or the input has ended"));
                }
                Input::TimedOut => return Ok(None),
            }
        };
        if self.settings.echoes {
            show(byte);
        }
        self.unlogged.push(byte);
        if byte == b'\n' || self.unlogged.len() >= MAX_STRING_BYTES {
            self.log_input();
        }
        Ok(Some(byte))
    }

    fn log_input(&mut self) {
        if let text @ [_, ..] = std::mem::take(&mut self.unlogged).as_slice() {
            self.settings.log.step(|| Escaped(text).to_string());
        }
    }

    /// Adds a byte to the report, which ends at a control character.
    fn extend_report(&mut self, byte: u8) -> Result<(), Stop> {
        let is_over =
            |text: &mut Vec<u8>| byte.is_ascii_control() || text.len() >= 4 * MAX_STRING_BYTES;
        let Some(text) = self.report.take_if(is_over) else {
            self.report.iter_mut().for_each(|text| text.push(byte));
            return Ok(());
        };
        let time = jiff::Timestamp::now().to_zoned_datetime(jiff::tz::TimeZone::system());
        let line = format!("chat:  {} {}\n", time.strftime("%b %d %T"), Escaped(&text));
        self.report_file
            .write_all(line.as_bytes())
            .map_err(|error| Stop::error(format!("cannot write the report: {error}")))
    }

    fn finish_report(&mut self) -> Result<(), Stop> {
        let deadline = Some(Instant::now() + LAST_REPORT_TIME);
        while self.report.is_some() {
            let byte = self.read(deadline).ok().flatten();
            self.extend_report(byte.unwrap_or(b'\n'))?;
        }
        Ok(())
    }

    fn send(&mut self, text: &[u8]) -> Result<(), Stop> {
        let from_file =
            text.strip_prefix(b"@").map(<[u8]>::trim_ascii_start).filter(|name| !name.is_empty());
        let from_file =
            from_file.map(|name| read_file(OsStr::from_bytes(name).as_ref())).transpose()?;
        let text =
            from_file.as_deref().map_or(text, |text| text.strip_suffix(b"\n").unwrap_or(text));
        let outgoing = outgoing(text, &self.settings.substitutions);
        let shown = if outgoing.is_secret { b"??????".to_vec() } else { outgoing.bytes() };
        self.settings.log.step(|| format!("send ({})", Escaped(&shown)));
        for piece in outgoing.pieces {
            match piece {
                Piece::Byte(byte) => {
                    std::thread::sleep(PACE);
                    write_byte(byte, self.deadline())?;
                }
                Piece::Pause(time) => std::thread::sleep(time),
                Piece::Break => send_break()?,
            }
        }
        Ok(())
    }
}

/// Echoes a byte to standard error, with a control character in caret notation.
fn show(byte: u8) {
    let shown: &[u8] = match byte {
        b'\r' => &[],
        b'\n' | b' '..=b'~' => &[byte],
        _ => &[b'^', byte ^ 0x40],
    };
    std::io::stderr().write_all(shown).ok();
}
