//! Uploads and captures against a scripted device.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep};

use crate::base::settings::Flow;
use crate::sim::wire::Wire;
use crate::xpr::test_support::{self, File, Report, Side};
use crate::xpr::{Direction, Outcome};

fn with_file(text: impl Into<Vec<u8>>) -> Side {
    Side::with([File::new("a", text)])
}

async fn upload(side: Side) -> Report {
    test_support::transfer("ascii", &Wire::default(), side, Side::default()).await.0
}

/// Captures `pieces`, which arrive one second apart.
async fn capture(side: Side, pieces: &[&str]) -> Report {
    let (near, mut far) = Wire::default().ends();
    let device = async {
        for piece in pieces {
            far.write_all(piece.as_bytes()).await.unwrap();
            sleep(Duration::from_secs(1)).await;
        }
    };
    tokio::join!(side.run("ascii", Direction::Receive, near), device).0
}

#[tokio::test(start_paused = true)]
async fn every_byte_passes_unchanged_by_default() {
    let file = File::random("a", 50_000);
    let mut receiver = Side::default();
    receiver.settings.flow = Flow::XonXoff;
    let (sent, received) = test_support::transfer(
        "ascii",
        &test_support::modem_line(),
        Side::with([file.clone()]),
        receiver,
    )
    .await;
    assert_eq!(sent.outcomes(), [Outcome::Complete]);
    assert!(received.complete()[0].data == file.data);
    assert_eq!(received.settings.flow, Flow::XonXoff);
}

#[tokio::test(start_paused = true)]
async fn line_ends_are_rewritten_even_across_reads() {
    let long = "x".repeat(1023);
    let side =
        with_file(format!("{long}\r\na\nb\r\r")).option("newline", "crlf").option("eof", "\x1a");
    assert_eq!(upload(side).await.written, format!("{long}\r\na\r\nb\r\n\r\n\x1a").as_bytes());
    let captured = capture(Side::default().option("newline", "lf"), &["a\r", "\nb\r"]).await;
    assert_eq!(captured.complete()[0].data, b"a\nb\n");
}

#[tokio::test(start_paused = true)]
async fn bytes_and_lines_are_paced() {
    let (near, mut far) = Wire::default().ends();
    let side = with_file("ab\r\nc").option("pace", "10ms").option("line_pace", "500ms");
    let device = async {
        let (mut gaps, mut last) = (Vec::new(), Instant::now());
        while far.read_u8().await.is_ok() {
            gaps.push(std::mem::replace(&mut last, Instant::now()).elapsed().as_millis() / 10);
        }
        gaps
    };
    let (_, gaps) = tokio::join!(side.run("ascii", Direction::Send, near), device);
    assert_eq!(gaps, [0, 1, 1, 1, 51]);
}

#[tokio::test(start_paused = true)]
async fn a_missing_prompt_stops_the_upload_at_its_line() {
    let (near, mut far) = Wire::default().ends();
    let device = async {
        for reply in ["ok> ", "SYNTAX ERROR"] {
            while far.read_u8().await.unwrap() != b'\n' {}
            far.write_all(reply.as_bytes()).await.unwrap();
        }
    };
    let side = with_file("one\ntwo\nthree\n").option("prompt", "> ");
    let (report, ()) = tokio::join!(side.run("ascii", Direction::Send, near), device);
    assert_eq!(report.written, b"one\ntwo\n");
    assert_eq!(
        report.result.unwrap_err().message(),
        r#"line 2: no prompt "> " after "SYNTAX ERROR""#
    );
}

#[tokio::test(start_paused = true)]
async fn a_byte_that_the_line_cannot_carry_is_refused() {
    let mut side = with_file("caf\u{e9}");
    side.settings.format = "7E1".parse().unwrap();
    let failure = upload(side).await.result.unwrap_err();
    assert_eq!(failure.message(), "the byte 0xC3 does not fit a line of 7 data bits");
}

#[tokio::test(start_paused = true)]
async fn a_capture_ends_at_its_marker_and_leaves_the_rest() {
    let report = capture(Side::default().option("eof", "END"), &["one EN two E", "ND$ "]).await;
    assert_eq!(report.complete()[0].data, b"one EN two ");
    assert_eq!(report.unread, b"$ ");
}

#[tokio::test(start_paused = true)]
async fn a_capture_without_its_marker_or_any_input_fails() {
    for (pieces, awaited) in [(&["text"][..], "\"END\""), (&[], "input")] {
        let report = capture(Side::default().option("eof", "END"), pieces).await;
        assert_eq!(report.outcomes(), [Outcome::Failed]);
        let expected = format!("no {awaited} arrived, and the line was silent for 60s");
        assert_eq!(report.result.unwrap_err().message(), expected);
    }
}
