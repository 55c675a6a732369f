//! The functions that use the file system, which may block although an expression cannot wait.
//!
//! In a script, such a call abandons the instruction, which has had no effect yet. The call is then
//! made on a blocking thread, and the instruction runs again with the answer at hand.

use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use tempfile::TempPath;

use crate::base::blocking;
use crate::base::fault::{Fault, Result};
use crate::lang::Value;
use crate::slave::Wpi;

#[derive(Clone)]
pub(super) enum FileCall {
    Exists(PathBuf),
    Tempfile,
}

#[derive(Default)]
pub(super) struct FileCalls {
    /// The interpreter is evaluating an instruction, and can run it again.
    pub can_rerun: bool,
    /// The answers to the instruction's calls so far, in order.
    pub answers: Vec<Value>,
    /// How many of those this run of the instruction has used.
    pub used: usize,
    /// The call for which the instruction was abandoned.
    pub wanted: Option<FileCall>,
}

impl FileCall {
    /// Returns the answer, and the file that it names if that is temporary. This function blocks.
    fn make(self) -> Result<(Value, Option<TempPath>)> {
        match self {
            Self::Exists(path) => Ok((path.exists().into(), None)),
            Self::Tempfile => {
                let file = tempfile::Builder::new().prefix("wpl-").tempfile();
                let path = file
                    .map_err(|error| {
                        Fault::Failed.because(format!("cannot create a temporary file: {error}"))
                    })?
                    .into_temp_path();
                Ok((path.as_os_str().as_bytes().into(), Some(path)))
            }
        }
    }
}

impl Wpi {
    /// Returns the answer to a call within an expression.
    pub(super) fn file_call(&mut self, call: FileCall) -> Result<Value> {
        let calls = &mut self.vm.file_calls;
        if !calls.can_rerun {
            let (answer, file) = blocking::in_place(|| call.make())?;
            return file.map_or(Ok(()), |file| self.hold(file)).map(|()| answer);
        }
        calls.used += 1;
        calls.answers.get(calls.used - 1).cloned().ok_or_else(|| {
            calls.wanted = Some(call);
            Fault::Failed.because("the file system has not answered yet")
        })
    }

    /// Makes a call for which an instruction was abandoned.
    pub(super) async fn make_file_call(&mut self, call: FileCall) -> Result<Value> {
        let (answer, file) = self.wait(blocking::FILES.run(|| call.make())).await??;
        if let Some(file) = file {
            self.on_scope_end(|wpi| Box::pin(wpi.wait(blocking::FILES.run(|| drop(file)))))?;
        }
        Ok(answer)
    }
}
