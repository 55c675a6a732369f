//! ZMODEM against itself, against scripted peers, and against lrzsz.

mod lrzsz;
mod real_peers;
mod scripted;
mod speed;

use std::time::Duration;

use tokio::io::AsyncWriteExt;

use super::frame::{Header, Kind};
use crate::sim::wire::{Damage, InjectedFault, Wire};
use crate::xpr::test_support::{File, Report, Side, modem_line, transfer};
use crate::xpr::{Abort, Direction, Outcome};

/// Runs a transfer that must succeed at both ends.
async fn succeeds(wire: &Wire, sender: Side, receiver: Side) -> (Report, Report) {
    let reports = transfer("zmodem", wire, sender, receiver).await;
    assert_eq!((&reports.0.result, &reports.1.result), (&Ok(()), &Ok(())));
    reports
}

fn every_byte() -> File {
    File::new("bytes", (0..=255).cycle().take(5000).collect::<Vec<u8>>())
}

/// Returns damage that drops the last copy of `header` that `report` shows was written.
fn losing(header: Header, report: &Report) -> Vec<Damage> {
    let at = memchr::memmem::rfind(&report.written, &header.hex()).unwrap() as u64;
    vec![Damage { at, fault: InjectedFault::Drop(header.hex().len() as u64) }]
}

#[tokio::test(start_paused = true)]
async fn a_batch_arrives_with_names_and_dates() {
    let files = [File::random("big one", 600_000), File::new("empty", ""), File::random("k", 1024)];
    let (sender, receiver) =
        succeeds(&Wire::default(), Side::with(files.clone()), Side::default()).await;
    assert_eq!(receiver.complete(), files);
    assert_eq!(sender.complete(), files);
}

#[tokio::test(start_paused = true)]
async fn every_byte_survives_every_escaping() {
    for level in ["minimal", "flow", "network", "control"] {
        let sender = Side::with([every_byte()]).option("escape", level);
        let (_, receiver) =
            succeeds(&modem_line(), sender, Side::default().option("escape", level)).await;
        assert_eq!(receiver.complete(), [every_byte()], "{level}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_receiver_can_ask_for_control_characters_to_be_escaped() {
    let receiver = Side::default().option("escape", "control");
    let (sender, _) = succeeds(&Wire::default(), Side::with([every_byte()]), receiver).await;
    assert!(!sender.written.iter().any(|byte| matches!(byte, 0x00 | 0x03 | 0x1b | 0x7f | 0xff)));
}

#[tokio::test(start_paused = true)]
async fn only_the_rest_of_a_partial_file_is_sent() {
    let file = File::random("f", 400_000);
    let held = File::new("f", &file.data[..390_000]);
    let (sender, receiver) =
        succeeds(&modem_line(), Side::with([file.clone()]), Side::with([held])).await;
    assert_eq!(receiver.complete(), [file]);
    assert!(sender.written.len() < 11_000, "{}", sender.written.len());
}

#[tokio::test(start_paused = true)]
async fn another_file_of_the_same_name_is_not_resumed() {
    let file = File::random("f", 5000);
    for held in [File::random("f", 3000), File::random("f", 6000)] {
        let (_, receiver) =
            succeeds(&modem_line(), Side::with([file.clone()]), Side::with([held])).await;
        assert_eq!(receiver.complete(), std::slice::from_ref(&file));
    }
}

#[tokio::test(start_paused = true)]
async fn text_gets_local_line_ends_when_the_receiver_agrees() {
    let text = [b"x".repeat(1023), b"\r\nover\rprint\r\nend\r\x1a\x1a".to_vec()].concat();
    let local = [b"x".repeat(1023), b"\nover\rprint\nend\r".to_vec()].concat();
    let cases = [("auto", "auto", &local), ("false", "TRUE", &local), ("true", "false", &text)];
    for (sending, receiving, expected) in cases {
        let sender = Side::with([File::new("t", text.clone())]).option("text", sending);
        let (_, receiver) =
            succeeds(&modem_line(), sender, Side::default().option("text", receiving)).await;
        assert_eq!(&receiver.complete()[0].data, expected, "{sending} to {receiving}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_skipped_file_is_not_reported_as_sent_even_if_the_skip_is_lost() {
    let files = [File::random("a", 40_000), File::random("b", 100)];
    let at_once = Side { skips: vec!["a"], ..Side::default() };
    let midway = Side { abort: Some((Abort::File, Duration::from_secs(1))), ..Side::default() };
    for receiver in [at_once, midway] {
        let clean = succeeds(&modem_line(), Side::with(files.clone()), receiver.clone()).await;
        let wire = Wire { backward: losing(Kind::SKIP.bare(), &clean.1), ..modem_line() };
        for (sender, receiver) in
            [clean, succeeds(&wire, Side::with(files.clone()), receiver).await]
        {
            assert_eq!(sender.outcomes(), [Outcome::Skipped, Outcome::Complete]);
            assert_eq!(receiver.complete(), files[1..]);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn any_one_damaged_byte_is_recovered_from_quickly() {
    let files = [File::random("f", 60)];
    let wire = Wire { delay: Duration::from_millis(25), ..Wire::default() };
    let clean = succeeds(&wire, Side::with(files.clone()), Side::default()).await;
    let flips = |report: &Report| {
        (0..report.written.len() as u64)
            .map(|at| vec![Damage { at, fault: InjectedFault::Flip(4) }])
    };
    let forward = flips(&clean.0).map(|forward| Wire { forward, ..wire.clone() });
    let backward = flips(&clean.1).map(|backward| Wire { backward, ..wire.clone() });
    let mut slow = 0;
    for wire in forward.chain(backward) {
        let (sender, receiver) = succeeds(&wire, Side::with(files.clone()), Side::default()).await;
        assert_eq!(receiver.complete(), files, "{wire:?}");
        assert!(sender.elapsed < Duration::from_secs(11), "{:?} on {wire:?}", sender.elapsed);
        slow += usize::from(sender.elapsed > Duration::from_secs(4));
    }
    // A subpacket that has lost its end looks like a sender that pauses.
    assert!(slow <= 2, "{slow} needed a full timeout");
}

#[tokio::test(start_paused = true)]
async fn frames_wait_for_their_answers_on_a_noisy_line() {
    let files = [File::random("f", 20_000)];
    let sender = Side::with(files.clone()).option("frame", "1000");
    let (_, receiver) =
        succeeds(&Wire { bit_errors: 3e-5, ..modem_line() }, sender, Side::default()).await;
    assert_eq!(receiver.complete(), files);
}

#[tokio::test(start_paused = true)]
async fn only_zedzap_takes_an_empty_batch() {
    let (sender, receiver) =
        transfer("zedzap", &modem_line(), Side::default(), Side::default()).await;
    assert_eq!((sender.result, receiver.result), (Ok(()), Ok(())));
    let sender = Side::default().option("empty", "yes");
    let (_, receiver) = transfer("zmodem", &modem_line(), sender, Side::default()).await;
    assert_eq!(receiver.result.unwrap_err().message(), "the sender had no files");
}

#[tokio::test(start_paused = true)]
async fn what_follows_the_session_stays_unread() {
    let (mut near, mut far) = Wire::default().ends();
    let sending = async {
        Side::with([every_byte()]).run("zmodem", Direction::Send, &mut near).await;
        near.write_all(b"OK$ ").await.unwrap();
    };
    let ((), report) =
        tokio::join!(sending, Side::default().run("zmodem", Direction::Receive, &mut far));
    assert_eq!((report.result, report.unread), (Ok(()), b"OK$ ".to_vec()));
}

#[tokio::test(start_paused = true)]
async fn a_silent_peer_is_reported_and_cancelled() {
    for (direction, peer) in [(Direction::Send, "receiver"), (Direction::Receive, "sender")] {
        let (near, _far) = Wire::default().ends();
        let side = Side::with([every_byte()]).option("timeout", "2").option("retries", "2");
        let report = side.run("zmodem", direction, near).await;
        let message = format!("timed out after 6s waiting for a ZMODEM {peer}");
        assert_eq!(report.result.unwrap_err().message(), message);
        assert!(report.written.ends_with(&[[0x18; 8].as_slice(), &[8; 10]].concat()));
    }
}

#[tokio::test(start_paused = true)]
async fn a_sender_learns_that_the_receiver_could_not_store_the_file() {
    let clean = succeeds(&Wire::default(), Side::with([every_byte()]), Side::default()).await;
    for call in ["fopen", "fwrite", "fclose"] {
        let failing_call = clean.1.calls.iter().position(|made| *made == call);
        let receiver = Side { failing_call, ..Side::default() };
        let (sender, _) =
            transfer("zmodem", &Wire::default(), Side::with([every_byte()]), receiver).await;
        assert_eq!(
            sender.result.unwrap_err().message(),
            "the peer could not store or read the file"
        );
    }
}
