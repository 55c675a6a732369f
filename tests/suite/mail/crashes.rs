//! Nothing is lost when a daemon is killed, or things change, in the middle of a delivery.

use std::time::Duration;

use super::node::{ANY_SOCKET, Node, column, config, names_in};
use super::relay::{Call, Moment, Relay};
use crate::support::{Folder, Process, noise, until};

const HUB: &str = "2:999/2";
const HUB_LINK: &str = "'2:999/1' = { secret = 'link' }";
const KILLS: usize = 100;

/// A node that calls its hub through a relay.
struct Route {
    sender: Node,
    hub: Node,
    relay: Relay,
}

#[derive(Clone, Copy, PartialEq)]
enum Victim {
    Sender,
    Hub,
}

struct Mail {
    name: String,
    contents: Vec<u8>,
    after: &'static str,
}

impl Route {
    fn new() -> Self {
        Self::to("telnet", Node::listening(2, HUB_LINK))
    }

    fn by_binkp() -> Self {
        Self::to("binkp", Node::binkp(2, HUB_LINK, ""))
    }

    fn to(scheme: &str, hub: Node) -> Self {
        let relay = Relay::new();
        let link =
            format!("'{HUB}' = {{ port = '{scheme}://{}', secret = 'link' }}", relay.socket());
        let config = config(1, ANY_SOCKET, &link) + "retry = 0";
        let sender = Node::start(&Folder::new(), &config);
        Self { sender, hub, relay }
    }

    fn call(&self) -> (Process, Call) {
        self.hub.await_idle();
        let poll = self.sender.spawn(&["launch", "POLL", "--wait"]);
        (poll, self.relay.connect(&self.hub.socket()))
    }

    fn finish((mut poll, mut call): (Process, Call)) {
        call.carry_until(Moment::End);
        drop(call);
        poll.finish().ok();
    }

    /// Kills a daemon with SIGKILL, hangs up, and starts it again.
    fn crash(&mut self, victim: Victim, (mut poll, call): (Process, Call)) {
        let node = if victim == Victim::Sender { &mut self.sender } else { &mut self.hub };
        node.daemon.process.signal(rustix::process::Signal::KILL);
        assert_eq!(node.daemon.process.finish().status, 128 + 9);
        drop(call);
        poll.finish();
        *node = Node::start(node, &node.text("wpl.toml"));
    }

    fn has_arrived(&self, mail: &Mail) -> bool {
        let copy = std::fs::read(self.hub.path("in/protected").join(&mail.name));
        copy.inspect(|copy| assert!(*copy == mail.contents, "{} is damaged", mail.name)).is_ok()
    }

    /// Returns the bytes received, including those in partial files.
    fn received_bytes(&self) -> u64 {
        let files = std::fs::read_dir(self.hub.path("in/protected")).into_iter().flatten();
        files.filter_map(|file| Some(file.ok()?.metadata().ok()?.len())).sum()
    }

    /// Checks that each file is either still queued and untouched, or has arrived and been removed
    /// from the queue.
    fn assert_nothing_lost(&self, all: &[Mail]) {
        let queued = self.sender.queued();
        for mail in all {
            let is_queued = queued.contains(&mail.name);
            assert!(is_queued || self.has_arrived(mail), "{} is lost", mail.name);
            let expected = match mail.after {
                "delete" if !is_queued => None,
                "truncate" if !is_queued => Some(&[][..]),
                _ => Some(&mail.contents[..]),
            };
            let left = std::fs::read(self.sender.path(&mail.name)).ok();
            assert!(left.as_deref() == expected, "{} is not as `{}` says", mail.name, mail.after);
        }
    }
}

fn survive_kills(mut route: Route, victim: Victim, seed: u64) {
    let (mut random, mut all) = (fastrand::Rng::with_seed(seed), vec![]);
    for _ in 0..KILLS {
        // Queues two new files, so that the kill falls within the call whatever is left from the
        // last one.
        let mut fresh = 0;
        for _ in 0..2 {
            let (name, size) = (format!("{}.pkt", all.len()), random.usize(1..20_000));
            let after = random.choice(["keep", "delete", "truncate"]).unwrap();
            let contents = route.sender.queue(HUB, &name, size, &["--after", after]);
            all.push(Mail { name, contents, after });
            fresh += size;
        }
        let moments = [
            Moment::Sent(random.usize(..300)),
            Moment::Sent(random.usize(..fresh)),
            Moment::Sent(random.usize(..fresh)),
            Moment::Confirming(random.usize(1..=2)),
            Moment::Confirmed(1),
            Moment::Confirmed(2),
        ];
        let (moment, mut call) = (random.choice(moments).unwrap(), route.call());
        assert!(call.1.carry_until(moment), "the call ended before {moment:?}");
        // This spreads the kills over the writes that the last bytes cause. The test must pass with
        // any delay.
        std::thread::sleep(Duration::from_micros(random.u64(..4_000)));
        route.crash(victim, call);
        route.assert_nothing_lost(&all);
    }
    route.sender.wpl(&["queue", "poll", HUB]).ok();
    Route::finish(route.call());
    assert_eq!(route.sender.queued(), [""; 0]);
    route.assert_nothing_lost(&all);
    let partial =
        names_in(&route.hub, "in/protected").into_iter().find(|name| name.starts_with('.'));
    assert_eq!(partial, None);
}

#[test]
fn every_file_arrives_although_the_sender_is_killed_at_100_moments() {
    survive_kills(Route::new(), Victim::Sender, 1);
}

#[test]
fn every_file_arrives_although_the_receiver_is_killed_at_100_moments() {
    survive_kills(Route::new(), Victim::Hub, 2);
}

#[test]
fn every_file_arrives_by_binkp_although_the_sender_is_killed_at_100_moments() {
    survive_kills(Route::by_binkp(), Victim::Sender, 3);
}

#[test]
fn every_file_arrives_by_binkp_although_the_receiver_is_killed_at_100_moments() {
    survive_kills(Route::by_binkp(), Victim::Hub, 4);
}

#[test]
fn binkp_does_not_continue_the_partial_file_of_another_version() {
    let route = Route::by_binkp();
    route.sender.queue(HUB, "a.zip", 1_000_000, &[]);
    let (mut poll, mut call) = route.call();
    assert!(call.carry_until(Moment::Sent(600_000)));
    until("some of it to be on the hub's disk", || route.received_bytes() > 0);
    drop(call);
    poll.finish();
    let path = route.sender.write("a.zip", noise(7, 1_000_000));
    std::fs::File::open(path).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    Route::finish(route.call());
    assert!(route.hub.read("in/protected/a.zip") == noise(7, 1_000_000));

    // The first partial file stays until it is old.
    route.hub.await_idle();
    let partial = route.hub.path("in/protected").join(&names_in(&route.hub, "in/protected")[0]);
    std::fs::File::open(partial).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    route.sender.wpl(&["queue", "poll", HUB]).ok();
    Route::finish(route.call());
    route.hub.await_idle();
    assert_eq!(names_in(&route.hub, "in/protected"), ["a.zip"]);
}

#[test]
fn a_transfer_resumes_after_either_daemon_is_killed() {
    for victim in [Victim::Sender, Victim::Hub] {
        let mut route = Route::new();
        let contents = route.sender.queue(HUB, "big.zip", 3_000_000, &[]);
        let mut call = route.call();
        assert!(call.1.carry_until(Moment::Sent(2_500_000)));
        // Forwarded bytes may still be in socket buffers, which a hang-up discards.
        until("half of it to be on the hub's disk", || route.received_bytes() > 1_500_000);
        route.crash(victim, call);
        Route::finish(route.call());
        assert!(route.hub.read("in/protected/big.zip") == contents);
        let sent = route.sender.wpl(&["history", "--kind", "file", "-n1", "--json"]).json();
        assert!(sent[0]["bytes"].as_u64().unwrap() < 2_000_000, "{sent}");
    }
}

#[test]
fn a_file_is_not_deleted_before_its_confirmation_has_come() {
    let route = Route::new();
    let contents = route.sender.queue(HUB, "a.pkt", 5_000, &["--after", "delete"]);
    let (mut poll, mut call) = route.call();
    assert!(call.carry_until(Moment::Confirming(1)));
    drop(call);
    assert_ne!(poll.finish().status, 0);
    assert_eq!(
        (route.sender.read("a.pkt"), route.sender.queued()),
        (contents, vec!["a.pkt".into()])
    );
}

#[test]
fn a_file_that_changes_while_it_is_sent_is_kept_and_sent_again() {
    let route = Route::new();
    route.sender.queue(HUB, "a.pkt", 5_000, &["--after", "delete"]);
    let mut call = route.call();
    assert!(call.1.carry_until(Moment::Sent(2_000)));
    route.sender.write("a.pkt", noise(7, 6_000));
    Route::finish(call);
    let entries = route.sender.wpl(&["queue", "list", "--json"]).json();
    assert_eq!(column(&entries, "problem"), ["it changed while it was being sent"]);

    Route::finish(route.call());
    let copies = names_in(&route.hub, "in/protected");
    assert!(
        copies.iter().any(|name| route.hub.read(format!("in/protected/{name}")) == noise(7, 6_000))
    );
    assert!(!route.sender.path("a.pkt").exists());
}

#[test]
fn work_added_during_a_call_goes_out_in_it() {
    let route = Route::new();
    route.sender.queue(HUB, "early.pkt", 5_000, &[]);
    let mut call = route.call();
    assert!(call.1.carry_until(Moment::Sent(2_000)));
    route.sender.queue(HUB, "late.pkt", 100, &[]);
    Route::finish(call);
    assert_eq!(names_in(&route.hub, "in/protected"), ["early.pkt", "late.pkt"]);
}

#[test]
fn two_lines_never_send_one_entry() {
    let route = Route::new();
    route.sender.queue(HUB, "first.pkt", 5_000, &[]);
    route.sender.queue(HUB, "second.pkt", 6_000, &[]);
    let mut stalled = route.call();
    assert!(stalled.1.carry_until(Moment::Sent(2_000)));

    let other = Node::listening(2, "'2:999/1' = { secret = 'link' }");
    let script = "Dial ''\nEmsiCall 2:999/1 password=$(secret('link'))\nBeginSession 2:999/2\n\
                  XprSetup zedzap\nXprSend\nXprReceive";
    let port = format!("telnet://{}", other.socket());
    route.sender.run_script(script, &["--config", "wpl.toml", "--port", &port]).ok();
    Route::finish(stalled);
    assert_eq!(names_in(&route.hub, "in/protected"), ["first.pkt"]);
    assert_eq!(names_in(&other, "in/protected"), ["second.pkt"]);
}
