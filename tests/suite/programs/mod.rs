//! Other programs: `System`, REXX, extensions, `deny`, embedding, and the control socket's page.

pub mod control_page;
mod deny;
mod embedding;
mod extension_faults;
mod extensions;
mod modbus;
mod rexx;
mod rexx_client;
mod rexx_faults;
mod system;

use crate::support::{Folder, until, until_some};

/// The process id that a program writes to this file, once it has.
#[track_caller]
fn pid_in(folder: &Folder, file: &str) -> u32 {
    until_some(file, || folder.text(file).strip_suffix('\n')?.parse().ok())
}

#[track_caller]
fn await_end_of(pid: u32) {
    until(&format!("the end of process {pid}"), || {
        let stat = std::fs::read_to_string(format!("/proc/{pid}/stat"));
        // An orphan stays a zombie in a container whose first process does not reap.
        stat.map_or(true, |stat| stat.contains(") Z "))
    });
}
