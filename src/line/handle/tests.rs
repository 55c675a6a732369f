//! A line on a simulated UART, under the paused clock.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::base::fault::Fault;
use crate::base::limits::INPUT_BYTES;
use crate::base::settings::{Flow, Settings};
use crate::base::time::{Deadline, Time};
use crate::line::Call;
use crate::line::test_support::uart_line;
use crate::pattern::{Pattern, Regex};
use crate::transcript::Kind;
use crate::transport::OutputSignal;

const SOON: Time = Time::seconds(5);

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn text(literal: &str) -> [Pattern; 1] {
    [Pattern::literal(literal)]
}

fn re(source: &str) -> [Pattern; 1] {
    [Pattern::Regex(Regex::new(source.as_bytes()).unwrap())]
}

#[tokio::test(start_paused = true)]
async fn a_timeout_is_one_deadline_and_consumes_nothing() {
    let (uart, line, _) = uart_line().await;
    let (started, prompt) = (Instant::now(), text("$ "));
    let chatter = async {
        loop {
            uart.receive("tick ");
            sleep(ms(300)).await;
        }
    };
    let failure = tokio::select! {
        found = line.expect(&prompt, &[], Time::seconds(1)) => found.unwrap_err(),
        () = chatter => unreachable!(),
    };
    assert_eq!(started.elapsed(), ms(1000));
    let message = r#"timed out after 1s waiting for "$ "; last seen: "tick tick tick tick ""#;
    assert_eq!((failure.fault(), failure.message()), (Fault::Timeout, message));
    assert_eq!(line.unread_count(), 20);
}

#[tokio::test(start_paused = true)]
async fn a_growing_match_is_taken_after_a_tenth_of_a_second_of_silence() {
    let (uart, line, _) = uart_line().await;
    let (started, number) = (Instant::now(), re(r"n=(\d+)"));
    let dribble = async {
        for part in ["n=1", "2", "3"] {
            uart.receive(part);
            sleep(ms(60)).await;
        }
    };
    let (found, ()) = tokio::join!(line.expect(&number, &[], SOON), dribble);
    assert_eq!(found.unwrap().groups, [Some(b"123".to_vec())]);
    assert_eq!(started.elapsed(), ms(220));
}

#[tokio::test(start_paused = true)]
async fn an_abort_pattern_is_consumed_and_fails_the_wait() {
    let (uart, line, _) = uart_line().await;
    uart.receive("Access denied\r\nlogin:");
    let failure = line.expect(&text("\r"), &text("denied"), SOON).await.unwrap_err();
    assert_eq!(failure.fault(), Fault::Failed);
    assert_eq!(line.discard_input(), b"\r\nlogin:");
}

#[tokio::test(start_paused = true)]
async fn all_of_a_flood_is_searched_and_only_its_end_is_kept() {
    let (uart, line, ports) = uart_line().await;
    let filler = vec![b'.'; 3 * INPUT_BYTES];
    uart.receive([&filler, b"$ ".as_slice(), &filler].concat());
    let found = line.expect(&text("$ "), &[], SOON).await.unwrap();
    assert!((INPUT_BYTES / 2..=INPUT_BYTES).contains(&found.before.len()));
    sleep(ms(1)).await;
    assert_eq!(line.unread_count(), INPUT_BYTES);
    let kept = found.before.len() + INPUT_BYTES;
    assert_eq!(ports.status()[0].dropped_bytes, (2 * filler.len() - kept) as u64);
}

#[tokio::test(start_paused = true)]
async fn a_transfer_holds_the_sender_back_and_loses_nothing() {
    let (uart, line, ports) = uart_line().await;
    let _mode = line.transfer_mode().await.unwrap();
    uart.receive(vec![7; 3 * INPUT_BYTES]);
    sleep(ms(1)).await;
    assert!(uart.state().incoming.len() >= 2 * INPUT_BYTES);
    for _ in 0..3 * INPUT_BYTES / 4096 {
        assert_eq!(line.read(&mut [0; 4096], SOON.deadline()).await, Ok(4096));
    }
    assert_eq!(ports.status()[0].dropped_bytes, 0);
}

#[tokio::test(start_paused = true)]
async fn a_transfer_is_transparent_and_recorded_as_a_summary() {
    let (uart, line, ports) = uart_line().await;
    let soft = Settings { flow: Flow::XonXoff, ..line.settings() };
    line.set_serial(soft).await.unwrap();
    let mut watcher = ports.watch("sim:1").unwrap();
    let mode = line.transfer_mode().await.unwrap();
    assert_eq!(uart.state().settings.flow, Flow::None);
    line.send(b"frame").await.unwrap();
    uart.receive("ack$ ");
    line.read(&mut [0; 3], Deadline::Never).await.unwrap();
    drop(mode);
    line.send(b"ls").await.unwrap();
    assert_eq!(uart.state().settings, soft);

    let mut seen = Vec::new();
    while let Some(next) = SOON.deadline().timeout(watcher.next()).await {
        seen.push((next.kind, String::from_utf8(next.bytes).unwrap()));
    }
    seen.retain(|(kind, _)| !matches!(kind, Kind::Opened | Kind::Note));
    let summary = "transfer (5 bytes out, 3 in, 0.0s)";
    let expected = [(Kind::Transfer, summary), (Kind::Received, "$ "), (Kind::Sent, "ls")];
    assert_eq!(seen, expected.map(|(kind, text)| (kind, text.to_owned())));
}

#[tokio::test(start_paused = true)]
async fn every_byte_leaves_at_the_old_rate_before_a_change() {
    let (uart, line, _) = uart_line().await;
    line.set_serial(Settings { baud: 300, ..line.settings() }).await.unwrap();
    let started = Instant::now();
    line.send(&[b'x'; 900]).await.unwrap();
    line.set_serial(Settings { baud: 9600, ..line.settings() }).await.unwrap();
    assert!(started.elapsed() >= ms(29_999) && !uart.state().changed_too_soon);
    assert_eq!(uart.state().settings.baud, 9600);
}

#[tokio::test(start_paused = true)]
async fn output_that_cannot_leave_fails_the_release_and_the_port_still_closes() {
    let (uart, line, _) = uart_line().await;
    uart.state().stopped = true;
    line.send(b"bye").await.unwrap();
    let failure = line.release().await.unwrap_err();
    assert!(failure.message().starts_with("sim:1: 3 bytes cannot leave"), "{failure}");
    assert!(uart.state().closed);
}

#[tokio::test(start_paused = true)]
async fn the_pace_holds_between_sends_too() {
    let (uart, line, _) = uart_line().await;
    line.set_pace(ms(5));
    line.send(b"ab").await.unwrap();
    line.send(b"c").await.unwrap();
    let times: Vec<_> = uart.state().written.iter().map(|(at, _)| *at).collect();
    assert_eq!([times[1] - times[0], times[2] - times[1]], [ms(5); 2]);
}

#[tokio::test(start_paused = true)]
async fn a_late_reply_does_not_answer_the_next_query() {
    let (uart, line, _) = uart_line().await;
    let device = async {
        sleep(ms(1400)).await;
        uart.receive("1.5 V\r\n");
        while !uart.written_text().ends_with("AMPS?\r") {
            sleep(ms(1)).await;
        }
        uart.receive("AMPS?\r\r\n0.2 A\r\n");
    };
    let script = async {
        assert!(line.query(b"VOLTS?\r", &[], Time::seconds(1)).await.is_err());
        line.query(b"AMPS?\r", &[], Time::seconds(1)).await
    };
    assert_eq!(tokio::join!(script, device).0.unwrap(), b"0.2 A");
}

#[tokio::test(start_paused = true)]
async fn buffered_input_is_matched_before_the_loss_is_reported() {
    let (uart, line, _) = uart_line().await;
    uart.receive("code 42");
    uart.state().unplugged = true;
    sleep(ms(1)).await;
    assert!(uart.state().closed && !line.is_lost());
    assert_eq!(line.expect(&re(r"\d+"), &[], SOON).await.unwrap().text, b"42");
    assert_eq!(line.input_ready().await.unwrap_err().fault(), Fault::Lost);
    assert!(line.is_lost());
}

#[tokio::test(start_paused = true)]
async fn nothing_is_written_once_dcd_has_fallen() {
    let (uart, line, _) = uart_line().await;
    uart.state().dcd = Some(true);
    line.begin_call();
    uart.receive("\r\nNO CARRIER\r\n");
    sleep(ms(2000)).await;
    assert_eq!(line.call(), Call::Up, "a caller can type that");
    uart.receive("bye");
    uart.state().dcd = Some(false);
    assert_eq!(line.send(b"ATH").await.unwrap_err().fault(), Fault::NoCarrier);
    line.expect(&text("bye"), &[], SOON).await.unwrap();
    assert_eq!(line.input_ready().await.unwrap_err().fault(), Fault::NoCarrier);
    line.end_call();
    line.send(b"AT").await.unwrap();
    assert_eq!(uart.written_text(), "AT");
}

#[tokio::test(start_paused = true)]
async fn without_dcd_no_carrier_followed_by_silence_ends_a_call() {
    let (uart, line, _) = uart_line().await;
    line.begin_call();
    uart.receive("\r\nNO CARRIER\r\n");
    sleep(ms(400)).await;
    uart.receive("just joking");
    line.send(b"ha").await.unwrap();
    uart.receive("\r\nNO CARRIER\r\n");
    sleep(ms(1)).await;
    assert_eq!(line.send(b"ATH").await.unwrap_err().fault(), Fault::NoCarrier);
    assert_eq!(uart.written_text(), "ha");
}

#[tokio::test(start_paused = true)]
async fn a_pulse_restores_its_signal_even_when_it_is_cancelled() {
    let (uart, line, _) = uart_line().await;
    line.pulse(OutputSignal::Dtr, Time::For(ms(100))).await.unwrap();
    line.set_signal(OutputSignal::Dtr, false).await.unwrap();
    assert!(SOON.deadline().timeout(line.pulse(OutputSignal::Dtr, Time::Forever)).await.is_none());
    line.send(b"x").await.unwrap();
    assert_eq!(uart.state().dtr, [false, true, false, true, false]);
}
