//! The mailer against binkd, as caller and as answerer, and between two copies of crashmail.

mod peer;

use self::peer::{Binkd, crashmail, run, write_echomail};
use super::node::{ANY_SOCKET, Node, PASSWORD, config, names_in};
use super::relay::{Call, Moment, Relay};
use crate::support::{Folder, noise, until};

const THEIRS: &str = "2:999/2";
const FILES: [(&str, usize); 4] =
    [("big.zip", 700_000), ("a b.txt", 5), ("empty", 0), ("z", 32_767)];
/// binkd's flags for the link, our keys for it, and what binkd then logs.
const MODES: [(&str, &str, &str); 3] = [
    ("-md", "require_cram = true", "pwd protected session (MD5)"),
    ("-nomd", "", "pwd protected session (plain text)"),
    ("-md -nr", "nr = true", "Remote requests NR mode"),
];

fn node(socket: &str, keys: &str) -> Node {
    let link = format!("'{THEIRS}' = {{ port = 'binkp://{socket}', secret = 'link', {keys} }}");
    Node::binkp(1, &link, "retry = 0")
}

fn load(node: &Node, binkd: &Binkd) {
    for (name, size) in FILES {
        node.queue(THEIRS, name, size, &["--after", "delete"]);
        binkd.queue(name, &noise(2, size));
    }
}

fn assert_exchanged(node: &Node, binkd: &Binkd) {
    node.await_idle();
    let logs = binkd.log() + &node.log();
    assert!(logs.contains(", OK, S/R: 4/4") && !logs.contains("failed"), "{logs}");
    for (name, size) in FILES {
        assert!(binkd.home.read(format!("in/{name}")) == noise(size as u64, size), "{name}");
        assert!(node.read(format!("in/protected/{name}")) == noise(2, size), "{name}");
        assert!(!node.path(name).exists() && !binkd.home.path(name).exists(), "{name}");
    }
}

fn poll(node: &Node, binkd: &Binkd) -> crate::support::Finished {
    let mut poll = node.spawn(&["launch", "POLL", "--wait"]);
    binkd.answer(|| ());
    poll.finish()
}

#[test]
#[ignore = "needs binkd"]
fn binkd_calls_with_cram_with_a_plain_password_and_in_nr_mode() {
    for (flags, keys, logged) in MODES {
        let binkd = Binkd::new(flags, PASSWORD);
        let node = node(&binkd.socket(), keys);
        load(&node, &binkd);
        binkd.call(&node.socket()).finish();
        assert_exchanged(&node, &binkd);
        assert!(binkd.log().contains(logged), "{}", binkd.log());
        assert_eq!(node.wpl(&["vars", "ANSWER", "remote.sysop"]).ok(), "tester\n");
    }
}

#[test]
#[ignore = "needs binkd"]
fn binkd_answers_with_cram_and_in_nr_mode() {
    for (flags, keys, logged) in [MODES[0], MODES[2]] {
        let binkd = Binkd::new(flags, PASSWORD);
        let node = node(&binkd.socket(), keys);
        load(&node, &binkd);
        poll(&node, &binkd).ok();
        assert_exchanged(&node, &binkd);
        assert!(binkd.log().contains(logged), "{}", binkd.log());

        node.wpl(&["queue", "poll", THEIRS]).ok();
        poll(&node, &binkd).ok();
        assert!(binkd.log().contains(", OK, S/R: 0/0"), "{}", binkd.log());
    }
}

#[test]
#[ignore = "needs binkd"]
fn no_mail_moves_either_way_when_binkd_has_another_password() {
    let binkd = Binkd::new("", "herring");
    let mut node = node(&binkd.socket(), "");
    load(&node, &binkd);
    poll(&node, &binkd).fails(1, "Bad password");
    binkd.call(&node.socket()).finish();
    node.daemon.await_log("2:999/2 gave a wrong password");
    assert_eq!([names_in(&node, "in"), names_in(&binkd.home, "in")], [[""; 0]; 2]);
}

fn bytes_in(folder: &Folder, name: &str) -> u64 {
    let size = |file: &String| folder.path(name).join(file).metadata().map_or(0, |it| it.len());
    names_in(folder, name).iter().map(size).sum()
}

fn cut(mut call: Call, folder: &Folder, inbound: &str) {
    assert!(call.carry_until(Moment::Sent(1_500_000)) && !call.has_carried(PASSWORD));
    until("much of it to be on the disk", || bytes_in(folder, inbound) > 1_000_000);
}

#[test]
#[ignore = "needs binkd"]
fn binkd_resumes_a_file_from_us() {
    for flags in ["-md", "-md -nr"] {
        let (binkd, relay) = (Binkd::new(flags, PASSWORD), Relay::new());
        let node = node(&relay.socket(), "");
        let contents = node.queue(THEIRS, "big.zip", 2_000_000, &[]);
        for is_cut in [true, false] {
            let mut poll = node.spawn(&["launch", "POLL", "--wait"]);
            let mut call = relay.connect(&binkd.socket());
            binkd.answer(|| match is_cut {
                true => cut(call, &binkd.home, "tmp"),
                false => drop(call.carry_until(Moment::End)),
            });
            assert_eq!(poll.finish().status == 0, !is_cut);
        }
        assert!(binkd.home.read("in/big.zip") == contents);
        let sent = node.wpl(&["history", "--kind", "file", "-n1", "--json"]).json();
        assert!(sent[0]["bytes"].as_u64().unwrap() < 1_100_000, "{sent}");
    }
}

#[test]
#[ignore = "needs binkd"]
fn we_resume_a_file_from_binkd() {
    for keys in ["", "nr = true"] {
        let (binkd, relay) = (Binkd::new("-md", PASSWORD), Relay::new());
        let node = node(&binkd.socket(), keys);
        binkd.queue("big.zip", &noise(2, 2_000_000));
        binkd.queue("next.zip", b"next");
        let mut first = binkd.call(&relay.socket());
        cut(relay.connect(&node.socket()), &node, "in/protected");
        until("binkd to give up", || binkd.log().contains("failed"));
        first.signal(rustix::process::Signal::TERM);
        first.finish();
        node.await_idle();
        binkd.call(&node.socket()).finish();
        node.await_idle();
        assert_eq!(names_in(&node, "in/protected"), ["big.zip", "next.zip"]);
        assert!(node.read("in/protected/big.zip") == noise(2, 2_000_000));
        assert!(binkd.log().contains("sending big.zip from 1"), "{}", binkd.log());
    }
}

#[test]
#[ignore = "needs binkd and crashmail"]
fn echomail_goes_from_one_crashmail_through_wpl_and_binkd_to_another_and_back() {
    let (binkd, folder) = (Binkd::new("-md", PASSWORD), Folder::new());
    let (ours, theirs) = (crashmail(&folder, 1, "in/protected"), crashmail(&binkd.home, 2, "in"));
    write_echomail(&folder, 1, &folder.path("in/protected"), "Hello, uplink");
    run(&folder, &ours);
    write_echomail(&binkd.home, 2, &binkd.home.path("in"), "Hello, newcomer");
    run(&binkd.home, &theirs);

    let link = format!("'{THEIRS}' = {{ port = 'binkp://{}', secret = 'link' }}", binkd.socket());
    let variables = format!("outbound = 'out'\ntosser = {ours:?}");
    let node = Node::start(&folder, &(config(1, ANY_SOCKET, &link) + &variables));
    poll(&node, &binkd).ok();
    run(&binkd.home, &theirs);

    for (home, text) in [(&binkd.home, "Hello, uplink"), (&folder, "Hello, newcomer")] {
        let has_text = |name: &String| {
            String::from_utf8_lossy(&home.read(format!("msg/test/{name}"))).contains(text)
        };
        assert!(names_in(home, "msg/test").iter().any(has_text), "{}", home.text("tosser.log"));
    }
}
