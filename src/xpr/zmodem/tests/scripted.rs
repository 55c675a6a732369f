//! Scripted peers that send frames which our own implementation never sends.

use std::time::Duration;

use tokio::io::AsyncWriteExt;

use super::every_byte;
use crate::sim::wire::Wire;
use crate::xpr::test_support::{File, Report, Side};
use crate::xpr::zmodem::escape::Escaping;
use crate::xpr::zmodem::frame::{Encoder, Ending, Form, Header, Kind, flag};
use crate::xpr::{Direction, Outcome};

fn frame(header: Header, data: &[u8], ending: Ending) -> Vec<u8> {
    let (encoder, mut bytes) =
        (Encoder { form: Form::Binary16, escaping: Escaping::Flow }, Vec::new());
    encoder.header(header, &mut bytes);
    encoder.subpacket(data, ending, &mut bytes);
    bytes
}

fn offer(name: &str) -> Vec<u8> {
    frame(Kind::FILE.bare(), format!("{name}\0").as_bytes(), Ending::WAIT)
}

fn data(position: u64, bytes: &[u8]) -> Vec<u8> {
    frame(Kind::DATA.at(position), bytes, Ending::CLOSE)
}

/// Runs `side` against a peer that sends each of `frames` in turn and reads nothing.
async fn run_against(side: Side, direction: Direction, frames: &[Vec<u8>]) -> Report {
    let (near, mut far) = Wire { buffer: 1 << 20, ..Wire::default() }.ends();
    let peer = async {
        for word in frames {
            tokio::time::sleep(Duration::from_millis(100)).await;
            far.write_all(word).await.ok();
        }
    };
    tokio::join!(side.run("zmodem", direction, near), peer).0
}

fn was_sent(report: &Report, header: Header) -> bool {
    memchr::memmem::find(&report.written, &header.hex()).is_some()
}

fn contents(report: &Report) -> Vec<Vec<u8>> {
    report.complete().into_iter().map(|file| file.data).collect()
}

#[tokio::test(start_paused = true)]
async fn a_command_is_refused() {
    let frames = [frame(Kind::COMMAND.bare(), b"!true\0", Ending::WAIT), Kind::FIN.bare().hex()];
    let report = run_against(Side::default(), Direction::Receive, &frames).await;
    assert!(was_sent(&report, Kind::COMPL.with(126)));
    assert_eq!(report.result.unwrap_err().message(), "the sender had no files");
}

#[tokio::test(start_paused = true)]
async fn an_empty_file_needs_no_subpacket() {
    let announced = frame(Kind::FILE.bare(), b"f\x000 0 100644\0", Ending::WAIT);
    let end = [Kind::DATA.at(0).hex(), Kind::EOF.at(0).hex()].concat();
    let report =
        run_against(Side::default(), Direction::Receive, &[announced, end, Kind::FIN.bare().hex()])
            .await;
    assert_eq!((contents(&report), report.result), (vec![Vec::new()], Ok(())));
}

#[tokio::test(start_paused = true)]
async fn data_that_comes_twice_is_stored_once() {
    let end = [Kind::EOF.at(6).hex(), Kind::FIN.bare().hex()].concat();
    let frames = [offer("f"), offer("f"), data(0, b"abcd"), data(2, b"cdef"), end];
    assert_eq!(
        contents(&run_against(Side::default(), Direction::Receive, &frames).await),
        [b"abcdef"]
    );
}

#[tokio::test(start_paused = true)]
async fn one_files_data_never_goes_under_anothers_name() {
    let end = [Kind::EOF.at(1).hex(), Kind::FIN.bare().hex()].concat();
    let frames = [offer("a"), offer("b"), data(0, b"b"), end];
    let report = run_against(Side::default(), Direction::Receive, &frames).await;
    assert_eq!(report.outcomes(), [Outcome::Skipped, Outcome::Complete]);
    assert_eq!(report.complete()[0].name, b"b");

    let report =
        run_against(Side::default(), Direction::Receive, &[offer("a"), data(0, b"a"), offer("b")])
            .await;
    assert_eq!(report.result.unwrap_err().message(), "the sender left the file unfinished");
}

#[tokio::test(start_paused = true)]
async fn a_subpacket_past_the_largest_is_damage() {
    let frames = [offer("f"), data(0, &[b'x'; 8193])];
    let report =
        run_against(Side::default().option("retries", "0"), Direction::Receive, &frames).await;
    assert!(report.result.unwrap_err().message().starts_with("gave up after 1 errors"));
}

#[tokio::test(start_paused = true)]
async fn a_prefix_that_the_sender_does_not_verify_is_not_resumed() {
    let mut frames = vec![offer("f")];
    frames.resize(4, Vec::new());
    frames.extend([data(0, b"new"), Kind::EOF.at(3).hex(), Kind::FIN.bare().hex()]);
    let side = Side::with([File::new("f", "ol")]).option("timeout", "100ms");
    assert_eq!(contents(&run_against(side, Direction::Receive, &frames).await), [b"new"]);
}

#[tokio::test(start_paused = true)]
async fn the_attention_string_precedes_zrpos() {
    let frames = [frame(Kind::SINIT.bare(), b"\x03\xde\0", Ending::WAIT), offer("f")];
    let report = run_against(Side::default(), Direction::Receive, &frames).await;
    let request = [b"\x03".to_vec(), Kind::RPOS.at(0).hex()].concat();
    assert!(memchr::memmem::find(&report.written, &request).is_some());
}

#[tokio::test(start_paused = true)]
async fn a_challenge_is_answered_and_a_small_buffer_is_never_overrun() {
    let frames =
        [Kind::CHALLENGE.with(77).hex(), Kind::RINIT.with(100).hex(), Kind::RPOS.at(0).hex()];
    let report =
        run_against(Side::with([File::new("f", [b'x'; 500])]), Direction::Send, &frames).await;
    assert!(was_sent(&report, Kind::ACK.with(77)));
    let frame = frame(Kind::DATA.at(0), &[b'x'; 100], Ending::WAIT);
    assert!(memchr::memmem::find(&report.written, &frame).is_some());
    assert!(report.written.iter().filter(|byte| **byte == b'x').count() < 110);
}

#[tokio::test(start_paused = true)]
async fn an_offset_past_the_end_is_refused() {
    let frames = [Kind::RINIT.flagged(flag::CRC_32).hex(), Kind::RPOS.at(5001).hex()];
    let report = run_against(Side::with([every_byte()]), Direction::Send, &frames).await;
    let message = "the receiver asked for byte 5001 of a file of 5000";
    assert_eq!(report.result.unwrap_err().message(), message);
}

#[tokio::test(start_paused = true)]
async fn valid_frames_in_any_order_end_without_a_panic() {
    let kinds = [
        Kind::RQINIT,
        Kind::RINIT,
        Kind::SINIT,
        Kind::ACK,
        Kind::FILE,
        Kind::SKIP,
        Kind::NAK,
        Kind::RPOS,
        Kind::DATA,
        Kind::EOF,
        Kind::CRC,
        Kind::FREECNT,
        Kind::COMMAND,
    ];
    let mut opened = 0;
    for seed in 0..100 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut word = |_| {
            let value = random.choice([0, 0, 1, 3, 5000, 0x2300_0000, u32::MAX]).unwrap();
            let ending = Ending { continues: random.bool(), wants_ack: random.bool() };
            frame(
                random.choice(kinds).unwrap().with(value),
                &b"f\x009"[..random.usize(..4)],
                ending,
            )
        };
        let frames: Vec<_> = (0..40).map(&mut word).collect();
        for direction in [Direction::Send, Direction::Receive] {
            opened += run_against(Side::with([every_byte()]), direction, &frames).await.files.len();
        }
    }
    assert!(opened > 100, "only {opened} files were reached");
}
