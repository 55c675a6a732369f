//! The transfer libraries of PyPI and npm, which were written without reference to lrzsz.

use std::os::unix::fs::PermissionsExt;

use super::{assert_holds, exchange, flip_every, folder_with, padded};
use crate::support::{Cable, Folder, Peer, ROOT, noise};

const DAMAGING: Cable = Cable { to_peer: flip_every::<9001>, from_peer: flip_every::<9001> };

fn pypi(cable: Cable, folder: &Folder, words: &str) -> Peer {
    let program = format!("python3 '{ROOT}/tests/peers/programs/pypi_modem.py'");
    cable.to_program(folder, &format!("PYTHONPATH='{ROOT}/target/peers/python' {program} {words}"))
}

fn npm(folder: &Folder, words: &str) -> Peer {
    let program = format!("node '{ROOT}/tests/peers/programs/npm_zmodem.js'");
    Peer::start(folder, &format!("NODE_PATH='{ROOT}/target/peers/node_modules' {program} {words}"))
}

#[test]
#[ignore = "needs PyPI's xmodem"]
fn pypi_xmodem_works_both_ways_with_and_without_damage() {
    let data = noise(1, 20 * 1024 - 5);
    for (cable, mode, protocol) in
        [(Cable::CLEAN, "xmodem", "xmodem"), (DAMAGING, "xmodem1k", "xmodem-1k")]
    {
        let folder = folder_with(&[("a", data.clone())]);
        exchange(
            &folder,
            "send",
            &format!("{protocol} a"),
            pypi(cable, &folder, &format!("{mode} receive b")),
        );
        exchange(
            &folder,
            "receive",
            &format!("{protocol} c"),
            pypi(cable, &folder, &format!("{mode} send a")),
        );
        assert_holds(&folder, &[("b", padded(&data)), ("c", padded(&data))]);
    }
}

#[test]
#[ignore = "needs PyPI's ymodem"]
fn pypi_ymodem_works_both_ways_with_and_without_damage() {
    let files = [("a", noise(1, 20_000)), ("b", noise(2, 1024))];
    for cable in [Cable::CLEAN, DAMAGING] {
        let (here, there, back) = (folder_with(&files), Folder::new(), Folder::new());
        exchange(&here, "send", "ymodem a b", pypi(cable, &there, "ymodem receive ."));
        assert_holds(&there, &files);
        exchange(&back, "receive", "ymodem", pypi(cable, &there, "ymodem send a b"));
        assert_holds(&back, &files);
    }
}

#[test]
#[ignore = "needs npm's zmodem.js"]
fn zmodem_js_works_both_ways_and_may_take_its_time_to_accept_a_file() {
    let files = [("a", noise(1, 200_000)), ("empty", Vec::new()), ("b", noise(2, 10))];
    let (here, there, back) = (folder_with(&files), Folder::new(), Folder::new());
    exchange(&here, "send", "zmodem a empty b", npm(&there, "1500"));
    assert_holds(&there, &files);
    exchange(&back, "receive", "zmodem", npm(&there, "0 a empty b"));
    assert_holds(&back, &files);
    assert_eq!(back.path("a").metadata().unwrap().permissions().mode() & 0o100, 0o100);
}
