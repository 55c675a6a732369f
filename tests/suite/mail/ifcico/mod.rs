//! The mailer against ifcico, as caller and as answerer, over TCP and through simulated modems.

mod peer;

use self::peer::{
    Ifcico, OUR_NUMBER, SIZE, THEIR_NUMBER, THEIRS, accept, called_over_tcp, calling_over_tcp,
    getty, link_to, listener, modems, node,
};
use super::node::{ANY_SOCKET, PASSWORD, names_in};
use super::relay::{Moment, Relay};

#[test]
#[ignore = "needs ifcico"]
fn ifcico_calls_over_tcp_by_zedzap_and_by_zmodem() {
    for (options, protocol) in [("", "zedzap"), ("NoZedZap", "zmodem")] {
        let ifcico = Ifcico::new(&PASSWORD.to_uppercase(), options);
        let (node, up) = called_over_tcp(&ifcico);
        ifcico.assert_exchanged(&node, &up);
        assert_eq!(
            node.wpl(&["history", "--kind", "file", "--json"]).json()[0]["protocol"],
            protocol
        );
        assert_eq!(node.wpl(&["vars", "ANSWER", "remote.sysop"]).ok(), "tester\n");
        assert!(ifcico.home.text("log").contains("Node 1"));
    }
}

#[test]
#[ignore = "needs ifcico"]
fn ifcico_answers_over_tcp_by_zedzap_and_by_zmodem() {
    for (options, protocol) in [("", "zedzap"), ("NoZedZap", "zmodem")] {
        let ifcico = Ifcico::new(PASSWORD, options);
        let (node, up, polled) = calling_over_tcp(&ifcico);
        polled.ok();
        ifcico.assert_exchanged(&node, &up);
        assert_eq!(
            node.wpl(&["history", "--kind", "file", "--json"]).json()[0]["protocol"],
            protocol
        );
    }
}

#[test]
#[ignore = "needs ifcico"]
fn ifcico_calls_through_modems() {
    let ((_modems, [ours, theirs]), ifcico) = (modems(), Ifcico::new(PASSWORD, ""));
    let (node, up) = node(&ours, "");
    ifcico.call(&[&format!("-l{theirs}"), &format!("-n{OUR_NUMBER}")]);
    ifcico.assert_exchanged(&node, &up);
}

#[test]
#[ignore = "needs ifcico"]
fn ifcico_answers_through_modems() {
    let ((_modems, [ours, theirs]), ifcico) = (modems(), Ifcico::new(PASSWORD, ""));
    let (node, up) = node(&ours, &format!("number = '{THEIR_NUMBER}'"));
    ifcico.answer(&node, || getty(&theirs)).ok();
    ifcico.assert_exchanged(&node, &up);
}

#[test]
#[ignore = "needs ifcico"]
fn a_call_with_ifcico_that_has_no_files_either_way_succeeds() {
    let ifcico = Ifcico::new(PASSWORD, "");
    let (node, up, polled) = calling_over_tcp(&ifcico);
    polled.ok();
    ifcico.assert_exchanged(&node, &up);
    ifcico.call(&[&format!("-a{}", node.socket())]);
    node.await_idle();
    node.await_times_logged("protected session with 2:999/2", 2);
    assert!(!node.log().contains("failed") && !ifcico.home.text("log").contains("failed"));
}

#[test]
#[ignore = "needs ifcico"]
fn no_mail_moves_either_way_when_ifcico_has_another_password() {
    let ifcico = Ifcico::new("herring", "");
    let (mut called, _) = called_over_tcp(&ifcico);
    called.daemon.await_log("2:999/2 gave a wrong password");
    let (calling, _, polled) = calling_over_tcp(&ifcico);
    assert_eq!(polled.status, 1);
    for node in [called, calling] {
        assert_eq!((node.queued(), names_in(&node, "in")), (vec!["up.zip".into()], vec![]));
    }
    assert_eq!([names_in(&ifcico.home, "protected"), names_in(&ifcico.home, "open")], [["tmp"]; 2]);
}

#[test]
#[ignore = "needs ifcico"]
fn a_call_with_ifcico_that_is_cut_in_either_file_is_made_good_by_the_next() {
    for (moment, name) in
        [(Moment::Sent(SIZE / 2), "down.zip"), (Moment::Answered(SIZE / 2), "up.zip")]
    {
        let (ifcico, relay, (node, up)) =
            (Ifcico::new(PASSWORD, ""), Relay::new(), node(ANY_SOCKET, ""));
        let mut first = ifcico.start_call(&[&format!("-a{}", relay.socket())]);
        assert!(relay.connect(&node.socket()).carry_until(moment));
        first.finish();
        node.await_idle();
        // It holds ifcico's own back-off.
        std::fs::remove_file(ifcico.home.path("outb/03e70001.sts")).unwrap();
        ifcico.call(&[&format!("-a{}", node.socket())]);
        ifcico.assert_exchanged(&node, &up);
        let files = node.wpl(&["history", "--kind", "file", "--json"]).json();
        let last = files.as_array().unwrap().iter().rfind(|file| file["name"] == name).unwrap();
        assert!(last["bytes"].as_u64().unwrap() < SIZE as u64, "it was not resumed: {files}");
    }
}

#[test]
#[ignore = "needs ifcico"]
fn a_file_that_ifcico_has_already_still_leaves_the_queue() {
    let ifcico = Ifcico::new(PASSWORD, "");
    let (node, _) = node(ANY_SOCKET, "");
    node.queue(THEIRS, "twice.zip", 1_000, &[]);
    for _ in 0..2 {
        node.wpl(&["queue", "add", THEIRS, "twice.zip"]).ok();
        ifcico.call(&[&format!("-a{}", node.socket())]);
        node.await_idle();
        assert_eq!(node.queued(), [""; 0]);
    }
}

#[test]
#[ignore = "needs ifcico"]
fn ifcico_answers_a_file_request_whoever_calls() {
    for we_call in [true, false] {
        let (ifcico, listener) = (Ifcico::new(PASSWORD, ""), listener());
        ifcico.home.write("pub/wanted.txt", "here it is");
        let (node, _) = node(ANY_SOCKET, &link_to(&listener));
        node.write("out/03e70002.req", "wanted.txt\r\n");
        node.wpl(&["queue", "import", "out"]).ok();
        if we_call {
            ifcico.answer(&node, || accept(&listener)).ok();
        } else {
            ifcico.call(&[&format!("-a{}", node.socket())]);
        }
        node.await_idle();
        assert_eq!(node.text("in/protected/wanted.txt"), "here it is");
    }
}
