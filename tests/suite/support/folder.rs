//! A test's own working folder, and `wpl` run within it.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;

use tempfile::TempDir;

use super::{Finished, Process, binary};

/// A temporary folder. Clones refer to the same folder.
#[derive(Clone)]
pub struct Folder(Arc<TempDir>);

impl Folder {
    pub fn new() -> Self {
        Self(Arc::new(tempfile::Builder::new().prefix("wpl-test-").tempdir().unwrap()))
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.root().join(name)
    }

    /// Writes a file, and makes its folders.
    pub fn write(&self, name: impl AsRef<Path>, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, contents).unwrap();
        path
    }

    #[track_caller]
    pub fn read(&self, name: impl AsRef<Path>) -> Vec<u8> {
        let path = self.path(name);
        std::fs::read(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
    }

    /// Returns a file's text, which is empty if the file does not exist yet.
    pub fn text(&self, name: impl AsRef<Path>) -> String {
        String::from_utf8_lossy(&std::fs::read(self.path(name)).unwrap_or_default()).into_owned()
    }

    /// Prepares to run any program in this folder. A `wpl` that it starts uses this folder's socket
    /// and locks.
    pub fn program(&self, program: impl AsRef<OsStr>) -> Command {
        let binary = binary();
        let path =
            format!("{}:{}", binary.parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut command = Command::new(program);
        command.current_dir(self.root()).stdin(Stdio::null()).env("PATH", path);
        command.env("WPL_SOCKET", self.path("wpl.sock")).env("WPL_LOCK_DIR", self.root());
        for inherited in [
            "WPL_LOG",
            "WPL_SLAVE",
            "WPL_RESERVATION",
            "STATE_DIRECTORY",
            "NOTIFY_SOCKET",
            "JOURNAL_STREAM",
        ] {
            command.env_remove(inherited);
        }
        command
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = self.program(binary());
        command.args(args);
        command
    }

    /// Starts `wpl` with these arguments.
    pub fn spawn(&self, args: &[&str]) -> Process {
        Process::start(self.command(args))
    }

    /// Runs `wpl` to its end.
    #[track_caller]
    pub fn wpl(&self, args: &[&str]) -> Finished {
        self.spawn(args).finish()
    }

    /// Starts `wpl run test.wpl ARGS...` with this script.
    pub fn spawn_script(&self, script: impl AsRef<[u8]>, args: &[&str]) -> Process {
        self.write("test.wpl", script);
        self.spawn(&[&["run", "test.wpl"], args].concat())
    }

    #[track_caller]
    pub fn run_script(&self, script: impl AsRef<[u8]>, args: &[&str]) -> Finished {
        self.spawn_script(script, args).finish()
    }
}
