//! XMODEM and YMODEM against themselves and against scripted peers, on the paused clock.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::sleep;

use super::block::{self, ACK, CAN, Check, EOT, NAK};
use crate::base::fault::Fault;
use crate::sim::wire::{Damage, Harm, Wire};
use crate::xpr::rig::{self, File, Report, Side, modem_line};
use crate::xpr::{Abort, Direction, Outcome};

use Step::{Hear, Pause, Say};

/// One move of a scripted peer.
enum Step<'a> {
    Say(&'a [u8]),
    Hear(&'a [u8]),
    Pause(u64),
}

/// Runs `side` against a peer that follows `script`, and checks that it said nothing but that.
async fn converse(protocol: &str, direction: Direction, side: Side, script: &[Step<'_>]) -> Report {
    let (near, mut far) = Wire::default().ends();
    let peer = async {
        for (number, step) in script.iter().enumerate() {
            match *step {
                Say(bytes) => far.write_all(bytes).await.unwrap(),
                Pause(millis) => sleep(Duration::from_millis(millis)).await,
                Hear(expected) => {
                    let mut heard = vec![0; expected.len()];
                    far.read_exact(&mut heard).await.unwrap();
                    assert_eq!(heard, expected, "step {number}");
                }
            }
        }
        assert_eq!(far.read_u8().await.ok(), None, "after the last step");
    };
    tokio::join!(side.run(protocol, direction, near), peer).0
}

const CANCEL: &[u8] = b"\x18\x18\x18\x18\x18\x18\x18\x18\x08\x08\x08\x08\x08\x08\x08\x08";

fn crc_block(number: u8, data: &[u8]) -> Vec<u8> {
    block::encode(number, data, 0x1a, Check::Crc)
}

fn holding(data: impl Into<Vec<u8>>) -> Side {
    Side::with([File::new("a", data)])
}

#[tokio::test(start_paused = true)]
async fn xmodem_pads_to_128_bytes_whatever_the_block_and_check() {
    for (protocol, check) in [("xmodem", "crc"), ("xmodem", "checksum"), ("xmodem-1k", "crc")] {
        for size in [0, 1, 128, 896, 897, 1024, 1025, 40_000] {
            let mut file = File::random("a", size);
            let (sender, receiver) =
                (Side::with([file.clone()]), Side::default().option("check", check));
            let (sent, received) = rig::transfer(protocol, &modem_line(), sender, receiver).await;
            file.data.resize(size.next_multiple_of(128), 0x1a);
            assert_eq!(sent.outcomes(), [Outcome::Complete]);
            assert!(received.complete()[0].data == file.data, "{protocol} {check} {size}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn ymodem_keeps_names_sizes_and_dates() {
    let files = [File::random("a b", 3000), File::new("empty", ""), File::new("pads", [0x1a; 130])];
    for (protocol, block) in [("ymodem", "1024"), ("ymodem", "128"), ("ymodem-g", "1024")] {
        let sender = Side::with(files.clone()).option("block", block);
        let (sent, received) =
            rig::transfer(protocol, &modem_line(), sender, Side::default()).await;
        assert_eq!((&sent.result, &received.result), (&Ok(()), &Ok(())));
        assert_eq!((sent.complete(), received.complete()), (files.to_vec(), files.to_vec()));
    }
}

#[tokio::test(start_paused = true)]
async fn a_block_refused_twice_a_lost_ack_and_a_refused_end_change_nothing() {
    let (one, two) = (crc_block(1, &[1; 128]), crc_block(2, &[2; 128]));
    #[rustfmt::skip]
    let script = [
        Say(b"C"), Hear(&one), Say(&[NAK]), Hear(&one), Say(&[NAK]), Hear(&one), Say(&[ACK]),
        Hear(&two), Hear(&two), Say(&[ACK]),
        Hear(&[EOT]), Say(&[NAK]), Hear(&[EOT]), Say(b"\x06=> "),
    ];
    let side = holding([[1; 128], [2; 128]].concat());
    let report = converse("xmodem", Direction::Send, side, &script).await;
    assert_eq!((report.outcomes(), &report.unread[..]), (vec![Outcome::Complete], &b"=> "[..]));
}

#[tokio::test(start_paused = true)]
async fn retries_block_size_and_pad_byte_are_options() {
    let only = block::encode(1, &[7; 1000], 0xff, Check::Crc);
    let mut script = vec![Say(b"C")];
    script.extend((0..31).flat_map(|_| [Hear(&only), Say(&[NAK])]));
    script.push(Hear(CANCEL));
    let side =
        holding([7; 1000]).option("retries", "30").option("block", "1024").option("pad", "0xFF");
    let report = converse("xmodem", Direction::Send, side, &script).await;
    let failure = report.result.unwrap_err();
    assert_eq!(failure.message(), "the receiver refused the block at byte 0 in 31 tries");
}

#[tokio::test(start_paused = true)]
async fn letters_in_a_banner_are_not_taken_for_a_request() {
    let summed = block::encode(1, b"x", 0x1a, Check::Sum);
    #[rustfmt::skip]
    let script = [
        Say(b"CPU: Generic, 12:00 UTC\r\n"), Pause(500), Say(b"Ctrl-\x18 to Cancel\r\n"), Pause(500),
        Say(&[NAK]), Hear(&summed), Say(&[ACK]), Hear(&[EOT]), Say(&[ACK]),
    ];
    assert_eq!(converse("xmodem", Direction::Send, holding("x"), &script).await.result, Ok(()));
}

#[tokio::test(start_paused = true)]
async fn requests_that_pile_up_or_cross_the_first_block_cause_no_second_copy() {
    let only = crc_block(1, b"x");
    for start in [&b"CCC"[..], b"ready\r\nC\r\n", &[b'C'; 40]] {
        #[rustfmt::skip]
        let script = [
            Say(start), Hear(&only), Say(b"C"), Pause(200), Say(&[ACK]), Hear(&[EOT]), Say(&[ACK]),
        ];
        assert_eq!(converse("xmodem", Direction::Send, holding("x"), &script).await.result, Ok(()));
    }
}

#[tokio::test(start_paused = true)]
async fn a_second_ack_for_a_repeated_block_is_not_taken_for_the_next() {
    let (one, two) = (crc_block(1, &[1; 128]), crc_block(2, &[1]));
    #[rustfmt::skip]
    let script = [
        Say(b"C"), Hear(&one), Hear(&one), Say(&[ACK]), Pause(12), Say(&[ACK]),
        Hear(&two), Pause(12), Say(&[NAK]), Hear(&two), Say(&[ACK]), Hear(&[EOT]), Say(&[ACK]),
    ];
    assert_eq!(
        converse("xmodem", Direction::Send, holding([1; 129]), &script).await.result,
        Ok(())
    );
}

#[tokio::test(start_paused = true)]
async fn a_late_sender_may_answer_either_request_after_its_banner() {
    for check in [Check::Sum, Check::Crc] {
        let first = [b"Sending a, 1 block: ", &block::encode(1, b"x", 0x1a, check)[..]].concat();
        #[rustfmt::skip]
        let script = [
            Hear(b"C"), Say(b"sx a\r\n"), Hear(b"CC\x15"), Say(&first), Hear(&[ACK]),
            Say(&[EOT]), Hear(&[NAK]), Say(&[EOT]), Hear(&[ACK]),
        ];
        let side = Side::default().option("trim", "TRUE");
        let report = converse("xmodem", Direction::Receive, side, &script).await;
        assert_eq!(report.complete()[0].data, b"x");
    }
}

#[tokio::test(start_paused = true)]
async fn a_copy_of_the_first_block_for_each_waiting_request_gets_one_ack() {
    let copies = crc_block(1, b"x").repeat(3);
    #[rustfmt::skip]
    let script = [
        Hear(b"CCC"), Say(&copies), Hear(&[ACK]), Say(&[EOT]), Hear(&[NAK]), Say(&[EOT]), Hear(&[ACK]),
    ];
    let report = converse("xmodem", Direction::Receive, Side::default(), &script).await;
    assert_eq!(report.outcomes(), [Outcome::Complete]);
}

#[tokio::test(start_paused = true)]
async fn a_file_cannot_end_while_a_damaged_block_is_owed() {
    let (one, mut two) = (crc_block(1, b"x"), crc_block(2, b"y"));
    two[50] ^= 1;
    #[rustfmt::skip]
    let script = [
        Hear(b"C"), Say(&one), Hear(&[ACK]), Say(&two), Hear(&[NAK]),
        Say(&[EOT]), Hear(&[NAK]), Say(&[EOT]), Hear(CANCEL),
    ];
    let report = converse("xmodem", Direction::Receive, Side::default(), &script).await;
    assert_eq!(
        report.result.unwrap_err().message(),
        "the file ended without its block at byte 128"
    );
}

#[tokio::test(start_paused = true)]
async fn any_one_reply_or_start_of_a_block_may_be_lost() {
    let files = [File::random("a", 640), File::random("b", 5)];
    let sender = Side::with(files.clone()).option("block", "128");
    let (sent, received) =
        rig::transfer("ymodem", &modem_line(), sender.clone(), Side::default()).await;
    let lose = |at: usize| vec![Damage { at: at as u64, harm: Harm::Drop(1) }];
    let starts = (0..sent.written.len()).filter(|&at| matches!(sent.written[at], block::SOH | EOT));
    let wires = (0..received.written.len())
        .map(|at| Wire { backward: lose(at), ..modem_line() })
        .chain(starts.map(|at| Wire { forward: lose(at), ..modem_line() }));
    for wire in wires {
        let (sent, received) =
            rig::transfer("ymodem", &wire, sender.clone(), Side::default()).await;
        assert_eq!((&sent.result, &received.result), (&Ok(()), &Ok(())), "{wire:?}");
        assert_eq!(received.complete(), files, "{wire:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_file_that_the_receiver_skips_is_not_reported_as_sent() {
    let receiver = Side { skips: vec!["a"], ..Side::default() };
    let (sent, received) = rig::transfer("ymodem", &modem_line(), holding("x"), receiver).await;
    assert_eq!(sent.outcomes(), [Outcome::Failed]);
    assert_eq!(received.result.unwrap_err().message(), "YMODEM cannot skip \"a\" and go on");
}

#[tokio::test(start_paused = true)]
async fn a_cancellation_is_consumed_and_the_prompt_after_it_is_left() {
    let only = crc_block(1, b"x");
    let script = [Say(b"C"), Hear(&only), Say(&[CAN, CAN, CAN, 8, 8, b'$'])];
    let report = converse("xmodem", Direction::Send, holding("x"), &script).await;
    assert_eq!(report.result.unwrap_err().message(), "the peer cancelled the transfer");
    assert_eq!(report.unread, b"$");
}

#[tokio::test(start_paused = true)]
async fn an_abort_at_either_end_stops_both_within_two_seconds() {
    let abort = Some((Abort::All, Duration::from_secs(2)));
    let sender = Side::with([File::random("a", 100_000)]);
    for protocol in ["xmodem", "ymodem", "ymodem-g"] {
        let cases = [
            (Side { abort, ..sender.clone() }, Side::default(), [Fault::Aborted, Fault::Transfer]),
            (sender.clone(), Side { abort, ..Side::default() }, [Fault::Transfer, Fault::Aborted]),
        ];
        for (sender, receiver, faults) in cases {
            let (sent, received) = rig::transfer(protocol, &modem_line(), sender, receiver).await;
            for (report, fault) in [sent, received].into_iter().zip(faults) {
                assert_eq!(report.outcomes(), [Outcome::Failed], "{protocol}");
                assert_eq!(report.result.unwrap_err().fault(), fault, "{protocol}");
                assert!(report.elapsed < Duration::from_secs(4), "{protocol}");
            }
        }
    }
}
