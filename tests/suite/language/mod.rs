//! The language, through `wpl run` and `wpl check`.

mod diagnostics;
mod errors;
mod expressions;
mod flow;
mod limits;
mod run;
mod slaves;
mod source;
mod traps;
mod values;
mod wpi;

use crate::support::{Finished, Folder};

#[track_caller]
fn run(script: impl AsRef<[u8]>) -> Finished {
    Folder::new().run_script(script, &[])
}

/// The lines that a script prints, joined by `|`.
#[track_caller]
fn printed(script: &str) -> String {
    run(script).ok().lines().collect::<Vec<_>>().join("|")
}
