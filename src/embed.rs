//! Builds a runtime for a program of one's own.

use std::path::PathBuf;
use std::sync::Arc;

use crate::base::fault::Result;
use crate::slave::{Library, Runtime, Setup};
use crate::xpr::Protocol;
use crate::{commands, xpr};

/// Makes a [`Runtime`] with the built-in commands and protocols, and any others.
#[derive(Default)]
#[must_use]
pub struct Builder {
    libraries: Vec<Box<dyn Library>>,
    protocols: Vec<Arc<dyn Protocol>>,
    folder: PathBuf,
}

impl Runtime {
    /// Starts to build a runtime. Its slaves are tasks of the tokio runtime that launches them.
    pub fn builder() -> Builder {
        Builder::default()
    }
}

impl Builder {
    /// Adds commands.
    pub fn library(mut self, library: impl Library + 'static) -> Self {
        self.libraries.push(Box::new(library));
        self
    }

    /// Adds a protocol for `XprSetup`.
    pub fn protocol(mut self, protocol: impl Protocol + 'static) -> Self {
        self.protocols.push(Arc::new(protocol));
        self
    }

    /// Sets the slaves' working folder, which is by default the process's.
    pub fn folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.folder = folder.into();
        self
    }

    /// Fails if two commands have the same name.
    pub fn build(self) -> Result<Runtime> {
        let mut table = commands::table()?;
        self.libraries.iter().try_for_each(|library| table.add(library.as_ref()))?;
        let protocols = [self.protocols, xpr::built_in()].concat();
        let folder = std::env::current_dir().unwrap_or_default().join(self.folder);
        Ok(Runtime::new(Setup { table, protocols, inbound: folder.clone(), folder }))
    }
}
