//! Kermit with G-Kermit and C-Kermit.

use std::fs::File;
use std::os::unix::fs::PermissionsExt;
use std::time::{Duration, SystemTime};

use super::{assert_holds, exchange, flip_every, folder_with, wpl};
use crate::support::{Cable, Folder, Peer, noise};

const NAMES: &str = "Mixed#1.bin empty runs";

const SEVEN_BITS: Cable =
    Cable { to_peer: |_, byte| Some(byte & 0x7f), from_peer: |_, byte| Some(byte & 0x7f) };

fn batch() -> [(&'static str, Vec<u8>); 3] {
    let runs = (0..=255).flat_map(|byte| vec![byte; usize::from(byte) % 100 + 1]).collect();
    [("Mixed#1.bin", noise(1, 30_000)), ("empty", Vec::new()), ("runs", runs)]
}

/// Sends the batch to the peer that `receiver` starts, and receives it back from the one that
/// `sender` starts.
#[track_caller]
fn round_trip(options: &str, receiver: impl Fn(&Folder) -> Peer, sender: impl Fn(&Folder) -> Peer) {
    let (here, there, back) = (folder_with(&batch()), Folder::new(), Folder::new());
    exchange(&here, "send", &format!("kermit {options} {NAMES}"), receiver(&there));
    assert_holds(&there, &batch());
    exchange(&back, "receive", &format!("kermit {options}"), sender(&there));
    assert_holds(&back, &batch());
}

#[track_caller]
fn with_g_kermit(cable: Cable, options: &str, flags: &str) {
    round_trip(
        options,
        |folder| cable.to_program(folder, &format!("gkermit -X -q -i -P {flags} -r")),
        |folder| cable.to_program(folder, &format!("gkermit -X -q -i -P {flags} -s {NAMES}")),
    );
}

#[track_caller]
fn with_c_kermit(cable: Cable, options: &str, setting: &str) {
    round_trip(
        options,
        |folder| cable.to_c_kermit(folder, &format!("{setting}, receive")),
        |folder| cable.to_c_kermit(folder, &format!("{setting}, msend {NAMES}")),
    );
}

#[test]
#[ignore = "needs gkermit"]
fn g_kermit_agrees_on_each_check_and_length() {
    let cases = [
        ("", ""),
        ("-o check=1", "-e 94"),
        ("-o check=2 -o block=90", ""),
        ("-o block=9024", "-e 9000"),
    ];
    for (options, flags) in cases {
        with_g_kermit(Cable::CLEAN, options, flags);
    }
}

#[test]
#[ignore = "needs gkermit"]
fn packets_that_have_grown_to_g_kermits_limit_still_fit() {
    let large = [("large", noise(1, 1_000_000))];
    let (here, there) = (folder_with(&large), Folder::new());
    let peer = Peer::start(&there, "gkermit -X -q -i -P -e 9000 -r");
    exchange(&here, "send", "kermit -o block=9024 large", peer);
    assert_holds(&there, &large);
}

#[test]
#[ignore = "needs gkermit"]
fn g_kermit_is_reached_over_seven_bits() {
    with_g_kermit(SEVEN_BITS, "-o seven_bit=TRUE", "");
    with_g_kermit(SEVEN_BITS, "", "-p e");
}

#[test]
#[ignore = "needs gkermit"]
fn text_and_names_are_converted_for_g_kermit() {
    let text = [("notes.txt", b"one\ntwo\n\nthree".repeat(400))];
    let (here, there, back) = (folder_with(&text), Folder::new(), Folder::new());
    exchange(
        &here,
        "send",
        "kermit -o text=TRUE notes.txt",
        Peer::start(&there, "gkermit -X -q -T -r"),
    );
    assert_holds(&there, &text);
    exchange(&back, "receive", "kermit", Peer::start(&there, "gkermit -X -q -T -s notes.txt"));
    assert_holds(&back, &text);
}

#[test]
#[ignore = "needs ckermit"]
fn c_kermit_agrees_on_each_check_length_and_window() {
    let cases = [
        ("", "set quiet on"),
        ("-o check=1 -o window=1", "set block-check 1"),
        ("-o check=2 -o block=94", "set block-check 2"),
        ("-o block=9024 -o escape=TRUE", "set receive packet-length 9024"),
        ("", "robust"),
    ];
    for (options, setting) in cases {
        with_c_kermit(Cable::CLEAN, options, setting);
    }
}

#[test]
#[ignore = "needs ckermit"]
fn c_kermit_is_reached_over_seven_bits() {
    with_c_kermit(SEVEN_BITS, "-o seven_bit=TRUE", "set quiet on");
    with_c_kermit(SEVEN_BITS, "", "set parity even");
}

#[test]
#[ignore = "needs ckermit"]
fn text_and_its_date_survive_c_kermit() {
    let text = [("notes.txt", b"one\ntwo\n\nthree".repeat(400))];
    let (here, there, back) = (folder_with(&text), Folder::new(), Folder::new());
    let long_ago = SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000_000);
    File::open(here.path("notes.txt")).unwrap().set_modified(long_ago).unwrap();
    exchange(
        &here,
        "send",
        "kermit -o text=TRUE notes.txt",
        Cable::CLEAN.to_c_kermit(&there, "receive"),
    );
    assert_holds(&there, &text);
    exchange(&back, "receive", "kermit", Cable::CLEAN.to_c_kermit(&there, "send /text notes.txt"));
    assert_holds(&back, &text);
    assert_eq!(back.path("notes.txt").metadata().unwrap().modified().unwrap(), long_ago);
}

#[test]
#[ignore = "needs ckermit and gkermit"]
fn damage_in_both_directions_is_recovered_from_with_and_without_windows() {
    let cable = Cable { to_peer: flip_every::<7001>, from_peer: flip_every::<9001> };
    with_c_kermit(cable, "", "set receive packet-length 1000");
    with_g_kermit(cable, "-o block=1000", "");
}

#[test]
#[ignore = "needs ckermit"]
fn a_file_that_either_end_refuses_is_skipped_and_the_next_arrives() {
    let fresh = [("a", noise(1, 3000)), ("b", noise(2, 3000))];
    let expected = [("a", b"old".to_vec()), fresh[1].clone()];
    let (full, there) = (folder_with(&fresh), folder_with(&expected[..1]));
    let peer = Cable::CLEAN.to_c_kermit(&there, "set file collision discard, receive");
    let script =
        "XprSetup kermit\nXprSend a b\nForEach file FILES\nPrintLine $(file['status'])\nEnd";
    assert_eq!(full.run_script(script, &["--port", &peer.path]).ok(), "skipped\nok\n");
    assert_holds(&there, &expected);

    let (here, peer) = (folder_with(&expected[..1]), Cable::CLEAN.to_c_kermit(&full, "msend a b"));
    wpl(&here, "receive", &peer.path, "kermit -o exists=skip").ok();
    assert_holds(&here, &expected);
}

#[test]
#[ignore = "needs gkermit"]
fn each_end_learns_why_the_other_gave_up() {
    let (here, there) = (Folder::new(), folder_with(&[("a", noise(1, 30_000))]));
    let mut sender = Peer::start(&there, "gkermit -X -q -i -s a");
    wpl(&here, "receive", &sender.path, "kermit -o max_bytes=1000").fails(6, "max_bytes");
    assert!(!sender.succeeds() && !here.path("a").exists());

    let receiver = Peer::start(&here, "gkermit -X -q -i -r -a missing/a");
    wpl(&there, "send", &receiver.path, "kermit a").fails(6, "the peer gave up: ");
}

#[test]
#[ignore = "needs ckermit"]
fn c_kermit_as_a_server_lists_sends_refuses_receives_and_finishes() {
    let (here, there) = (folder_with(&[("up", noise(3, 5000))]), folder_with(&batch()));
    let mode =
        |folder: &Folder| folder.path("runs").metadata().unwrap().permissions().mode() & 0o700;
    std::fs::set_permissions(there.path("runs"), PermissionsExt::from_mode(0o755)).unwrap();
    let mut server = Cable::CLEAN.to_c_kermit(&there, "enable all, server, exit 0");
    let ask = |options: &str| wpl(&here, "receive", &server.path, &format!("kermit {options}"));

    let listing = ask("-o list=*").ok();
    assert!(NAMES.split(' ').all(|name| listing.contains(name)), "{listing}");
    let listing = ask("-o list=r*").ok();
    assert!(listing.contains("runs") && !listing.contains("empty"), "{listing}");
    ask("-o get=missing").fails(6, "the peer gave up: ");
    ask("-o get=*").ok();
    assert_holds(&here, &batch());
    assert_eq!(mode(&here), 0o700);

    wpl(&here, "send", &server.path, "kermit -o finish=TRUE up").ok();
    assert!(server.succeeds());
    assert_holds(&there, &[("up", noise(3, 5000))]);
}
