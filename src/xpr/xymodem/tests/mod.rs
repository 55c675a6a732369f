//! XMODEM and YMODEM against themselves and against scripted peers, on the paused clock.

mod real_peers;

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::sleep;

use super::block::{self, ACK, CAN, Check, EOT, NAK};
use crate::base::fault::Fault;
use crate::sim::wire::{Damage, InjectedFault, Wire};
use crate::xpr::test_support::{self, File, Report, Side, modem_line};
use crate::xpr::{Abort, Direction, Outcome};

use Step::{Expect, Pause, Write};

/// One step of a scripted peer.
#[derive(Clone, Copy)]
enum Step<'a> {
    Write(&'a [u8]),
    Expect(&'a [u8]),
    Pause(u64),
}

/// Runs `side` against a peer that follows `script`, and checks that `side` sent nothing else.
async fn run_script(
    protocol: &str,
    direction: Direction,
    side: Side,
    script: &[Step<'_>],
) -> Report {
    let (near, mut far) = Wire::default().ends();
    let peer = async {
        for (number, step) in script.iter().enumerate() {
            match *step {
                Write(bytes) => far.write_all(bytes).await.unwrap(),
                Pause(millis) => sleep(Duration::from_millis(millis)).await,
                Expect(expected) => {
                    let mut received = vec![0; expected.len()];
                    far.read_exact(&mut received).await.unwrap();
                    assert_eq!(received, expected, "step {number}");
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

fn with_file(data: impl Into<Vec<u8>>) -> Side {
    Side::with([File::new("a", data)])
}

#[tokio::test(start_paused = true)]
async fn xmodem_pads_to_128_bytes_whatever_the_block_and_check() {
    for (protocol, check) in [("xmodem", "crc"), ("xmodem", "checksum"), ("xmodem-1k", "crc")] {
        for size in [0, 1, 128, 896, 897, 1024, 1025, 40_000] {
            let mut file = File::random("a", size);
            let (sender, receiver) =
                (Side::with([file.clone()]), Side::default().option("check", check));
            let (sent, received) =
                test_support::transfer(protocol, &modem_line(), sender, receiver).await;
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
            test_support::transfer(protocol, &modem_line(), sender, Side::default()).await;
        assert_eq!((&sent.result, &received.result), (&Ok(()), &Ok(())));
        assert_eq!((sent.complete(), received.complete()), (files.to_vec(), files.to_vec()));
    }
}

#[tokio::test(start_paused = true)]
async fn a_block_refused_twice_a_lost_ack_and_a_refused_end_change_nothing() {
    let (one, two) = (crc_block(1, &[1; 128]), crc_block(2, &[2; 128]));
    #[rustfmt::skip]
    let script = [
        Write(b"C"), Expect(&one), Write(&[NAK]), Expect(&one), Write(&[NAK]), Expect(&one), Write(&[ACK]),
        Expect(&two), Expect(&two), Write(&[ACK]),
        Expect(&[EOT]), Write(&[NAK]), Expect(&[EOT]), Write(b"\x06=> "),
    ];
    let side = with_file([[1; 128], [2; 128]].concat());
    let report = run_script("xmodem", Direction::Send, side, &script).await;
    assert_eq!((report.outcomes(), &report.unread[..]), (vec![Outcome::Complete], &b"=> "[..]));
}

#[tokio::test(start_paused = true)]
async fn retries_block_size_and_pad_byte_are_options() {
    let only = block::encode(1, &[7; 1000], 0xff, Check::Crc);
    let mut script = vec![Write(b"C")];
    script.extend((0..31).flat_map(|_| [Expect(&only), Write(&[NAK])]));
    script.push(Expect(CANCEL));
    let side =
        with_file([7; 1000]).option("retries", "30").option("block", "1024").option("pad", "0xFF");
    let report = run_script("xmodem", Direction::Send, side, &script).await;
    let failure = report.result.unwrap_err();
    assert_eq!(failure.message(), "the receiver refused the block at byte 0 in 31 tries");
}

#[tokio::test(start_paused = true)]
async fn letters_in_a_banner_are_not_taken_for_a_request() {
    let summed = block::encode(1, b"x", 0x1a, Check::Sum);
    #[rustfmt::skip]
    let script = [
        Write(b"CPU: Generic, 12:00 UTC\r\n"), Pause(500), Write(b"Ctrl-\x18 to Cancel\r\n"), Pause(500),
        Write(&[NAK]), Expect(&summed), Write(&[ACK]), Expect(&[EOT]), Write(&[ACK]),
    ];
    assert_eq!(run_script("xmodem", Direction::Send, with_file("x"), &script).await.result, Ok(()));
}

#[tokio::test(start_paused = true)]
async fn requests_that_pile_up_or_cross_the_first_block_cause_no_second_copy() {
    let only = crc_block(1, b"x");
    for start in [&b"CCC"[..], b"ready\r\nC\r\n", &[b'C'; 40]] {
        #[rustfmt::skip]
        let script = [
            Write(start), Expect(&only), Write(b"C"), Pause(200), Write(&[ACK]), Expect(&[EOT]), Write(&[ACK]),
        ];
        assert_eq!(
            run_script("xmodem", Direction::Send, with_file("x"), &script).await.result,
            Ok(())
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_second_ack_for_a_repeated_block_is_not_taken_for_the_next() {
    let (one, two) = (crc_block(1, &[1; 128]), crc_block(2, &[1]));
    #[rustfmt::skip]
    let script = [
        Write(b"C"), Expect(&one), Expect(&one), Write(&[ACK]), Pause(12), Write(&[ACK]),
        Expect(&two), Pause(12), Write(&[NAK]), Expect(&two), Write(&[ACK]), Expect(&[EOT]), Write(&[ACK]),
    ];
    assert_eq!(
        run_script("xmodem", Direction::Send, with_file([1; 129]), &script).await.result,
        Ok(())
    );
}

#[tokio::test(start_paused = true)]
async fn a_late_sender_may_answer_either_request_after_its_banner() {
    for check in [Check::Sum, Check::Crc] {
        let first = [b"Sending a, 1 block: ", &block::encode(1, b"x", 0x1a, check)[..]].concat();
        #[rustfmt::skip]
        let script = [
            Expect(b"C"), Write(b"sx a\r\n"), Expect(b"CC\x15"), Write(&first), Expect(&[ACK]),
            Write(&[EOT]), Expect(&[NAK]), Write(&[EOT]), Expect(&[ACK]),
        ];
        let side = Side::default().option("trim", "TRUE");
        let report = run_script("xmodem", Direction::Receive, side, &script).await;
        assert_eq!(report.complete()[0].data, b"x");
    }
}

#[tokio::test(start_paused = true)]
async fn a_copy_of_the_first_block_for_each_waiting_request_gets_one_ack() {
    let copies = crc_block(1, b"x").repeat(3);
    #[rustfmt::skip]
    let script = [
        Expect(b"CCC"), Write(&copies), Expect(&[ACK]), Write(&[EOT]), Expect(&[NAK]), Write(&[EOT]), Expect(&[ACK]),
    ];
    let report = run_script("xmodem", Direction::Receive, Side::default(), &script).await;
    assert_eq!(report.outcomes(), [Outcome::Complete]);
}

#[tokio::test(start_paused = true)]
async fn a_file_cannot_end_while_a_damaged_block_is_owed() {
    let (one, mut two) = (crc_block(1, b"x"), crc_block(2, b"y"));
    two[50] ^= 1;
    #[rustfmt::skip]
    let script = [
        Expect(b"C"), Write(&one), Expect(&[ACK]), Write(&two), Expect(&[NAK]),
        Write(&[EOT]), Expect(&[NAK]), Write(&[EOT]), Expect(CANCEL),
    ];
    let report = run_script("xmodem", Direction::Receive, Side::default(), &script).await;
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
        test_support::transfer("ymodem", &modem_line(), sender.clone(), Side::default()).await;
    let lose = |at: usize| vec![Damage { at: at as u64, fault: InjectedFault::Drop(1) }];
    let starts = (0..sent.written.len()).filter(|&at| matches!(sent.written[at], block::SOH | EOT));
    let wires = (0..received.written.len())
        .map(|at| Wire { backward: lose(at), ..modem_line() })
        .chain(starts.map(|at| Wire { forward: lose(at), ..modem_line() }));
    for wire in wires {
        let (sent, received) =
            test_support::transfer("ymodem", &wire, sender.clone(), Side::default()).await;
        assert_eq!((&sent.result, &received.result), (&Ok(()), &Ok(())), "{wire:?}");
        assert_eq!(received.complete(), files, "{wire:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_file_that_the_receiver_skips_is_not_reported_as_sent() {
    let receiver = Side { skips: vec!["a"], ..Side::default() };
    let (sent, received) =
        test_support::transfer("ymodem", &modem_line(), with_file("x"), receiver).await;
    assert_eq!(sent.outcomes(), [Outcome::Failed]);
    assert_eq!(received.result.unwrap_err().message(), "YMODEM cannot skip \"a\" and continue");
}

#[tokio::test(start_paused = true)]
async fn a_cancellation_is_consumed_and_the_prompt_after_it_is_left() {
    let only = crc_block(1, b"x");
    let script = [Write(b"C"), Expect(&only), Write(&[CAN, CAN, CAN, 8, 8, b'$'])];
    let report = run_script("xmodem", Direction::Send, with_file("x"), &script).await;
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
            let (sent, received) =
                test_support::transfer(protocol, &modem_line(), sender, receiver).await;
            for (report, fault) in [sent, received].into_iter().zip(faults) {
                assert_eq!(report.outcomes(), [Outcome::Failed], "{protocol}");
                assert_eq!(report.result.unwrap_err().fault(), fault, "{protocol}");
                assert!(report.elapsed < Duration::from_secs(4), "{protocol}");
            }
        }
    }
}
