//! Prints results to standard output, and errors to standard error.

use std::fmt::Write as _;
use std::io::{ErrorKind, IsTerminal, Write};

use serde::Serialize;

use crate::base::fault::{Failure, Fault, Place, Result};
use crate::base::time::Time;
use crate::lang::Report;

/// A wait that is shorter than this is not worth a message.
const QUIET_WAIT: Time = Time::seconds(2);

/// Whether standard error may have colour.
pub(super) fn has_colour() -> bool {
    std::io::stderr().is_terminal() && !is_colour_disabled()
}

/// Whether standard output may have colour.
pub(super) fn has_colour_in_results() -> bool {
    std::io::stdout().is_terminal() && !is_colour_disabled()
}

pub(super) fn is_colour_disabled() -> bool {
    std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty())
}

/// Prints a result, and returns exit status 0. A closed pipe is not an error.
pub(super) fn print(bytes: impl AsRef<[u8]>) -> Result<u8> {
    print_while_read(bytes).map(|_| 0)
}

/// Prints, and returns whether standard output is still being read.
pub(super) fn print_while_read(bytes: impl AsRef<[u8]>) -> Result<bool> {
    let mut stdout = std::io::stdout().lock();
    match stdout.write_all(bytes.as_ref()).and_then(|()| stdout.flush()) {
        Ok(()) => Ok(true),
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(false),
        Err(error) => Err(Fault::Failed.because(format!("cannot print: {error}"))),
    }
}

pub(super) fn print_json(value: &impl Serialize) -> Result<u8> {
    Results::StandardOutput.print_json(value)
}

/// Where a command prints its results.
#[derive(Clone, Copy)]
pub(super) enum Results {
    StandardOutput,
    /// Standard output is the port.
    StandardError,
}

impl Results {
    pub fn print(self, bytes: impl AsRef<[u8]>) -> Result<u8> {
        match self {
            Self::StandardOutput => print(bytes),
            // The line may have gone, and standard error with it.
            Self::StandardError => {
                std::io::stderr().write_all(bytes.as_ref()).ok();
                Ok(0)
            }
        }
    }

    pub fn print_json(self, value: &impl Serialize) -> Result<u8> {
        self.print(serde_json::to_string_pretty(value).unwrap_or_default() + "\n")
    }
}

/// Writes a line to standard error. If that fails, there is nowhere to report it.
pub(super) fn note(text: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{text}");
}

pub(super) fn report_error(failure: &Failure) {
    // Only a load report has several lines, and it has its own headings.
    let is_report = failure.message().contains('\n') || failure.message().starts_with("error: ");
    let heading = match (is_report, has_colour()) {
        (true, _) => "",
        (false, true) => "\x1b[1;91merror\x1b[0m: ",
        (false, false) => "error: ",
    };
    let mut text = format!("{heading}{}", failure.message().trim_end());
    if !is_report && !failure.trace().is_empty() {
        let _ = write!(text, " [{}]", failure.fault());
    }
    note(text + &Place::listing(failure.trace()));
}

/// Awaits a turn at a port of the daemon, and says so if that takes a while.
pub(super) async fn explain_wait<T>(port: &str, turn: impl Future<Output = T>) -> T {
    let mut turn = std::pin::pin!(turn);
    if let Some(outcome) = QUIET_WAIT.deadline().timeout(&mut turn).await {
        return outcome;
    }
    note(format_args!("waiting for {port}; `wpl status` shows why"));
    turn.await
}

/// Prints a load's warnings, or fails with all of its problems if any is an error.
pub(super) fn accept(report: Report) -> Result<()> {
    if report.has_errors() {
        return Err(load_failure(report));
    }
    if !report.is_empty() {
        note(report.render(has_colour()));
    }
    Ok(())
}

pub(super) fn load_failure(report: Report) -> Failure {
    Fault::Script.because(report.render(has_colour()) + "\n")
}

/// Formats rows in aligned columns, and leaves out the columns that are empty in every row.
pub(super) fn columns<const N: usize>(
    heading: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let mut rows: Vec<_> = rows.into_iter().collect();
    let used: Vec<_> =
        (0..N).filter(|&column| rows.iter().any(|row| !row[column].is_empty())).collect();
    rows.insert(0, heading.map(str::to_owned));
    let widths = used
        .iter()
        .map(|&column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let layout: Vec<_> = used.iter().zip(widths).collect();
    let line = |row: &[String; N]| {
        let cells: Vec<_> =
            layout.iter().map(|&(&column, width)| format!("{:width$}", row[column])).collect();
        cells.join("  ").trim_end().to_owned() + "\n"
    };
    if used.is_empty() { String::new() } else { rows.iter().map(line).collect() }
}
