//! `wpl learn`: prints a script that does what a transcript shows.

use std::path::PathBuf;

use super::terminal;
use crate::base::escape::Escaped;
use crate::base::fault::{Fault, Result};
use crate::learn::{Learnt, learn};
use crate::transcript;

/// Print a script that repeats what was typed in a transcript
#[derive(clap::Args)]
pub(super) struct Learn {
    /// A transcript, as `wpl term --transcript` writes one
    #[arg(value_name = "FILE")]
    transcript: PathBuf,
}

impl Learn {
    pub fn run(self) -> Result<u8> {
        let name = Escaped(self.transcript.as_os_str().as_encoded_bytes()).to_string();
        let learnt = transcript::load(&self.transcript).and_then(|entries| learn(&entries, &name));
        let Learnt { script, warnings } =
            learnt.map_err(|failure| Fault::Script.because(failure.message()).about(&name))?;
        warnings
            .iter()
            .for_each(|warning| terminal::note(format_args!("warning: {name}: {warning}")));
        terminal::print(script)
    }
}
