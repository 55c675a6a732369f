//! What the benchmarks share: their arguments, pseudo-terminals and tables.

use std::ffi::OsString;
use std::io;
use std::num::NonZero;
use std::os::fd::OwnedFd;
use std::process::Command;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, OptionalActions};

/// What `cargo bench [-- WORD]` asks for.
pub struct Request {
    word: Option<String>,
    /// How many runs each median is taken from: `ROUNDS`, or three.
    pub rounds: NonZero<usize>,
}

impl Request {
    /// Reads the arguments. Returns `None` under `cargo test --all-targets`, which should not spend
    /// minutes measuring.
    pub fn read() -> io::Result<Option<Self>> {
        let arguments: Vec<String> = std::env::args().skip(1).collect();
        if !arguments.iter().any(|argument| argument == "--bench") {
            println!("only `cargo bench` runs this benchmark");
            return Ok(None);
        }
        let rounds = std::env::var("ROUNDS").unwrap_or_else(|_| "3".into());
        let rounds =
            rounds.parse().map_err(|error| io::Error::other(format!("ROUNDS: {error}")))?;
        let word = arguments.into_iter().find(|argument| !argument.starts_with('-'));
        Ok(Some(Self { word, rounds }))
    }

    /// Whether the measurement of this name is wanted.
    pub fn includes(&self, name: &str) -> bool {
        self.word.as_ref().is_none_or(|word| name.contains(word))
    }
}

/// The binary to measure: `WPL_BIN`, or the one that Cargo built.
pub fn wpl() -> OsString {
    std::env::var_os("WPL_BIN").unwrap_or_else(|| env!("CARGO_BIN_EXE_wpl").into())
}

pub fn cannot_start(command: &Command, error: &io::Error) -> io::Error {
    let program = command.get_program().display();
    io::Error::other(format!(
        "{program}: {error} (docs/reference/performance.md lists what to install)"
    ))
}

pub fn random_bytes(count: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; count];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn percentile<T: Ord>(values: impl IntoIterator<Item = T>, percent: usize) -> T {
    let mut values: Vec<T> = values.into_iter().collect();
    values.sort();
    values.swap_remove(values.len() * percent / 100)
}

pub fn median<T: Ord>(values: impl IntoIterator<Item = T>) -> T {
    percentile(values, 50)
}

/// Starts a Markdown table.
pub fn print_heading(columns: &[&str]) {
    println!("\n| {} |\n{}|", columns.join(" | "), "|---".repeat(columns.len()));
}

/// One end of a line, to which a program is attached.
pub struct Endpoint {
    /// The program's side. Holding it open keeps the line up when the program exits.
    pub program: OwnedFd,
    /// Its device, if it has one.
    pub path: String,
    pub line: OwnedFd,
}

impl Endpoint {
    /// A pseudo-terminal that passes every byte unchanged.
    pub fn terminal() -> io::Result<Self> {
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let line = pty::openpt(flags)?;
        pty::unlockpt(&line)?;
        let program = pty::ioctl_tiocgptpeer(&line, flags)?;
        let mut mode = termios::tcgetattr(&program)?;
        mode.make_raw();
        termios::tcsetattr(&program, OptionalActions::Now, &mode)?;
        let path = pty::ptsname(&line, Vec::new())?.to_string_lossy().into_owned();
        Ok(Self { program, path, line })
    }

    /// Waits until the program has written something, or the time is up.
    pub fn has_output_within(&self, time: Duration) -> io::Result<bool> {
        let time = Timespec::try_from(time).map_err(io::Error::other)?;
        Ok(poll(&mut [PollFd::new(&self.line, PollFlags::IN)], Some(&time))? > 0)
    }
}
