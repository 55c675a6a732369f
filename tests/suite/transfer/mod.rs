//! File transfers: what the host does with files, and how a transfer fits into a script.

mod cancelling;
mod devices;
mod lrzsz;
mod names;
mod null_modem;
mod rack;
mod scripts;
mod stdio;
mod storing;
mod terminal_programs;

use std::path::Path;

pub use self::null_modem::NullModem;
use crate::support::{Finished, Folder, Process};

/// Runs `wpl` with the words of `line`, on `port`.
fn start(folder: &Folder, line: &str, port: &str) -> Process {
    folder.spawn(&[&line.split(' ').collect::<Vec<_>>()[..], &["--port", port]].concat())
}

/// Runs `wpl SENDER` against `wpl RECEIVER`, and returns both results.
fn exchange(folder: &Folder, sender: &str, receiver: &str) -> [Finished; 2] {
    exchange_on(&NullModem::new(), folder, sender, receiver)
}

pub fn exchange_on(
    cable: &NullModem,
    folder: &Folder,
    sender: &str,
    receiver: &str,
) -> [Finished; 2] {
    let ends = [start(folder, sender, cable.near()), start(folder, receiver, cable.far())];
    ends.map(|mut end| end.finish())
}

#[track_caller]
fn both_succeed(ends: [Finished; 2]) {
    for end in ends {
        end.ok();
    }
}

/// Returns the sorted names in a folder, including hidden ones.
fn names_in(folder: &Folder, dir: impl AsRef<Path>) -> Vec<String> {
    let entries = std::fs::read_dir(folder.path(dir)).into_iter().flatten();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().to_string_lossy().into_owned()).collect();
    names.sort();
    names
}

/// Creates a sparse file of zeros.
fn sparse(folder: &Folder, name: &str, size: u64) {
    std::fs::File::create(folder.path(name)).unwrap().set_len(size).unwrap();
}
