//! Kermit against itself and against scripted peers, on the paused clock.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::deframer::{Arrival, Deframer};
use super::packet::{Check, Kind, Packet};
use crate::base::fault::Fault;
use crate::base::settings::Flow;
use crate::sim::wire::{Damage, InjectedFault, Wire};
use crate::xpr::test_support::{self, File, Report, Side, modem_line};
use crate::xpr::{Abort, Direction, Outcome};

/// Transfers the sender's batch, and checks that all of it arrived.
async fn deliver(wire: &Wire, sender: Side, receiver: Side) -> (Report, Report) {
    let files = sender.files.clone();
    let (sent, received) = test_support::transfer("kermit", wire, sender, receiver).await;
    assert_eq!((&sent.result, &received.result), (&Ok(()), &Ok(())), "{wire:?}");
    assert_eq!((sent.complete(), received.complete()), (files.clone(), files), "{wire:?}");
    (sent, received)
}

fn one_file(size: usize) -> Side {
    Side::with([File::random("a.bin", size)])
}

/// Returns the data packets that a sender wrote. They must have CRCs.
fn data_packets(report: &Report) -> Vec<Packet> {
    let mut deframer = Deframer::default();
    let data = |&byte| match deframer.push(byte, Check::Crc16)? {
        Arrival::Packet(packet) if packet.kind == Kind::DATA => Some(packet),
        _ => None,
    };
    report.written.iter().filter_map(data).collect()
}

#[tokio::test(start_paused = true)]
async fn a_batch_arrives_with_names_and_dates_under_every_option() {
    let files = [
        File::random("Mixed Case #1~.bin", 20_000),
        File::new("EMPTY", ""),
        File::new("caf\u{e9}", [0; 40_000]),
    ];
    let options = [
        ("check", "1"),
        ("check", "2"),
        ("window", "1"),
        ("window", "2"),
        ("block", "60"),
        ("block", "95"),
        ("block", "9024"),
        ("escape", "TRUE"),
        ("seven_bit", "TRUE"),
    ];
    for (key, value) in options {
        let sender = Side::with(files.clone());
        deliver(&modem_line(), sender.clone().option(key, value), Side::default()).await;
        deliver(&modem_line(), sender, Side::default().option(key, value)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn either_sides_line_settings_keep_bytes_off_the_wire() {
    let (mut seven_bit, mut xon_xoff) = (Side::default(), Side::default());
    seven_bit.settings.format = "7E1".parse().unwrap();
    xon_xoff.settings.flow = Flow::XonXoff;
    let (sent, _) = deliver(&Wire::default(), one_file(5000), seven_bit).await;
    assert!(sent.written.is_ascii());
    let (sent, _) = deliver(&Wire::default(), one_file(5000), xon_xoff).await;
    assert!(sent.written.iter().all(|byte| byte & 0x7f >= b' ' || matches!(byte, 1 | b'\r')));
}

#[tokio::test(start_paused = true)]
async fn text_travels_with_crlf_and_arrives_as_it_left() {
    let sender = Side::with([File::new("a.txt", "one\ntwo\r\nthree\r".repeat(500))]);
    let (sent, _) = deliver(&Wire::default(), sender.option("text", "TRUE"), Side::default()).await;
    assert!(data_packets(&sent)[0].data.starts_with(b"one#M\ntwo#M#M\nthree#Mone"));
}

#[tokio::test(start_paused = true)]
async fn only_the_damaged_packet_is_sent_again() {
    let forward = vec![Damage { at: 5000, fault: InjectedFault::Flip(4) }];
    let (sent, _) =
        deliver(&Wire { forward, ..modem_line() }, one_file(20_000), Side::default()).await;
    let packets = data_packets(&sent);
    let repeats = |(at, packet): &(usize, &Packet)| packets[..*at].contains(packet);
    assert_eq!(packets.iter().enumerate().filter(repeats).count(), 1);
}

#[tokio::test(start_paused = true)]
async fn any_one_answer_may_be_lost() {
    for window in ["1", "31"] {
        let sender = one_file(600).option("window", window);
        let (_, clean) = deliver(&modem_line(), sender.clone(), Side::default()).await;
        for at in 0..clean.written.len() as u64 {
            let backward = vec![Damage { at, fault: InjectedFault::Drop(1) }];
            deliver(&Wire { backward, ..modem_line() }, sender.clone(), Side::default()).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn packets_grow_on_a_clean_line_and_shrink_on_a_noisy_one() {
    for (bit_errors, expected) in [(0.0, 500..4096), (1e-4, 60..200), (1e-3, 20..75)] {
        let wire = Wire { bit_errors, ..modem_line() };
        let (sent, _) = deliver(&wire, one_file(60_000), Side::default()).await;
        let packets = data_packets(&sent);
        let length = packets[packets.len() * 3 / 4].data.len();
        assert!(expected.contains(&length), "{length} at {bit_errors}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_window_keeps_a_noisy_line_busy() {
    let size = 128 << 10;
    for (bit_errors, least) in [(0.0, 0.92), (1e-5, 0.85), (1e-4, 0.7)] {
        let wire = Wire { bit_errors, ..modem_line() };
        let (sent, received) = deliver(&wire, one_file(size), Side::default()).await;
        // The clock is paused, so this is exact.
        let share = size as f64 / 11_520.0 / sent.elapsed.max(received.elapsed).as_secs_f64();
        assert!(share >= least, "{share:.3} at {bit_errors}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_long_line_is_filled_from_the_first_packet() {
    let wire = Wire { delay: Duration::from_millis(600), ..modem_line() };
    let (sent, _) = deliver(&wire, one_file(128 << 10), Side::default()).await;
    // The data takes 12 s, and the exchanges around it 7 s.
    assert!(sent.elapsed < Duration::from_millis(20_500), "{:?}", sent.elapsed);
}

#[tokio::test(start_paused = true)]
async fn a_slow_or_distant_line_causes_no_resends_of_data() {
    for (baud, delay) in [(300, 0), (2400, 300), (115_200, 600)] {
        let wire =
            Wire { baud: Some(baud), delay: Duration::from_millis(delay), ..Wire::default() };
        let (sent, _) = deliver(&wire, one_file(5000), Side::default()).await;
        let carried: usize = data_packets(&sent).iter().map(|packet| packet.data.len()).sum();
        assert!(carried < 5250, "{carried} at {baud}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_skipped_file_is_not_reported_as_sent() {
    let sender = Side::with([File::random("a", 90_000), File::random("b", 300)]);
    let midway = Some((Abort::File, Duration::from_secs(2)));
    let cases = [
        (sender.clone(), Side { skips: vec!["a"], ..Side::default() }),
        (sender.clone(), Side { abort: midway, ..Side::default() }),
        (Side { abort: midway, ..sender }, Side::default()),
    ];
    for (sender, receiver) in cases {
        let (sent, received) =
            test_support::transfer("kermit", &modem_line(), sender, receiver).await;
        assert_eq!(sent.outcomes(), [Outcome::Skipped, Outcome::Complete]);
        assert_eq!(received.outcomes(), [Outcome::Skipped, Outcome::Complete]);
        assert!(sent.written.len() < 30_000);
    }
}

#[tokio::test(start_paused = true)]
async fn an_abort_at_either_end_stops_both_within_two_seconds() {
    let abort = Some((Abort::All, Duration::from_secs(5)));
    let sender = one_file(200_000);
    let cases = [
        (Side { abort, ..sender.clone() }, Side::default(), [Fault::Aborted, Fault::Transfer]),
        (sender, Side { abort, ..Side::default() }, [Fault::Transfer, Fault::Aborted]),
    ];
    for (sender, receiver, faults) in cases {
        let (sent, received) =
            test_support::transfer("kermit", &modem_line(), sender, receiver).await;
        for (report, fault) in [sent, received].into_iter().zip(faults) {
            assert_eq!(report.outcomes(), [Outcome::Failed]);
            assert_eq!(report.result.unwrap_err().fault(), fault);
            assert!(report.elapsed < Duration::from_secs(7));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_silent_peer_is_named_as_the_cause() {
    let cases = [
        (Direction::Send, "no answer to the Send-Init packet in 3 tries"),
        (Direction::Receive, "no Kermit sender started in 3 tries"),
    ];
    for (direction, message) in cases {
        let (near, _far) = Wire::default().ends();
        let report = one_file(1).option("retries", "2").run("kermit", direction, near).await;
        assert_eq!(report.result.unwrap_err().message(), message);
    }
}

#[tokio::test(start_paused = true)]
async fn the_plainest_receiver_is_served_and_its_prompt_is_left() {
    let (near, mut far) = Wire::default().ends();
    let plain = async {
        let (mut deframer, mut kinds) = (Deframer::default(), Vec::new());
        while kinds.last() != Some(&b'B') {
            let byte = far.read_u8().await.unwrap();
            let Some(Arrival::Packet(packet)) = deframer.push(byte, Check::Sum6) else { continue };
            assert!(packet.data.len() <= 77 && packet.data.iter().all(|byte| byte & 0x7f >= b' '));
            kinds.push(packet.kind.0);
            // It confirms data by asking for the next packet.
            let answer = match packet.kind {
                Kind::DATA => Packet::new(packet.seq.plus(1), Kind::NAK, []),
                _ => Packet::new(packet.seq, Kind::ACK, []),
            };
            let prompt: &[u8] = if packet.kind == Kind::END_OF_BATCH { b"\r=> " } else { b"\r" };
            far.write_all(&[&answer.encode(Check::Sum6), prompt].concat()).await.unwrap();
        }
        kinds
    };
    let sender = Side::with([File::new("a", [0; 100])]);
    let (report, kinds) = tokio::join!(sender.run("kermit", Direction::Send, near), plain);
    assert_eq!(kinds, b"SFDDDZB");
    assert_eq!((report.result, report.unread), (Ok(()), b"=> ".to_vec()));
}
