//! `wpl send` and `wpl receive` against `rz` and `sz`.

use super::{names_in, start};
use crate::support::{Cable, Folder, Peer, noise};

fn spoil(at: usize, byte: u8) -> Option<u8> {
    match at % 50_000 {
        20_000 => None,
        49_999 => Some(byte ^ 0x40),
        _ => Some(byte),
    }
}

#[test]
#[ignore = "needs lrzsz"]
fn a_batch_goes_both_ways_over_a_line_that_loses_and_flips_bytes() {
    let (folder, data) = (Folder::new(), noise(1, 400_000));
    folder.write("a.bin", &data);
    folder.write("theirs/other", "");
    folder.write("empty", "");
    let cable = Cable { to_peer: spoil, from_peer: spoil };
    let mut rz = cable.to_program(&folder, "cd theirs && rz -q");
    start(&folder, "send a.bin empty", &rz.path).finish().ok();
    assert!(rz.succeeds());

    let mut sz = cable.to_program(&folder, "sz -q -f theirs/a.bin theirs/empty");
    start(&folder, "receive -d back", &sz.path).finish().ok();
    assert!(sz.succeeds());
    assert_eq!(names_in(&folder, "back"), ["a.bin", "empty"]);
    assert!(folder.read("back/a.bin") == data);
    let second =
        |name| std::os::unix::fs::MetadataExt::mtime(&folder.path(name).metadata().unwrap());
    assert_eq!(second("back/a.bin"), second("a.bin"));
}

#[test]
#[ignore = "needs lrzsz"]
fn sz_is_resumed_only_onto_a_matching_prefix() {
    let data = noise(2, 300_000);
    for (held, expected) in [(data[..200_000].to_vec(), "f"), (noise(3, 200_000), "f.1")] {
        let folder = Folder::new();
        folder.write("f", &data);
        folder.write("in/f", held);
        let sz = Peer::start(&folder, "sz -q f");
        let listed = start(&folder, "receive -d in -o exists=resume", &sz.path).finish().ok();
        assert_eq!(listed, format!("received {expected} (300000 bytes)\n"));
        assert!(folder.read(format!("in/{expected}")) == data);
    }
}

#[test]
#[ignore = "needs lrzsz"]
fn sz_cannot_overwrite_or_run_anything() {
    let folder = Folder::new();
    folder.write("f", "theirs\r\n");
    folder.write("in/f", "ours");
    let sz = Peer::start(&folder, "sz -q -y -a f");
    start(&folder, "receive -d in -o text=auto", &sz.path).finish().ok();
    assert_eq!([folder.text("in/f"), folder.text("in/f.1")], ["ours", "theirs\n"]);

    let mut sz = Peer::start(&folder, "sz -q -c 'touch ran'");
    start(&folder, "receive", &sz.path).finish().fails(6, "the sender had no files");
    assert!(!sz.succeeds() && !folder.path("ran").exists());
}

#[test]
#[ignore = "needs lrzsz"]
fn sz_starts_a_receive_by_itself() {
    let folder = Folder::new();
    folder.write("f", "data");
    let shell = Peer::start(&folder, "read go; sz -q f; echo done");
    let script = "XprSetup zmodem auto=TRUE dir=in\nSend \"go\\n\"\nExpect 100 done";
    folder.run_script(script, &["-p", &shell.path]).ok();
    assert_eq!(folder.text("in/f"), "data");
}
