//! The functions that use the file system, which are made on a blocking thread.

use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use tempfile::TempPath;

use crate::base::blocking;
use crate::base::fault::{Fault, Result};
use crate::lang::{Register, Value};
use crate::slave::Wpi;

pub(super) enum FileCall {
    Exists(PathBuf),
    Tempfile,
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
    /// Makes a call in the middle of a script's statement.
    pub(super) async fn make_file_call(&mut self, call: FileCall, into: Register) -> Result<()> {
        // A request that is served during the wait has temporaries of its own.
        let temporaries = self.vm.variables.take_temporaries();
        let (answer, file) = self.wait(blocking::FILES.run(|| call.make())).await??;
        self.vm.variables.restore_temporaries(temporaries);
        if let Some(file) = file {
            self.on_scope_end(|wpi| Box::pin(wpi.wait(blocking::FILES.run(|| drop(file)))))?;
        }
        self.store(into, answer)
    }

    /// Makes a call for code that cannot await, such as an immediate request.
    pub(super) fn make_file_call_in_place(&mut self, call: FileCall, into: Register) -> Result<()> {
        let (answer, file) = blocking::in_place(|| call.make())?;
        file.map_or(Ok(()), |file| self.hold(file))?;
        self.store(into, answer)
    }
}
