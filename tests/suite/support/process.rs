//! A child process that ends with its test, and what it printed.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command};

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};

use super::{until, until_some};

pub struct Process {
    child: Child,
    stdout: File,
    stderr: File,
}

#[derive(Debug)]
pub struct Finished {
    /// The exit status as a shell reports it: 128 plus the signal's number if a signal ended the
    /// process.
    pub status: i32,
    pub bytes: Vec<u8>,
    pub stdout: String,
    pub stderr: String,
}

impl Process {
    /// Starts `command`. Its output goes to files, so that it never blocks on a full pipe.
    #[track_caller]
    pub fn start(mut command: Command) -> Self {
        let (stdout, stderr) = (tempfile::tempfile().unwrap(), tempfile::tempfile().unwrap());
        let child =
            command.stdout(stdout.try_clone().unwrap()).stderr(stderr.try_clone().unwrap()).spawn();
        Self {
            child: child.unwrap_or_else(|error| panic!("{:?}: {error}", command.get_program())),
            stdout,
            stderr,
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Waits until every thread has stopped, because they run on for a while after the signal.
    pub fn freeze(&self) {
        self.signal(Signal::STOP);
        waitid(WaitId::Pid(Pid::from_child(&self.child)), WaitIdOptions::STOPPED).unwrap();
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub fn stdout(&self) -> String {
        String::from_utf8_lossy(&contents(&self.stdout)).into_owned()
    }

    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&contents(&self.stderr)).into_owned()
    }

    /// Waits until the process is listening for calls, and returns the address as `HOST:PORT`.
    #[track_caller]
    pub fn listening_address(&self) -> String {
        until_some("a listening port", || {
            let log = self.stderr();
            Some(log.split_once("listening for calls on ")?.1.split_once('\n')?.0.to_owned())
        })
    }

    /// Waits until `text` is in either of its outputs.
    #[track_caller]
    pub fn await_text(&mut self, text: &str) {
        until(&format!("the text {text:?}"), || {
            let has_ended = self.has_ended();
            let is_there = self.stdout().contains(text) || self.stderr().contains(text);
            assert!(is_there || !has_ended, "it ended without printing {text:?}");
            is_there
        });
    }

    #[track_caller]
    pub fn finish(&mut self) -> Finished {
        let status = until_some("a process to end", || self.child.try_wait().unwrap());
        let status = status.code().or(status.signal().map(|signal| 128 + signal)).unwrap();
        Finished {
            status,
            bytes: contents(&self.stdout),
            stdout: self.stdout(),
            stderr: self.stderr(),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!(
                "--- process {} printed:\n{}{}",
                self.id(),
                tail(&self.stdout()),
                tail(&self.stderr())
            );
        }
    }
}

impl Finished {
    /// Checks that the process succeeded, and returns its standard output.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.status, 0, "{}{}", tail(&self.stdout), tail(&self.stderr));
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// Checks the exit status, and that standard error contains `text`.
    #[track_caller]
    pub fn fails(self, status: i32, text: &str) -> Self {
        let stderr = tail(&self.stderr);
        assert!(
            self.status == status && self.stderr.contains(text),
            "expected {status} and {text:?}, got {}:\n{stderr}",
            self.status
        );
        self
    }
}

fn contents(file: &File) -> Vec<u8> {
    let mut bytes = vec![0; file.metadata().unwrap().len() as usize];
    file.read_exact_at(&mut bytes, 0).unwrap();
    bytes
}

fn tail(text: &str) -> &str {
    &text[text.floor_char_boundary(text.len().saturating_sub(4000))..]
}
