//! XMODEM and YMODEM with lrzsz.

use std::fs::File;
use std::time::{Duration, SystemTime};

use super::{assert_holds, exchange, flip_every, folder_with, padded, wpl};
use crate::support::{Cable, Folder, Peer, noise};

/// Enough for the numbers of short blocks to wrap around.
const SIZE: usize = 40_000;

fn batch() -> [(&'static str, Vec<u8>); 3] {
    [("Mixed.bin", noise(1, SIZE)), ("empty", Vec::new()), ("pads", vec![0x1a; 1030])]
}

fn dated_batch() -> Folder {
    let folder = folder_with(&batch());
    File::open(folder.path("pads")).unwrap().set_modified(long_ago()).unwrap();
    folder
}

fn long_ago() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000_000)
}

#[track_caller]
fn assert_holds_the_batch(folder: &Folder) {
    assert_holds(folder, &batch());
    assert_eq!(folder.path("pads").metadata().unwrap().modified().unwrap(), long_ago());
}

#[test]
#[ignore = "needs lrzsz"]
fn rx_takes_xmodem_with_each_check_and_block() {
    let file = noise(1, SIZE);
    for (protocol, rx) in
        [("xmodem", "rx"), ("xmodem", "rx -c"), ("xmodem-1k", "rx"), ("xmodem-1k", "rx -c")]
    {
        let folder = folder_with(&[("a", file.clone())]);
        exchange(
            &folder,
            "send",
            &format!("{protocol} a"),
            Peer::start(&folder, &format!("{rx} b")),
        );
        assert_holds(&folder, &[("b", padded(&file))]);
    }
}

#[test]
#[ignore = "needs lrzsz"]
fn xmodem_comes_from_sx_with_each_check_and_block() {
    let file = noise(1, SIZE);
    let cases = [
        ("xmodem b", "sx a", padded(&file)),
        ("xmodem b", "sx -k a", padded(&file)),
        ("xmodem -o check=checksum b", "sx a", padded(&file)),
        ("xmodem -o check=checksum b", "sx -k a", padded(&file)),
        ("xmodem-1k -o trim=TRUE b", "sx -k a", file.clone()),
    ];
    for (words, sx, expected) in cases {
        let folder = folder_with(&[("a", file.clone())]);
        exchange(&folder, "receive", words, Peer::start(&folder, sx));
        assert_holds(&folder, &[("b", expected)]);
    }
}

#[test]
#[ignore = "needs lrzsz"]
fn received_text_gets_local_line_ends_and_no_padding() {
    // With three bytes a line, a block ends between a CR and its LF.
    for (words, peer, name) in
        [("xmodem -o text=TRUE b", "sx a", "b"), ("ymodem -o text=TRUE --dir in", "sb a", "in/a")]
    {
        let folder = folder_with(&[("a", b"x\r\n".repeat(200))]);
        exchange(&folder, "receive", words, Peer::start(&folder, peer));
        assert_holds(&folder, &[(name, b"x\n".repeat(200))]);
    }
}

#[test]
#[ignore = "needs lrzsz"]
fn sx_may_start_when_several_requests_are_waiting() {
    let folder = folder_with(&[("a", noise(1, 1024))]);
    // It reads two requests, and hands them to `sx` ahead of the rest.
    let late = Peer::start(&folder, "head -c 2 >early; cat early - | sx a");
    wpl(&folder, "receive", &late.path, "xmodem b").ok();
    assert_holds(&folder, &[("b", noise(1, 1024))]);
}

#[test]
#[ignore = "needs lrzsz"]
fn rb_takes_a_batch_with_its_sizes_and_dates() {
    for options in ["", "-o block=128"] {
        let (here, there) = (dated_batch(), Folder::new());
        let words = format!("ymodem {options} Mixed.bin empty pads");
        exchange(&here, "send", &words, Peer::start(&there, "rb"));
        assert_holds_the_batch(&there);
    }
}

#[test]
#[ignore = "needs lrzsz"]
fn a_batch_comes_from_sb_with_its_sizes_and_dates() {
    for (protocol, sb) in [("ymodem", "sb"), ("ymodem", "sb -k"), ("ymodem-g", "sb -k")] {
        let (here, there) = (Folder::new(), dated_batch());
        exchange(
            &here,
            "receive",
            protocol,
            Peer::start(&there, &format!("{sb} Mixed.bin empty pads")),
        );
        assert_holds_the_batch(&here);
    }
}

#[test]
fn a_batch_streams_between_two_of_us() {
    let (here, there) = (dated_batch(), Folder::new());
    let (near, far) = Cable::CLEAN.between_terminals();
    let mut receiver = there.spawn(&["receive", "--port", &far.path, "--protocol", "ymodem-g"]);
    wpl(&here, "send", &near.path, "ymodem-g Mixed.bin empty pads").ok();
    receiver.finish().ok();
    assert_holds_the_batch(&there);
}

#[test]
#[ignore = "needs lrzsz"]
fn damaged_blocks_are_resent_both_ways() {
    let files = [("a", noise(1, 12_000))];
    let (here, there) = (folder_with(&files), Folder::new());
    let cable = Cable { to_peer: flip_every::<5000>, ..Cable::CLEAN };
    exchange(&here, "send", "ymodem a", cable.to_program(&there, "rb"));
    assert_holds(&there, &files);

    let (here, cable) = (Folder::new(), Cable { from_peer: flip_every::<2500>, ..Cable::CLEAN });
    exchange(&here, "receive", "ymodem", cable.to_program(&there, "sb -k a"));
    assert_holds(&here, &files);
}

#[test]
#[ignore = "needs lrzsz"]
fn a_damaged_stream_fails_and_leaves_no_file() {
    let (here, there) = (Folder::new(), folder_with(&[("a", noise(1, SIZE))]));
    let peer =
        Cable { from_peer: flip_every::<9000>, ..Cable::CLEAN }.to_program(&there, "sb -k a");
    wpl(&here, "receive", &peer.path, "ymodem-g").fails(6, "YMODEM-g cannot retransmit");
    assert!(!here.path("a").exists());
}

#[test]
#[ignore = "needs lrzsz"]
fn a_file_that_one_end_cannot_take_fails_at_the_other() {
    let (here, there) = (Folder::new(), folder_with(&[("a", noise(1, SIZE))]));
    let mut sx = Peer::start(&there, "sx a");
    wpl(&here, "receive", &sx.path, "xmodem -o max_bytes=1000 a").fails(6, "max_bytes");
    assert!(!sx.succeeds() && !here.path("a").exists());

    std::fs::create_dir(here.path("a")).unwrap();
    let rb = Peer::start(&here, "rb");
    wpl(&there, "send", &rb.path, "ymodem a").fails(6, "the peer cancelled");
}
