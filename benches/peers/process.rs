//! A program under measurement, in its own folder, and its resource use as the kernel reports it.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use rustix::process::{Pid, WaitId, WaitIdOptions, waitid};
use tempfile::TempDir;

use crate::common::{Endpoint, cannot_start};

/// The unit of times in `/proc`, on every Linux.
const TICK: Duration = Duration::from_millis(10);

/// A program that is yet to start.
pub struct Launch {
    pub command: Command,
    folder: TempDir,
}

impl Launch {
    pub fn new(program: impl AsRef<OsStr>, arguments: &[&str]) -> io::Result<Self> {
        let folder = tempfile::tempdir()?;
        let mut command = Command::new(program);
        command.args(arguments).current_dir(&folder).stdin(Stdio::null());
        command.env("WPL_LOCK_DIR", folder.path());
        command.stdout(File::create(folder.path().join("stdout"))?);
        command.stderr(File::create(folder.path().join("stderr"))?);
        Ok(Self { command, folder })
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn with_file(self, name: &str, contents: impl AsRef<[u8]>) -> io::Result<Self> {
        fs::write(self.folder.path().join(name), contents).map(|()| self)
    }

    /// Makes the line its standard input and output.
    pub fn on(mut self, endpoint: &Endpoint) -> io::Result<Self> {
        self.command.stdin(endpoint.program.try_clone()?).stdout(endpoint.program.try_clone()?);
        Ok(self)
    }

    pub fn start(mut self) -> io::Result<Process> {
        let child = self.command.spawn().map_err(|error| cannot_start(&self.command, &error))?;
        Ok(Process { child, folder: self.folder })
    }
}

/// A started program. Dropping it ends it.
pub struct Process {
    child: Child,
    folder: TempDir,
}

impl Process {
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// A file in its folder.
    pub fn read(&self, name: &str) -> io::Result<Vec<u8>> {
        fs::read(self.folder.path().join(name))
    }

    /// Adds the end of the program's standard error to an error that it may have caused.
    pub fn add_stderr(&self, error: impl std::fmt::Display) -> io::Error {
        let stderr = self.read("stderr").unwrap_or_default();
        let tail = String::from_utf8_lossy(&stderr[stderr.len().saturating_sub(1000)..]);
        io::Error::other(format!("{error}; the program said: {tail}"))
    }

    /// Waits for the program to succeed, and returns its user and system time.
    pub fn finish(&self) -> io::Result<Duration> {
        // Not reaping it keeps its figures in /proc.
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        let status = waitid(WaitId::Pid(Pid::from_child(&self.child)), options)?;
        if status.and_then(|status| status.exit_status()) != Some(0) {
            return Err(self.add_stderr("it failed"));
        }
        let stat = fs::read_to_string(self.proc("stat"))?;
        let after_name = stat.rsplit(')').next().unwrap_or_default();
        let times = after_name.split_whitespace().skip(11).take(2);
        Ok(TICK * times.map(|ticks| number(Some(ticks))).sum::<io::Result<u64>>()? as u32)
    }

    /// Returns how long its current threads have run, to the nanosecond.
    pub fn time_running(&self) -> io::Result<Duration> {
        let mut total = 0;
        for thread in fs::read_dir(self.proc("task"))? {
            let figures = fs::read_to_string(thread?.path().join("schedstat"))?;
            total += number(figures.split_whitespace().next())?;
        }
        Ok(Duration::from_nanos(total))
    }

    /// Its resident bytes, with pages that it shares counted in proportion.
    pub fn memory(&self) -> io::Result<u64> {
        self.mapped("Pss:")
    }

    /// The same, without the pages of its program and libraries.
    pub fn anonymous_memory(&self) -> io::Result<u64> {
        self.mapped("Pss_Anon:")
    }

    fn mapped(&self, name: &str) -> io::Result<u64> {
        let figures = fs::read_to_string(self.proc("smaps_rollup"))?;
        Ok(1024 * number(figures.split_whitespace().skip_while(|word| *word != name).nth(1))?)
    }

    fn proc(&self, file: &str) -> PathBuf {
        format!("/proc/{}/{file}", self.child.id()).into()
    }
}

impl Drop for Process {
    /// Kills rather than asks, since expect can deadlock in its handler of SIGTERM.
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

fn number(word: Option<&str>) -> io::Result<u64> {
    word.and_then(|word| word.parse().ok()).ok_or_else(|| io::Error::other("/proc lacks a figure"))
}
