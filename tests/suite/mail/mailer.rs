//! The bundled mailer: who gets what, and where files go.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::node::{ANY_SOCKET, Node, PASSWORD, column, config, names_in};
use crate::support::{Daemon, Folder, ROOT, TIMEOUT};

const LEAF: &str = "2:999/1";
const HUB: &str = "2:999/2";

/// A leaf that calls a hub, each with these keys for its link to the other.
fn pair(leaf_link: &str, hub_link: Option<&str>) -> (Node, Node) {
    let hub_links = hub_link.map(|keys| format!("'{LEAF}' = {{ {keys} }}")).unwrap_or_default();
    let hub = Node::listening(2, &hub_links);
    let link = format!("'{HUB}' = {{ port = 'telnet://{}', {leaf_link} }}", hub.socket());
    (Node::listening(1, &link), hub)
}

fn protected_pair() -> (Node, Node) {
    pair("secret = 'link'", Some("secret = 'link'"))
}

/// Calls `node` with `EmsiCall INTRODUCTION`, and returns the names of the files that it sends.
fn pick_up(node: &Node, introduction: &str) -> Vec<String> {
    let script = format!(
        "Dial ''\nEmsiCall {introduction}\nIf remote.protocol ne ''\nXprSetup zedzap dir=got\n\
         BeginSession nobody\nXprSend\nXprReceive\nEnd"
    );
    let caller = Folder::new();
    caller.run_script(script, &["--port", &format!("telnet://{}", node.socket())]).ok();
    node.await_idle();
    names_in(&caller, "got")
}

#[test]
fn files_cross_both_ways_and_held_mail_goes_only_to_a_caller() {
    let (leaf, hub) = protected_pair();
    let up = leaf.queue(HUB, "up.pkt", 70_000, &["--after", "delete", "--as", "0001.pkt"]);
    leaf.queue(HUB, "waits.pkt", 10, &["--priority", "hold"]);
    let down =
        hub.queue("fidonet#2:999/1", "down.mo0", 50_000, &["--priority=hold", "--after=truncate"]);
    leaf.poll().ok();
    hub.await_idle();

    assert_eq!(names_in(&hub, "in/protected"), ["0001.pkt"]);
    assert!(hub.read("in/protected/0001.pkt") == up && leaf.read("in/protected/down.mo0") == down);
    assert!(!leaf.path("up.pkt").exists() && hub.read("down.mo0").is_empty());
    assert_eq!((leaf.queued(), hub.queued()), (vec!["waits.pkt".into()], vec![]));
    assert_eq!(leaf.poll().ok(), "0\n", "held mail causes no call");
}

#[test]
fn a_caller_without_telnet_moves_every_byte_value() {
    let hub = Node::listening(2, "'2:999/1' = {}");
    let leaf = Node::listening(1, &format!("'{HUB}' = {{ port = 'tcp://{}' }}", hub.socket()));
    let (up, down) = (leaf.queue(HUB, "up", 9_000, &[]), hub.queue(LEAF, "down", 8_000, &[]));
    leaf.poll().ok();
    assert!(hub.read("in/unprotected/up") == up && leaf.read("in/unprotected/down") == down);
}

#[test]
fn a_poll_picks_up_mail_and_is_then_done() {
    let (leaf, hub) = protected_pair();
    hub.queue(LEAF, "down.pkt", 100, &[]);
    leaf.wpl(&["queue", "poll", HUB]).ok();
    leaf.poll().ok();
    assert_eq!((names_in(&leaf, "in/protected"), leaf.queued()), (vec!["down.pkt".into()], vec![]));
}

#[test]
fn a_wrong_or_missing_password_gets_no_mail_and_delivers_none() {
    for leaf_link in ["secret = 'other'", ""] {
        let (leaf, mut hub) = pair(leaf_link, Some("secret = 'link'"));
        leaf.queue(HUB, "up.pkt", 100, &[]);
        hub.queue(LEAF, "down.pkt", 100, &[]);
        leaf.poll().fails(1, "2:999/2: it refused our password");
        hub.daemon.await_log("2:999/1 gave a wrong password");
        assert_eq!([leaf.queued(), hub.queued()], [["up.pkt"], ["down.pkt"]]);
        assert_eq!([names_in(&leaf, "in"), names_in(&hub, "in")], [[""; 0]; 2]);
    }
}

#[test]
fn an_answerer_that_lacks_the_password_or_the_address_gets_no_mail() {
    let (leaf, hub) = pair("secret = 'link'", None);
    leaf.queue(HUB, "up.pkt", 100, &[]);
    leaf.poll().fails(1, "it gave a wrong password");
    hub.await_idle();

    let astray =
        Node::listening(3, &format!("'2:999/4' = {{ port = 'telnet://{}' }}", hub.socket()));
    astray.queue("2:999/4", "up.pkt", 100, &[]);
    astray.poll().fails(1, "2:999/2 answered instead");
    assert_eq!(names_in(&hub, "in/unprotected"), [""; 0]);
}

#[test]
fn a_stranger_gets_nothing_and_its_files_are_kept_apart() {
    let (leaf, hub) = pair("", None);
    leaf.queue(HUB, "up.pkt", 100, &[]);
    hub.queue(LEAF, "down.pkt", 100, &[]);
    leaf.poll().ok();
    assert_eq!(names_in(&hub, "in/unprotected"), ["up.pkt"]);
    assert_eq!(names_in(&hub, "in/protected"), [""; 0]);
    assert_eq!(hub.queued(), ["down.pkt"]);
}

#[test]
fn a_caller_gets_only_what_its_password_and_its_pickup_code_cover() {
    let links = "'2:999/1' = { secret = 'link' }, '2:999/3' = { secret = 'other' }, '2:999/4' = {}";
    let hub = Node::listening(2, links);
    for number in [1, 3, 4] {
        hub.queue(&format!("2:999/{number}"), &format!("for-{number}"), 100, &[]);
    }
    let calling = |addresses: &str, options: &str| {
        pick_up(&hub, &format!("'{addresses}' password={} {options}", PASSWORD.to_uppercase()))
    };
    assert_eq!(calling("2:999/1 2:999/3", ""), [""; 0]);
    assert_eq!(calling("2:999/1", "link=NPU"), [""; 0]);
    assert_eq!(calling("2:999/1", "compat=HYD"), [""; 0]);
    assert_eq!(calling("2:999/1.0@fidonet 2:999/4", "link=PUP"), ["for-1"]);
    assert_eq!(calling("nonsense 2:999/1 2:999/4", "compat=ZMO"), ["for-4"]);
}

#[test]
fn a_password_shows_in_no_log_transcript_variable_or_history() {
    let hub = Node::listening(2, "'2:999/1' = { secret = 'link' }");
    pick_up(&hub, &format!("2:999/1 password={}", PASSWORD.to_uppercase()));
    let variables = hub.wpl(&["vars", "ANSWER"]).ok();
    let history = hub.wpl(&["history", "--json"]).ok();
    hub.wpl(&["shutdown"]).ok();
    let transcript = hub.text("state/transcripts/line.log");
    assert!(variables.contains("remote.password") && transcript.contains("EMSI_DAT"));
    for shown in [variables, history, transcript, hub.log()] {
        assert!(!shown.to_lowercase().contains(PASSWORD), "{shown}");
    }
}

#[test]
fn a_vanished_file_is_reported_holds_up_no_other_and_backs_its_address_off() {
    let (mut leaf, hub) = protected_pair();
    leaf.queue(HUB, "gone.pkt", 100, &[]);
    leaf.queue(HUB, "here.pkt", 100, &[]);
    std::fs::remove_file(leaf.path("gone.pkt")).unwrap();
    leaf.poll().ok();
    assert_eq!(names_in(&hub, "in/protected"), ["here.pkt"]);
    leaf.daemon.await_log("gone.pkt: No such file");

    hub.await_idle();
    assert_eq!([leaf.poll().ok(), leaf.poll().ok()], ["1\n", "0\n"]);
    let listing = leaf.wpl(&["queue", "list"]).ok();
    assert!(listing.contains("No such file") && listing.contains("no call before"), "{listing}");
}

#[test]
fn a_file_that_the_peer_skips_stays_queued() {
    let folder = Folder::new();
    folder.write(
        "picky.wpl",
        "answer:\nWaitRing\nAnswer\nEmsiListen forever\nEmsiReply 2:999/2\nXprSetup zedzap\n\
         OnFile PreInbound refuse\nXprReceive\nBeginSession nobody\nXprSend\nReturn\n\
         refuse:\nReturn FALSE",
    );
    let hub =
        Node::start(&folder, &config(2, ANY_SOCKET, "").replace("mailer!answer", "picky!answer"));
    let leaf = Node::listening(1, &format!("'{HUB}' = {{ port = 'telnet://{}' }}", hub.socket()));
    leaf.queue(HUB, "unwanted.zip", 2_000, &["--after", "delete"]);
    leaf.poll().ok();
    assert_eq!(
        column(&leaf.wpl(&["queue", "list", "--json"]).json(), "problem"),
        ["the peer skipped it"]
    );
    assert!(leaf.path("unwanted.zip").exists());
}

#[test]
fn a_stranger_may_not_leave_a_large_file() {
    let mut hub =
        Node::start(&Folder::new(), &(config(2, ANY_SOCKET, "") + "unprotected_max_bytes = 1000"));
    let leaf = Node::listening(1, &format!("'{HUB}' = {{ port = 'telnet://{}' }}", hub.socket()));
    leaf.queue(HUB, "big.zip", 1_001, &["--after", "delete"]);
    leaf.poll().fails(1, HUB);
    hub.daemon.await_log("larger than max_bytes=1000");
    assert_eq!((leaf.queued(), names_in(&hub, "in/unprotected")), (vec!["big.zip".into()], vec![]));
}

#[test]
fn a_tossers_outbound_goes_out_without_an_import() {
    let hub = Node::listening(2, "");
    let link = format!("'{HUB}' = {{ port = 'telnet://{}' }}", hub.socket());
    let leaf = Node::start(&Folder::new(), &(config(1, ANY_SOCKET, &link) + "outbound = 'out'"));
    let bundle = leaf.write("out/00000001.mo0", "echomail");
    leaf.write("out/03e70002.flo", format!("#{}\n", bundle.display()));
    leaf.write("out/03e70002.out", "netmail");
    leaf.poll().ok();
    let names = names_in(&hub, "in/unprotected").into_iter();
    let mut arrived: Vec<_> =
        names.map(|name| hub.text(format!("in/unprotected/{name}"))).collect();
    arrived.sort();
    assert_eq!(arrived, ["echomail", "netmail"]);
    assert_eq!((names_in(&leaf, "out"), leaf.read(bundle)), (vec!["00000001.mo0".into()], vec![]));
}

#[test]
fn a_person_is_handed_to_the_bbs_and_the_next_mailer_is_served() {
    let (leaf, hub) = protected_pair();
    let mut person = TcpStream::connect(hub.socket()).unwrap();
    person.set_read_timeout(Some(TIMEOUT)).unwrap();
    let expect = |mut person: &TcpStream, text: &str| {
        let (mut seen, mut byte) = (Vec::new(), [0]);
        while !seen.ends_with(text.as_bytes()) {
            person.read_exact(&mut byte).unwrap();
            seen.extend(byte);
        }
    };
    expect(&person, "Node 2: press Escape twice");
    person.write_all(b"\x1b\x1b").unwrap();
    expect(&person, "The WPL Board");
    drop(person);

    hub.await_idle();
    leaf.queue(HUB, "up.pkt", 100, &[]);
    leaf.poll().ok();
    assert_eq!(names_in(&hub, "in/protected"), ["up.pkt"]);
}

#[test]
fn a_person_is_handed_to_the_subroutine_that_the_sysop_names() {
    let folder = Folder::new();
    folder.write("own.wpl", "greet:\nSend 'Mail only, sorry.'\nReturn");
    let settings = "human = 'own!greet'\n[scripts]\nown = 'own.wpl'";
    let hub = Node::start(&folder, &(config(2, ANY_SOCKET, "") + settings));
    let mut person = TcpStream::connect(hub.socket()).unwrap();
    person.set_read_timeout(Some(TIMEOUT)).unwrap();
    person.write_all(b"\x1b\x1b").unwrap();
    let mut seen = Vec::new();
    person.read_to_end(&mut seen).unwrap();
    assert!(seen.ends_with(b"Mail only, sorry."), "{}", seen.escape_ascii());
}

#[test]
fn the_sample_configuration_does_what_its_opening_lines_say() {
    let folder = Folder::new();
    folder.write(
        "example-hub.pass",
        std::fs::read(format!("{ROOT}/config/example-hub.pass")).unwrap(),
    );
    let sample = std::fs::read_to_string(format!("{ROOT}/config/mailer.toml")).unwrap();
    // Only the test's own launch may make the call, and it must not use a fixed TCP port.
    let sample =
        sample.replace("schedule = ", "autostart = false\nschedule = ").replace(":2324", ":0");
    let daemon = Daemon::start(&folder, &sample.replace("../scripts", &format!("{ROOT}/scripts")));
    daemon.await_command("HUB", "WaitRing");
    folder.write("README.md", "words");
    folder.wpl(&["queue", "add", HUB, "README.md"]).ok();
    folder.wpl(&["launch", "POLL", "--wait"]).ok();
    assert_eq!(folder.text("state/hub/protected/README.md"), "words");
    let history = folder.wpl(&["history"]).ok();
    assert!(
        history.contains("to 5552000") && history.contains("send README.md by zedzap"),
        "{history}"
    );
}
