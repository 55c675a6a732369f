//! Child processes that inherit no descriptors and do not outlive their slave.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::ExitStatus;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group, test_kill_process_group};
use tokio::process::Command;

use super::blocking;
use super::escape::quoted;
use super::fault::{Fault, Result};

/// How long a program has to clean up after it is asked to end.
pub(crate) const GRACE: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Variables that the service manager meant only for this process.
const NOT_INHERITED: [&str; 3] = ["NOTIFY_SOCKET", "WATCHDOG_USEC", "JOURNAL_STREAM"];

/// Returns a command that runs in `folder`. A name without a `/` is looked for on the `PATH`.
pub(crate) fn command_in(folder: &Path, program: &OsStr) -> Command {
    let mut command = match program.as_encoded_bytes().contains(&b'/') {
        true => Command::new(folder.join(program)),
        false => Command::new(program),
    };
    command.current_dir(folder);
    for name in NOT_INHERITED {
        command.env_remove(name);
    }
    command
}

/// Returns `argument` with `device` in place of each `{}`.
pub(crate) fn with_device(argument: &OsStr, device: &Path) -> OsString {
    let (mut rest, mut filled) = (argument.as_bytes(), Vec::new());
    while let Some(at) = memchr::memmem::find(rest, b"{}") {
        filled.extend(rest[..at].iter().chain(device.as_os_str().as_bytes()));
        rest = &rest[at + 2..];
    }
    filled.extend(rest);
    OsString::from_vec(filled)
}

/// Starts a program that shares this process's terminal, and is killed if this process dies.
pub(crate) fn spawn_in_foreground(mut command: Command) -> Result<tokio::process::Child> {
    before_exec(&mut command, None);
    spawn(&mut command)
}

fn spawn(command: &mut Command) -> Result<tokio::process::Child> {
    command.spawn().map_err(|error| {
        let program = command.as_std().get_program().as_encoded_bytes();
        Fault::Failed.because(format!("cannot run {}: {error}", quoted(program)))
    })
}

/// Whether a program has a controlling terminal.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Attach {
    Detached,
    /// Standard input, which must be a terminal, becomes the controlling terminal.
    Terminal,
}

/// A program in its own session. Dropping this ends the program and its whole process group.
pub(crate) struct Child {
    process: tokio::process::Child,
    group: Option<Group>,
    end_signal: Signal,
}

impl Child {
    pub fn spawn(mut command: Command, attach: Attach) -> Result<Self> {
        before_exec(&mut command, Some(attach));
        let process = spawn(&mut command)?;
        let group = process.id().and_then(|id| Pid::from_raw(id.cast_signed())).map(Group);
        let end_signal = if attach == Attach::Terminal { Signal::HUP } else { Signal::TERM };
        Ok(Self { process, group, end_signal })
    }

    /// Returns the process id, which is also the id of its group.
    pub fn id(&self) -> u32 {
        self.group.as_ref().map_or(0, |group| group.0.as_raw_pid().cast_unsigned())
    }

    /// Sends the termination signal to the whole process group.
    pub fn terminate(&self) {
        // This fails only if the group is already empty.
        let _ = self.group.as_ref().map(|group| kill_process_group(group.0, self.end_signal));
    }

    /// Returns the process, for access to its pipes.
    pub fn process(&mut self) -> &mut tokio::process::Child {
        &mut self.process
    }

    pub async fn wait(&mut self) -> Result<ExitStatus> {
        let status = self.process.wait().await;
        status.map_err(|error| Fault::Failed.because(format!("cannot wait for a program: {error}")))
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let Some(group) = self.group.take() else { return };
        if kill_process_group(group.0, self.end_signal).is_ok() {
            blocking::detach(async { tokio::time::timeout(GRACE, group.emptied()).await });
        }
    }
}

/// A process group that is killed when this is dropped, which also happens when the runtime shuts
/// down.
struct Group(Pid);

impl Group {
    async fn emptied(self) {
        while test_kill_process_group(self.0).is_ok() {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        kill_process_group(self.0, Signal::KILL).ok();
    }
}

/// Fails unless `status` is 0. `RC` is the exit status, or 128 plus the signal number, as in a
/// shell.
pub(crate) fn check(status: ExitStatus) -> Result<()> {
    let (how, rc) = match (status.code(), status.signal().unwrap_or_default()) {
        (Some(0), _) => return Ok(()),
        (Some(code), _) => (format!("exited with status {code}"), code),
        (None, signal) => (format!("was ended by signal {signal}"), 128 + signal),
    };
    Err(Fault::Failed.because(how).with_rc(rc.into()))
}

/// Ties the program's life to this process's, and isolates it in a `session` if one is given.
#[allow(unsafe_code, reason = "a session can be started only between fork and exec")]
fn before_exec(command: &mut Command, session: Option<Attach>) {
    let in_child = move || -> io::Result<()> {
        rustix::process::set_parent_process_death_signal(Some(Signal::KILL))?;
        let Some(attach) = session else { return Ok(()) };
        rustix::process::setsid()?;
        if attach == Attach::Terminal {
            rustix::process::ioctl_tiocsctty(rustix::stdio::stdin())?;
        }
        // Close descriptors that we inherited ourselves. Linux before 5.11 refuses, and leaves them
        // open.
        // SAFETY: the call takes no pointer and only sets flags.
        unsafe { libc::syscall(libc::SYS_close_range, 3, u32::MAX, libc::CLOSE_RANGE_CLOEXEC) };
        Ok(())
    };
    // SAFETY: the closure only makes system calls. It takes no lock and allocates nothing.
    unsafe { command.pre_exec(in_child) };
}

#[cfg(test)]
mod tests {
    use std::process::Stdio;

    use tokio::io::AsyncReadExt;

    use super::*;

    fn shell(script: &str) -> (Child, tokio::process::ChildStdout) {
        let mut command = Command::new("sh");
        command.args(["-c", script]).stdout(Stdio::piped());
        let mut child = Child::spawn(command, Attach::Detached).unwrap();
        let output = child.process().stdout.take().unwrap();
        (child, output)
    }

    #[tokio::test]
    async fn dropping_ends_even_a_grandchild_that_ignores_the_request() {
        let (child, mut output) = shell("trap '' TERM; sleep 600 & echo; wait");
        output.read_u8().await.unwrap();
        drop(child);
        let closed = tokio::time::timeout(Duration::from_secs(60), output.read(&mut [0])).await;
        assert_eq!(closed.unwrap().unwrap(), 0);
    }

    #[tokio::test]
    async fn a_status_or_a_signal_becomes_the_rc() {
        for (script, rc) in [("exit 0", None), ("exit 3", Some(3)), ("kill -9 $$", Some(137))] {
            let status = shell(script).0.wait().await.unwrap();
            assert_eq!(check(status).err().map(|failure| failure.rc()), rc);
        }
    }
}
