//! XMODEM, YMODEM, Kermit and ASCII against real peers, and custom protocols.

mod ascii;
mod boot_rom;
mod example;
mod files;
mod kermit;
mod libraries;
mod scripted;
mod uboot;
mod xymodem;

use crate::support::{Finished, Folder, Peer};

/// Runs `wpl send` or `wpl receive` in `folder`. `words` has the rest of its arguments.
#[track_caller]
fn wpl(folder: &Folder, verb: &str, port: &str, words: &str) -> Finished {
    let start = [verb, "--port", port, "--protocol"];
    folder.wpl(&start.into_iter().chain(words.split_whitespace()).collect::<Vec<_>>())
}

/// Runs one end of a transfer against `peer`, and checks that both succeed.
#[track_caller]
fn exchange(folder: &Folder, verb: &str, words: &str, mut peer: Peer) {
    eprintln!("wpl {verb} {words}");
    wpl(folder, verb, &peer.path, words).ok();
    assert!(peer.succeeds());
}

/// A folder that holds these files.
fn folder_with(files: &[(&str, Vec<u8>)]) -> Folder {
    let folder = Folder::new();
    files.iter().for_each(|(name, contents)| drop(folder.write(name, contents)));
    folder
}

#[track_caller]
fn assert_holds(folder: &Folder, files: &[(&str, Vec<u8>)]) {
    for (name, contents) in files {
        let found = folder.read(name);
        assert!(found == *contents, "{name}: {} bytes, of {}", found.len(), contents.len());
    }
}

/// `contents` as XMODEM delivers it.
fn padded(contents: &[u8]) -> Vec<u8> {
    let mut padded = contents.to_vec();
    padded.resize(contents.len().next_multiple_of(128), 0x1a);
    padded
}

/// Flips a bit in one byte of every `PERIOD`.
fn flip_every<const PERIOD: usize>(at: usize, byte: u8) -> Option<u8> {
    Some(if at % PERIOD == PERIOD - 1 { byte ^ 0x10 } else { byte })
}
