//! `wpl manual`: writes the manual pages.

use std::path::PathBuf;

use super::init::about;
use crate::base::fault::Result;

/// Write the manual pages: wpl.1, and one for each subcommand
#[derive(clap::Args)]
pub(super) struct Manual {
    /// The folder, such as ~/.local/share/man/man1
    dir: PathBuf,
}

impl Manual {
    pub fn run(self, program: clap::Command) -> Result<u8> {
        std::fs::create_dir_all(&self.dir)
            .and_then(|()| clap_mangen::generate_to(program, &self.dir))
            .map_err(|error| about(&self.dir, error))?;
        Ok(0)
    }
}
