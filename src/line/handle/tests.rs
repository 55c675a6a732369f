//! A line behind each kind of driver, under the paused clock.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::base::fault::Fault;
use crate::base::limits::INPUT_BYTES;
use crate::base::settings::{Flow, Settings};
use crate::base::time::{Deadline, Time};
use crate::line::test_support::{Habit, every_habit, uart_line_with};
use crate::line::{Call, LINE_ENDS, Line};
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

async fn read_line(line: &Line) -> String {
    loop {
        let end = line.expect(&*LINE_ENDS, &[], SOON).await.unwrap();
        if let Some(text) = line.line_before(end).unwrap() {
            line.await_line_feed().await;
            return String::from_utf8(text).unwrap();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_timeout_is_one_deadline_and_consumes_nothing() {
    for habit in every_habit() {
        let (uart, line, _) = uart_line_with(habit).await;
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
}

#[tokio::test(start_paused = true)]
async fn a_growing_match_is_taken_after_a_tenth_of_a_second_of_silence() {
    for habit in every_habit() {
        let (uart, line, _) = uart_line_with(habit).await;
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
}

#[tokio::test(start_paused = true)]
async fn an_abort_pattern_is_consumed_and_fails_the_wait() {
    for habit in every_habit() {
        let (uart, line, _) = uart_line_with(habit).await;
        uart.receive("Access denied\r\nlogin:");
        let failure = line.expect(&text("\r"), &text("denied"), SOON).await.unwrap_err();
        assert_eq!(failure.fault(), Fault::Failed);
        assert_eq!(line.discard_input(), b"\r\nlogin:");
    }
}

#[tokio::test(start_paused = true)]
async fn all_of_a_flood_is_searched_and_only_its_end_is_kept() {
    for habit in every_habit() {
        let (uart, line, ports) = uart_line_with(habit).await;
        let filler = vec![b'.'; 3 * INPUT_BYTES];
        uart.receive([&filler, b"$ ".as_slice(), &filler].concat());
        let found = line.expect(&text("$ "), &[], SOON).await.unwrap();
        assert!((INPUT_BYTES / 2..=INPUT_BYTES).contains(&found.before.len()));
        sleep(ms(1)).await;
        // The sender is held back for a while, but not for ever.
        assert!(!uart.state().incoming.is_empty());
        sleep(ms(31_000)).await;
        assert_eq!(line.unread_count(), INPUT_BYTES);
        let kept = found.before.len() + INPUT_BYTES;
        assert_eq!(ports.status()[0].dropped_bytes, (2 * filler.len() - kept) as u64);
    }
}

#[tokio::test(start_paused = true)]
async fn a_transfer_holds_the_sender_back_and_loses_nothing() {
    for habit in every_habit() {
        let (uart, line, ports) = uart_line_with(habit).await;
        let _mode = line.transfer_mode(None).await.unwrap();
        uart.receive(vec![7; 3 * INPUT_BYTES]);
        sleep(ms(1)).await;
        assert!(uart.state().incoming.len() >= 2 * INPUT_BYTES);
        for _ in 0..3 * INPUT_BYTES / 4096 {
            assert_eq!(line.read(&mut [0; 4096], SOON.deadline()).await, Ok(4096));
        }
        assert_eq!(ports.status()[0].dropped_bytes, 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_transfer_is_transparent_and_recorded_as_a_summary() {
    for habit in every_habit() {
        let (uart, line, ports) = uart_line_with(habit).await;
        let soft = Settings { flow: Flow::XonXoff, ..line.settings() };
        line.set_serial(soft).await.unwrap();
        let mut watcher = ports.follow("sim:1").unwrap();
        let mode = line.transfer_mode(None).await.unwrap();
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
}

#[tokio::test(start_paused = true)]
async fn every_byte_leaves_at_the_old_rate_before_a_change() {
    for habit in every_habit() {
        let (uart, line, _) = uart_line_with(habit).await;
        line.set_serial(Settings { baud: 300, ..line.settings() }).await.unwrap();
        line.send(&[b'x'; 900]).await.unwrap();
        line.set_serial(Settings { baud: 9600, ..line.settings() }).await.unwrap();
        assert_eq!(uart.state().written_at_change, 900);
        assert_eq!(uart.state().settings.baud, 9600);
    }
}

#[tokio::test(start_paused = true)]
async fn output_that_cannot_leave_fails_the_release_and_the_port_still_closes() {
    for habit in every_habit() {
        let (uart, line, _) = uart_line_with(habit).await;
        uart.state().stopped = true;
        line.send(b"bye").await.unwrap();
        let failure = line.release().await.unwrap_err();
        assert!(failure.message().contains(" bytes cannot leave the port"), "{failure}");
        assert!(uart.state().closed);
    }
}

#[tokio::test(start_paused = true)]
async fn the_pace_holds_between_sends_too() {
    for habit in every_habit() {
        let (uart, line, _) = uart_line_with(habit).await;
        line.set_pace(ms(5));
        line.send(b"ab").await.unwrap();
        line.send(b"c").await.unwrap();
        line.drain().await.unwrap();
        let times: Vec<_> = uart.state().written.iter().map(|(at, _)| *at).collect();
        assert_eq!([times[1] - times[0], times[2] - times[1]], [ms(5); 2]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_late_reply_does_not_answer_the_next_query() {
    for habit in every_habit() {
        let (uart, line, _) = uart_line_with(habit).await;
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
}

#[tokio::test(start_paused = true)]
async fn buffered_input_is_matched_before_the_loss_is_reported() {
    for habit in every_habit() {
        let (uart, line, _) = uart_line_with(habit).await;
        uart.receive("code 42");
        uart.state().unplugged = true;
        sleep(ms(1)).await;
        assert!(uart.state().closed && !line.is_lost());
        assert_eq!(line.expect(&re(r"\d+"), &[], SOON).await.unwrap().text, b"42");
        assert_eq!(line.input_ready().await.unwrap_err().fault(), Fault::Lost);
        assert!(line.is_lost());
    }
}

#[tokio::test(start_paused = true)]
async fn nothing_is_written_once_dcd_has_fallen() {
    for habit in every_habit() {
        let (uart, line, _) = uart_line_with(habit).await;
        if habit == Habit::DcdAlwaysHigh {
            continue;
        }
        uart.state().dcd = Some(false);
        line.check_idle_dcd().await;
        uart.state().dcd = Some(true);
        line.begin_call();
        uart.receive("\r\nNO CARRIER\r\n");
        sleep(ms(2000)).await;
        assert_eq!(line.call(), Call::Up, "a caller can type that");
        uart.receive("bye");
        uart.state().dcd = Some(false);
        sleep(ms(400)).await;
        assert_eq!(line.send(b"ATH").await.unwrap_err().fault(), Fault::NoCarrier);
        line.expect(&text("bye"), &[], SOON).await.unwrap();
        assert_eq!(line.input_ready().await.unwrap_err().fault(), Fault::NoCarrier);
        line.end_call();
        line.send(b"AT").await.unwrap();
        line.drain().await.unwrap();
        assert_eq!(uart.written_text(), "AT");
    }
}

#[tokio::test(start_paused = true)]
async fn without_dcd_no_carrier_followed_by_silence_ends_a_call() {
    for habit in every_habit() {
        let (uart, line, _) = uart_line_with(habit).await;
        line.begin_call();
        uart.receive("\r\nNO CARRIER\r\n");
        sleep(ms(400)).await;
        uart.receive("just joking");
        line.send(b"ha").await.unwrap();
        line.drain().await.unwrap();
        uart.receive("\r\nNO CARRIER\r\n");
        sleep(ms(1)).await;
        assert_eq!(line.send(b"ATH").await.unwrap_err().fault(), Fault::NoCarrier);
        assert_eq!(uart.written_text(), "ha");
    }
}

#[tokio::test(start_paused = true)]
async fn a_pulse_restores_its_signal_even_when_it_is_cancelled() {
    for habit in every_habit() {
        let (uart, line, _) = uart_line_with(habit).await;
        line.pulse(OutputSignal::Dtr, Time::For(ms(100))).await.unwrap();
        line.set_signal(OutputSignal::Dtr, false).await.unwrap();
        assert!(
            SOON.deadline().timeout(line.pulse(OutputSignal::Dtr, Time::Forever)).await.is_none()
        );
        line.send(b"x").await.unwrap();
        assert_eq!(uart.state().dtr, [false, true, false, true, false]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_callers_text_never_reaches_a_modem_in_command_mode() {
    for habit in every_habit() {
        let (uart, line, _) = uart_line_with(habit).await;
        line.set_serial(Settings { baud: 2400, ..line.settings() }).await.unwrap();
        uart.state().dcd = Some(false);
        line.check_idle_dcd().await;
        uart.state().dcd = Some(true);
        line.begin_call();
        sleep(ms(400)).await;
        uart.state().stopped = true;
        line.send("a post that says\r\nATDT999\r\n".repeat(20).as_bytes()).await.unwrap();
        sleep(ms(1000)).await;

        uart.state().dcd = Some(false);
        uart.state().stopped = false;
        uart.receive("\r\nNO CARRIER\r\n");
        sleep(ms(60_000)).await;
        assert_eq!(line.call(), Call::Dropped);
        assert!(!uart.written_text().to_uppercase().contains("AT"), "{}", uart.written_text());
    }
}

#[tokio::test(start_paused = true)]
async fn a_reader_of_lines_loses_none_where_the_sender_can_be_held_back() {
    for habit in every_habit() {
        let (uart, line, ports) = uart_line_with(habit).await;
        let rows: Vec<_> = (0..3000).map(|number| format!("{number:01000}")).collect();
        uart.receive(rows.join("\n") + "\n");
        for row in rows {
            sleep(ms(20)).await;
            assert_eq!(read_line(&line).await, row);
        }
        assert_eq!(ports.status()[0].dropped_bytes, 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_line_that_overflow_has_cut_is_not_returned() {
    for habit in every_habit() {
        let (uart, line, ports) = uart_line_with(habit).await;
        uart.state().overruns = true;
        let rows: Vec<_> = (0..3000).map(|number| format!("{number:01000}")).collect();
        uart.receive(rows.join("\n") + "\n");
        sleep(ms(1)).await;
        let first = read_line(&line).await;
        let lost = rows.iter().position(|row| *row == first).unwrap();
        assert!(lost > 1000);
        assert_eq!(ports.status()[0].dropped_bytes, lost as u64 * 1001);
    }
}

#[tokio::test(start_paused = true)]
async fn a_binary_reply_keeps_its_first_byte_after_a_line_that_ended_with_cr() {
    for habit in every_habit() {
        let (uart, line, _) = uart_line_with(habit).await;
        uart.receive("ready\r");
        assert_eq!(read_line(&line).await, "ready");
        line.send(b"DUMP\r").await.unwrap();
        uart.receive("\n\x01\x02");
        let mut frame = [0; 3];
        assert_eq!(line.read(&mut frame, SOON.deadline()).await, Ok(3));
        assert_eq!(&frame, b"\n\x01\x02");
    }
}

#[tokio::test(start_paused = true)]
async fn a_timeout_of_zero_looks_at_what_has_arrived() {
    for habit in every_habit() {
        let (uart, line, _) = uart_line_with(habit).await;
        uart.receive("n=12");
        let found = line.expect(&re(r"n=\d+"), &[], Time::seconds(0)).await.unwrap();
        assert_eq!(found.text, b"n=12");
    }
}

#[tokio::test(start_paused = true)]
async fn an_echo_after_a_prompt_is_not_the_reply() {
    for habit in every_habit() {
        let (uart, line, _) = uart_line_with(habit).await;
        for prompt in ["", "> ", "\x1b[32muart:~$ \x1b[m", "meter: "] {
            let device = async {
                sleep(ms(10)).await;
                uart.receive(format!("{prompt}VOLTS?\r\n1.5 V\r\n"));
            };
            let (reply, ()) = tokio::join!(line.query(b"VOLTS?\r", &[], SOON), device);
            assert_eq!(reply.unwrap(), b"1.5 V", "{prompt}");
        }
    }
}
