//! The bundled mailer at both ends of binkp sessions.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::node::{Node, PASSWORD, column, names_in};
use crate::support::{Folder, TIMEOUT, noise};

const LEAF: &str = "2:999/1";
const HUB: &str = "2:999/2";
const SECRET: &str = "secret = 'link'";

fn leaf_of(hub: &Node, keys: &str, variables: &str) -> Node {
    let link = format!("'{HUB}' = {{ port = 'binkp://{}', {keys} }}", hub.socket());
    Node::binkp(1, &link, variables)
}

fn hub(keys: &str, variables: &str) -> Node {
    Node::binkp(2, &format!("'{LEAF}' = {{ {keys} }}"), variables)
}

/// Logs in with a plain password, and returns all that the node sends until it hangs up.
fn call_in_plain(node: &Node, password: &str) -> String {
    let mut call = TcpStream::connect(node.socket()).unwrap();
    call.set_read_timeout(Some(TIMEOUT)).unwrap();
    for (command, text) in [(1, LEAF), (2, password), (5, "")] {
        call.write_all(&[&[0x80, text.len() as u8 + 1, command], text.as_bytes()].concat())
            .unwrap();
    }
    let mut heard = Vec::new();
    call.read_to_end(&mut heard).unwrap();
    assert_eq!(heard[0], 0x80, "the first byte is not a frame's");
    node.await_idle();
    String::from_utf8_lossy(&heard).into_owned()
}

#[test]
fn large_and_many_files_cross_both_ways_and_are_in_the_history() {
    for keys in [SECRET, "secret = 'link', nr = true, require_cram = true"] {
        let hub = hub(keys, "");
        let leaf = leaf_of(&hub, keys, "");
        let up = leaf.queue(HUB, "up one.zip", 9_000_000, &["--after", "delete"]);
        let down = hub.queue(LEAF, "down.zip", 8_000_000, &["--priority=hold"]);
        let small: Vec<_> = (0..200).map(|size| format!("small-{size}")).collect();
        for (size, name) in small.iter().enumerate() {
            leaf.write(name, noise(1, size));
        }
        let names = small.iter().map(String::as_str);
        leaf.wpl(&Vec::from_iter(["queue", "add", HUB].into_iter().chain(names))).ok();
        leaf.poll().ok();
        hub.await_idle();

        assert!(hub.read("in/protected/up one.zip") == up && !leaf.path("up one.zip").exists());
        assert!(leaf.read("in/protected/down.zip") == down);
        assert!(
            small.iter().all(|name| hub.read(format!("in/protected/{name}")) == leaf.read(name))
        );
        assert_eq!([leaf.queued(), hub.queued()], [[""; 0]; 2]);
        let history = leaf.wpl(&["history", "--kind", "file", "-n999", "--json"]).json();
        let bytes = column(&history, "bytes").into_iter().map(|it| it.parse::<usize>().unwrap());
        assert_eq!(bytes.sum::<usize>(), 17_000_000 + (0..200).sum::<usize>());
        assert!(!hub.log().contains("failed"), "{}", hub.log());
    }
}

#[test]
fn a_wrong_or_missing_password_gets_no_mail_and_delivers_none() {
    for keys in ["secret = 'other'", ""] {
        let mut hub = hub(SECRET, "");
        let leaf = leaf_of(&hub, keys, "");
        leaf.queue(HUB, "up.pkt", 100, &[]);
        hub.queue(LEAF, "down.pkt", 100, &[]);
        leaf.poll().fails(1, "Incorrect password");
        hub.daemon.await_log("2:999/1 gave a wrong password");
        assert_eq!([leaf.queued(), hub.queued()], [["up.pkt"], ["down.pkt"]]);
        assert_eq!([names_in(&leaf, "in"), names_in(&hub, "in")], [[""; 0]; 2]);
    }
}

#[test]
fn an_answerer_that_lacks_the_password_or_the_address_gets_no_mail() {
    let hub = hub("", "");
    let leaf = leaf_of(&hub, SECRET, "");
    leaf.queue(HUB, "up.pkt", 100, &[]);
    leaf.poll().fails(1, "the peer has no password for our address");

    let astray =
        Node::binkp(3, &format!("'2:999/4' = {{ port = 'binkp://{}' }}", hub.socket()), "");
    astray.queue("2:999/4", "up.pkt", 100, &[]);
    astray.poll().fails(1, "2:999/2 answered instead");
    assert_eq!(names_in(&hub, "in/unprotected"), [""; 0]);
}

#[test]
fn a_plain_password_is_accepted_unless_the_link_refuses_it_and_is_never_recorded() {
    let (lenient, strict) = (hub(SECRET, ""), hub("secret = 'link', require_cram = true", ""));
    assert!(call_in_plain(&lenient, PASSWORD).contains("\x04secure"));
    assert!(call_in_plain(&lenient, &PASSWORD.to_uppercase()).contains("Incorrect password"));
    assert!(call_in_plain(&strict, PASSWORD).contains("You must support CRAM"));
    lenient.wpl(&["shutdown"]).ok();
    let transcript = lenient.text("state/transcripts/line.log");
    assert!(transcript.contains(LEAF) && !transcript.to_lowercase().contains(PASSWORD));
}

#[test]
fn a_strangers_names_stay_in_its_folder_and_a_large_file_holds_up_no_other() {
    let mut hub = Node::binkp(2, "", "unprotected_max_bytes = 1000");
    let leaf = leaf_of(&hub, "", "");
    hub.queue(LEAF, "down.pkt", 100, &[]);
    leaf.queue(HUB, "big.zip", 1_001, &["--after", "delete"]);
    leaf.queue(HUB, "sly", 10, &["--as", "../protected/.x\x1b"]);
    leaf.poll().ok();
    hub.daemon.await_log("larger than max_bytes=1000");
    assert_eq!([leaf.queued(), hub.queued()], [["big.zip"], ["down.pkt"]]);
    assert_eq!(
        [names_in(&hub, "in"), names_in(&hub, "in/unprotected")],
        [["unprotected"], ["_x_"]]
    );
}

#[test]
fn two_bundles_of_one_name_both_get_names_that_a_tosser_takes() {
    let hub = hub(SECRET, "");
    let leaf = leaf_of(&hub, SECRET, "");
    for name in ["first", "other"] {
        leaf.write(name, name);
        leaf.wpl(&["queue", "add", HUB, name, "--as", "0000fffe.mo0"]).ok();
    }
    leaf.poll().ok();
    let texts =
        ["0000fffe.mo0", "0000ffff.mo0"].map(|name| hub.text(format!("in/protected/{name}")));
    assert_eq!(texts, ["first", "other"]);
}

#[test]
fn the_tosser_runs_at_each_end_only_after_mail_has_come() {
    let tosser = "tosser = ['sh', '-c', 'ls in/protected >> tossed']";
    let hub = hub(SECRET, tosser);
    let leaf = leaf_of(&hub, SECRET, tosser);
    leaf.queue(HUB, "up.pkt", 100, &[]);
    leaf.poll().ok();
    hub.await_idle();
    assert!(!leaf.path("tossed").exists());
    hub.queue(LEAF, "down.pkt", 100, &[]);
    leaf.wpl(&["queue", "poll", HUB]).ok();
    leaf.poll().ok();
    hub.await_idle();
    assert_eq!([hub.text("tossed"), leaf.text("tossed")], ["up.pkt\n", "down.pkt\n"]);

    let failing = leaf_of(&hub, SECRET, "tosser = ['false']");
    hub.queue(LEAF, "more.pkt", 100, &[]);
    failing.wpl(&["queue", "poll", HUB]).ok();
    failing.poll().fails(1, "the tosser failed");
}

#[test]
fn a_script_sees_the_peers_details_and_needs_a_handshake_before_an_exchange() {
    let hub = hub("", "");
    let script = "Dial ''\nBinkpCall 2:999/1\n\
        Print \"$(remote.address) $(remote.system) $(remote.mailer) $(remote.cram)\"\n\
        BinkpRefuse bye\nBeginSession nobody\nBinkpExchange";
    let run = Folder::new().run_script(script, &["--port", &format!("binkp://{}", hub.socket())]);
    assert_eq!(run.stdout.trim(), "2:999/2 Node 2 wpl TRUE");
    assert!(run.stderr.contains("no binkp handshake is under way"), "{run:?}");
}
