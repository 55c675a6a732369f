//! The habits of real senders and loaders, each as a scripted peer.

use super::Step::{Expect, Pause, Write};
use super::{CANCEL, crc_block, run_script, with_file};
use crate::sim::wire::{Damage, InjectedFault, Wire};
use crate::xpr::test_support::{File, Side, modem_line, transfer};
use crate::xpr::xymodem::block::{self, ACK, CAN, Check, EOT, NAK};
use crate::xpr::{Direction, Outcome};

fn header(text: &str) -> Vec<u8> {
    block::encode(0, text.as_bytes(), 0, Check::Crc)
}

#[tokio::test(start_paused = true)]
async fn every_way_of_ending_an_xmodem_file_is_understood() {
    let only = crc_block(1, &[1; 128]);
    #[rustfmt::skip]
    let endings: [(&[_], &[u8]); 5] = [
        (&[Write(&[EOT]), Expect(&[NAK, NAK, ACK])], b""),
        (&[Write(b"\x04done\r\n>"), Expect(&[NAK, NAK])], b"done\r\n>"),
        (&[Write(&[EOT]), Expect(&[NAK]), Write(b"?\r\n>"), Expect(&[NAK])], b"?\r\n>"),
        (&[Write(&[EOT]), Expect(&[NAK]), Write(&[CAN, CAN, CAN, b'$'])], b"$"),
        (&[Write(&[EOT]), Expect(&[NAK]), Write(&only), Expect(&[ACK]), Write(&[EOT]), Expect(&[ACK])], b""),
    ];
    for (ending, left) in endings {
        let script = [&[Expect(b"C"), Write(&only), Expect(&[ACK])], ending].concat();
        let report = run_script("xmodem", Direction::Receive, Side::default(), &script).await;
        assert_eq!((&report.result, &report.unread[..]), (&Ok(()), left));
        assert_eq!(report.complete()[0].data, [1; 128]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_sender_may_hang_up_straight_after_its_eot() {
    let hang_up = vec![Damage { at: 134, fault: InjectedFault::HangUp }];
    let sender = Side { repeated_writes: vec![1], ..with_file([1; 128]) };
    let wire = Wire { forward: hang_up, ..modem_line() };
    let (_, received) = transfer("xmodem", &wire, sender, Side::default()).await;
    assert_eq!((received.outcomes(), received.result), (vec![Outcome::Complete], Ok(())));
}

#[tokio::test(start_paused = true)]
async fn an_eot_that_a_block_follows_was_noise() {
    let (one, two) = (crc_block(1, &[1; 128]), crc_block(2, &[2; 128]));
    #[rustfmt::skip]
    let script = [
        Expect(b"C"), Write(&one), Expect(&[ACK]), Write(b"\x04ok"), Expect(&[NAK]),
        Pause(7000), Expect(&[NAK]), Write(&two), Expect(&[ACK]),
        Write(&[EOT]), Expect(&[NAK]), Write(&[EOT]), Expect(&[ACK]),
    ];
    let report = run_script("xmodem", Direction::Receive, Side::default(), &script).await;
    assert_eq!(report.complete()[0].data.len(), 256);
}

#[tokio::test(start_paused = true)]
async fn a_ymodem_file_with_all_its_bytes_is_complete_however_the_sender_leaves() {
    let (only, end) = (crc_block(1, b"abc"), header(""));
    let eot_and_end = [&[EOT], &end[..]].concat();
    #[rustfmt::skip]
    let endings: [(&str, &[_], bool); 5] = [
        ("f\x003", &[Write(&eot_and_end), Expect(&[ACK, b'C', ACK])], true),
        ("f\x003", &[Write(&end), Expect(&[ACK])], true),
        ("f\x003 0 0 0 1 3", &[Write(&[EOT]), Expect(b"\x06CCCC")], true),
        // These senders may have had more files.
        ("f\x003", &[Write(&[EOT]), Expect(b"\x06CCCC"), Expect(CANCEL)], false),
        ("f\x003", &[Write(&[CAN, CAN])], false),
    ];
    for (announced, ending, succeeds) in endings {
        let first = header(announced);
        let start = [Expect(b"C"), Write(&first), Expect(b"\x06C"), Write(&only), Expect(&[ACK])];
        let side = Side::default().option("retries", "1");
        let report =
            run_script("ymodem", Direction::Receive, side, &[&start, ending].concat()).await;
        assert_eq!(report.result.is_ok(), succeeds, "{:?}", report.result);
        assert_eq!(report.complete()[0].data, b"abc");
    }
}

#[tokio::test(start_paused = true)]
async fn a_size_of_zero_drops_no_data_but_a_block_of_padding() {
    let (first, end) = (header("f\x000"), header(""));
    for (data, expected) in [(&[7; 128][..], &[7; 128][..]), (&[0x1a; 128], &[])] {
        let only = crc_block(1, data);
        #[rustfmt::skip]
        let script = [
            Expect(b"C"), Write(&first), Expect(b"\x06C"), Write(&only), Expect(&[ACK]),
            Write(&[EOT]), Expect(&[NAK]), Write(&[EOT]), Expect(b"\x06C"), Write(&end), Expect(&[ACK]),
        ];
        let report = run_script("ymodem", Direction::Receive, Side::default(), &script).await;
        assert_eq!(report.complete()[0].data, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_partial_file_has_every_acknowledged_byte() {
    let only = crc_block(1, b"x");
    let script = [Expect(b"C"), Write(&only), Expect(&[ACK]), Write(&[CAN, CAN])];
    for trim in ["TRUE", "FALSE"] {
        let side = Side::default().option("trim", trim);
        let report = run_script("xmodem", Direction::Receive, side, &script).await;
        assert_eq!(
            (&report.files[0].0.data[..], report.files[0].1),
            (&only[3..131], Outcome::Failed)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_copy_that_crossed_its_ack_gets_no_second_one() {
    let (one, two) = (crc_block(1, &[1; 128]), crc_block(2, &[2; 128]));
    #[rustfmt::skip]
    let script = [
        Expect(b"C"), Write(&one), Expect(&[ACK]), Write(&one), Pause(500), Write(&two), Expect(&[ACK]),
        // This time the ACK was lost.
        Write(&two), Expect(&[ACK]),
        Write(&[EOT]), Expect(&[NAK]), Write(&[EOT]), Expect(&[ACK]),
    ];
    let report = run_script("xmodem", Direction::Receive, Side::default(), &script).await;
    assert_eq!(report.complete()[0].data.len(), 256);
}

#[tokio::test(start_paused = true)]
async fn a_loader_that_erases_its_flash_does_not_put_the_acks_out_of_step() {
    let (one, two) = (crc_block(1, &[1; 128]), crc_block(2, &[2; 128]));
    #[rustfmt::skip]
    let script = [
        Write(b"C"), Expect(&one), Pause(12_000), Write(&[ACK]), Expect(&one), Pause(300), Write(&[ACK]),
        Expect(&two), Pause(300), Write(&[NAK]), Expect(&two), Pause(300), Write(&[ACK]),
        Expect(&[EOT]), Write(&[ACK]),
    ];
    let side = with_file([[1; 128], [2; 128]].concat());
    assert_eq!(run_script("xmodem", Direction::Send, side, &script).await.result, Ok(()));
}

#[tokio::test(start_paused = true)]
async fn a_second_ack_from_nowhere_does_not_hide_the_refusal_of_the_last_block() {
    let (one, two) = (crc_block(1, &[1; 128]), crc_block(2, &[2; 128]));
    #[rustfmt::skip]
    let script = [
        Write(b"C"), Expect(&one), Pause(100), Write(&[ACK]), Pause(1), Write(&[ACK]),
        Expect(&two), Pause(1100), Write(&[NAK]), Expect(&two), Pause(100), Write(&[ACK]),
        Expect(&[EOT]), Write(&[ACK]),
    ];
    let side = with_file([[1; 128], [2; 128]].concat());
    assert_eq!(run_script("xmodem", Direction::Send, side, &script).await.result, Ok(()));
}

#[tokio::test(start_paused = true)]
async fn a_lone_c_refuses_a_block_and_one_in_a_message_does_not() {
    let (one, two) = (crc_block(1, &[1; 128]), crc_block(2, &[2; 128]));
    #[rustfmt::skip]
    let script = [
        Write(b"C"), Expect(&one), Write(b"CRC ok\r\n"), Pause(2000), Write(&[ACK]),
        Expect(&two), Write(b"C"), Expect(&two), Write(&[ACK]), Expect(&[EOT]), Write(&[ACK]),
    ];
    let side = with_file([[1; 128], [2; 128]].concat());
    let report = run_script("xmodem", Direction::Send, side, &script).await;
    assert!(report.result.is_ok() && report.elapsed.as_secs() < 12, "{report:?}");
}

#[tokio::test(start_paused = true)]
async fn without_a_short_tail_every_data_block_is_long() {
    let sender = Side::with([File::random("a", 1030)]).option("short_tail", "FALSE");
    let (sent, received) = transfer("ymodem", &modem_line(), sender.clone(), Side::default()).await;
    assert_eq!(received.complete(), sender.files);
    assert_eq!(sent.written.len(), 133 + 2 * 1029 + 1 + 133);
}
