//! `wpl init`: writes a configuration and a script to start from.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::terminal;
use crate::base::fault::{Failure, Fault, Result};

const FILES: [(&str, &str); 2] = [
    ("wpl.toml", include_str!("../../config/starter/wpl.toml")),
    ("starter.wpl", include_str!("../../config/starter/starter.wpl")),
];

/// Write a starter configuration and script that run without hardware
#[derive(clap::Args)]
pub(super) struct Init {
    /// The folder to write to. It is created if it is missing, and no file in it is replaced
    dir: PathBuf,
}

impl Init {
    pub fn run(self) -> Result<u8> {
        let paths = FILES.map(|(name, _)| self.dir.join(name));
        if let Some(taken) = paths.iter().find(|path| path.symlink_metadata().is_ok()) {
            return Err(about(taken, "it exists already, so nothing was written"));
        }
        std::fs::create_dir_all(&self.dir).map_err(|error| about(&self.dir, error))?;
        for (path, (_, text)) in paths.iter().zip(FILES) {
            let written =
                File::create_new(path).and_then(|mut file| file.write_all(text.as_bytes()));
            written.map_err(|error| about(path, error))?;
        }
        let [config, script] = paths.each_ref().map(|path| path.display());
        terminal::print(format!(
            "Wrote {config} and {script}. Next:\n\n  wpl daemon --config {config} &\n  wpl status\n  \
             wpl tell MODEM SubJump identify\n"
        ))
    }
}

pub(super) fn about(path: &Path, reason: impl std::fmt::Display) -> Failure {
    Fault::Failed.because(format!("{}: {reason}", path.display()))
}
