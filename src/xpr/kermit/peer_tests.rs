//! Kermit against scripted peers that behave like G-Kermit and C-Kermit, on the paused clock.

use std::collections::HashSet;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::deframer::{Arrival, Deframer};
use super::packet::{Check, Kind, Packet, Seq};
use super::parameters::Parameters;
use crate::sim::wire::{End, Wire};
use crate::xpr::test_support::{File, Side, modem_line};
use crate::xpr::{Abort, Direction, Outcome};

/// Declares windows of 30, and the simplest check.
const WINDOWS: &[u8] = b"~% @-#Y1 $>";

struct Peer(End);

impl Peer {
    async fn receive(&mut self) -> Packet {
        let mut deframer = Deframer::default();
        loop {
            let byte = self.0.read_u8().await.unwrap();
            if let Some(Arrival::Packet(packet)) = deframer.push(byte, Check::Sum6) {
                return packet;
            }
        }
    }

    async fn send(&mut self, number: usize, kind: Kind, data: &[u8]) {
        let frame = Packet::new(seq(number), kind, data).encode(Check::Sum6);
        self.0.write_all(&[&frame[..], b"\r"].concat()).await.unwrap();
    }

    async fn expect(&mut self, number: usize, kind: Kind) {
        let packet = self.receive().await;
        assert_eq!((packet.seq, packet.kind), (seq(number), kind));
    }
}

fn seq(number: usize) -> Seq {
    Seq::default().plus(number)
}

#[tokio::test(start_paused = true)]
async fn copies_that_a_spare_ack_provoked_are_not_answered() {
    let (near, far) = Wire::default().ends();
    let sender = async move {
        let mut peer = Peer(far);
        peer.expect(0, Kind::NAK).await;
        for _ in 0..2 {
            peer.send(0, Kind::SEND_INIT, b"").await;
            peer.expect(0, Kind::ACK).await;
        }
        peer.send(1, Kind::FILE, b"a").await;
        peer.send(1, Kind::FILE, b"a").await;
        peer.expect(1, Kind::ACK).await;
        // A copy that was sent because an ACK was lost is still acknowledged.
        for (number, kind) in
            [(2, Kind::END_OF_FILE), (2, Kind::END_OF_FILE), (3, Kind::END_OF_BATCH)]
        {
            peer.send(number, kind, b"").await;
            peer.expect(number, Kind::ACK).await;
        }
    };
    let report = tokio::join!(Side::default().run("kermit", Direction::Receive, near), sender).0;
    assert_eq!(report.outcomes(), [Outcome::Complete]);
}

#[tokio::test(start_paused = true)]
async fn an_error_packet_has_the_number_that_the_peer_awaits() {
    let abort = Some((Abort::All, Duration::from_millis(500)));
    let (near, far) = Wire::default().ends();
    let sender = async move {
        let mut peer = Peer(far);
        peer.expect(0, Kind::NAK).await;
        peer.send(0, Kind::SEND_INIT, b"").await;
        peer.expect(0, Kind::ACK).await;
        peer.expect(1, Kind::ERROR).await;
    };
    tokio::join!(Side { abort, ..Side::default() }.run("kermit", Direction::Receive, near), sender);

    let (near, far) = Wire::default().ends();
    let receiver_that_missed_a_packet = async move {
        let mut peer = Peer(far);
        peer.expect(0, Kind::SEND_INIT).await;
        peer.send(0, Kind::ACK, b"").await;
        peer.expect(1, Kind::FILE).await;
        peer.expect(2, Kind::ERROR).await;
        peer.send(1, Kind::NAK, b"").await;
        peer.expect(1, Kind::ERROR).await;
    };
    let side = Side { abort, ..Side::with([File::new("a", "")]) };
    tokio::join!(side.run("kermit", Direction::Send, near), receiver_that_missed_a_packet);
}

#[tokio::test(start_paused = true)]
async fn a_repeated_ack_is_a_refusal_unless_a_second_copy_explains_it() {
    let (near, far) = Wire::default().ends();
    let receiver = async move {
        let mut peer = Peer(far);
        peer.expect(0, Kind::SEND_INIT).await;
        for _ in 0..2 {
            peer.send(0, Kind::ACK, b"").await;
            peer.expect(1, Kind::FILE).await;
        }
        peer.send(1, Kind::ACK, b"").await;
        for (number, kind) in [(1, Kind::END_OF_FILE), (2, Kind::END_OF_BATCH)] {
            peer.send(number, Kind::ACK, b"").await;
            peer.expect(number + 1, kind).await;
        }
        peer.send(3, Kind::ACK, b"").await;
    };
    let sending = Side::with([File::new("a", "")]).run("kermit", Direction::Send, near);
    let report = tokio::join!(sending, receiver).0;
    assert_eq!(report.outcomes(), [Outcome::Complete]);
    assert!(report.elapsed < Duration::from_secs(1), "it waited for a timeout");
}

#[tokio::test(start_paused = true)]
async fn a_sender_that_has_started_gets_no_nak_and_is_offered_4000_bytes() {
    let (near, far) = Wire::default().ends();
    let sender = async move {
        let mut peer = Peer(far);
        peer.send(0, Kind::SEND_INIT, WINDOWS).await;
        let reply = peer.receive().await;
        assert_eq!((reply.kind, Parameters::parse(&reply.data).length), (Kind::ACK, 4000));
        // E-Kermit declares a window, and repeats a packet at any answer but its ACK.
        peer.send(0, Kind::SEND_INIT, WINDOWS).await;
        peer.expect(0, Kind::ACK).await;
        for _ in 0..2 {
            peer.send(1, Kind::FILE, b"a").await;
        }
        peer.expect(1, Kind::ACK).await;
        peer.send(2, Kind::END_OF_FILE, b"").await;
        peer.expect(2, Kind::ACK).await;
    };
    tokio::join!(Side::default().run("kermit", Direction::Receive, near), sender);
}

/// Offers a window, but drops whatever follows a gap. Packet 15 is lost once, and so is the ACK of
/// `lost_ack`. Returns how many packets arrived, and how many of them were of use.
async fn pretend_to_have_windows(mut peer: Peer, naks: bool, lost_ack: usize) -> (usize, usize) {
    let (mut wanted, mut heard, mut is_lost) = (0, 0, true);
    loop {
        let packet = peer.receive().await;
        heard += 1;
        if packet.seq == seq(wanted) && !(wanted == 15 && std::mem::take(&mut is_lost)) {
            if wanted != lost_ack {
                peer.send(wanted, Kind::ACK, if wanted == 0 { WINDOWS } else { b"" }).await;
            }
            wanted += 1;
            if packet.kind == Kind::END_OF_BATCH {
                return (heard, wanted);
            }
        } else if naks {
            peer.send(wanted, Kind::NAK, b"").await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_receiver_that_only_pretends_to_have_windows_gets_few_packets_twice() {
    for (naks, lost_ack) in [(true, usize::MAX), (false, usize::MAX), (true, 8), (true, 1)] {
        let (near, far) = modem_line().ends();
        let sending = Side::with([File::random("a", 20_000)]).run("kermit", Direction::Send, near);
        let (report, (heard, used)) =
            tokio::join!(sending, pretend_to_have_windows(Peer(far), naks, lost_ack));
        assert_eq!(report.outcomes(), [Outcome::Complete]);
        assert!(heard < used * 3 / 2, "{heard} for {used}, with {naks} and {lost_ack}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_receiver_on_a_clean_line_gets_no_packet_twice() {
    let (near, far) = Wire::default().ends();
    let receiver = async move {
        let mut peer = Peer(far);
        peer.expect(0, Kind::SEND_INIT).await;
        // This asks the sender to wait for 20 seconds.
        peer.send(0, Kind::ACK, b"~4").await;
        for (number, kind) in [(1, Kind::FILE), (2, Kind::DATA), (3, Kind::END_OF_FILE)] {
            peer.expect(number, kind).await;
            tokio::time::sleep(Duration::from_secs(15)).await;
            peer.send(number, Kind::ACK, b"").await;
        }
        peer.expect(4, Kind::END_OF_BATCH).await;
    };
    let sending = Side::with([File::new("a", "x")]).run("kermit", Direction::Send, near);
    assert_eq!(tokio::join!(sending, receiver).0.outcomes(), [Outcome::Complete]);
}

#[tokio::test(start_paused = true)]
async fn an_old_server_lists_its_files_sends_one_and_finishes() {
    let (near, far) = Wire::default().ends();
    let server = async move {
        let mut peer = Peer(far);
        peer.expect(0, Kind::INITIALISE).await;
        peer.send(0, Kind::ERROR, b"unknown command").await;
        assert_eq!(peer.receive().await, Packet::new(seq(0), Kind::COMMAND, "D"));
        peer.send(0, Kind::ACK, b"PROG#J").await;

        peer.expect(0, Kind::INITIALISE).await;
        peer.send(0, Kind::ACK, b"~%").await;
        for reply in [Kind::NAK, Kind::SEND_INIT] {
            assert_eq!(peer.receive().await, Packet::new(seq(0), Kind::GET, "PROG##1"));
            peer.send(0, reply, b"").await;
        }
        let packets = [
            (Kind::FILE, "PROG"),
            (Kind::DATA, "x"),
            (Kind::END_OF_FILE, ""),
            (Kind::END_OF_BATCH, ""),
        ];
        for (number, (kind, data)) in packets.into_iter().enumerate() {
            peer.expect(number, Kind::ACK).await;
            peer.send(number + 1, kind, data.as_bytes()).await;
        }
        peer.expect(4, Kind::ACK).await;
        assert_eq!(peer.receive().await, Packet::new(seq(0), Kind::COMMAND, "F"));
        peer.send(0, Kind::ACK, b"").await;
    };
    let side = Side::default().option("list", "*").option("get", "PROG#1").option("finish", "TRUE");
    let report = tokio::join!(side.run("kermit", Direction::Receive, near), server).0;
    assert_eq!((&report.result, &report.text[..]), (&Ok(()), &b"PROG\n"[..]));
    assert_eq!(report.complete()[0].data, b"x");
}

/// Acknowledges only in order, and asks just once for packet 30, of which `losses` copies are lost.
/// Returns the number of duplicate packets that arrived.
async fn receive_in_order(mut peer: Peer, mut losses: usize) -> usize {
    let (mut due, mut early, mut needless, mut has_asked) = (0, HashSet::new(), 0, false);
    loop {
        let packet = peer.receive().await;
        let number = due + packet.seq.since(seq(due));
        if number == 30 && losses > 0 {
            losses -= 1;
            if !std::mem::replace(&mut has_asked, true) {
                peer.send(30, Kind::NAK, b"").await;
            }
        } else if number > due + 30 || !early.insert(number) {
            needless += 1;
        }
        while early.remove(&due) {
            peer.send(due, Kind::ACK, if due == 0 { WINDOWS } else { b"" }).await;
            due += 1;
        }
        if packet.kind == Kind::END_OF_BATCH {
            return needless;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_receiver_that_holds_its_acks_back_gets_the_packet_that_it_lacks() {
    // Each timeout may cause one unnecessary resend.
    for (losses, most_needless) in [(1, 0), (2, 1), (8, 7)] {
        let (near, far) = modem_line().ends();
        let sending = Side::with([File::random("a", 8000)]).run("kermit", Direction::Send, near);
        let (report, needless) = tokio::join!(sending, receive_in_order(Peer(far), losses));
        assert_eq!(report.outcomes(), [Outcome::Complete]);
        assert!(needless <= most_needless, "{needless} after {losses} losses");
    }
}
