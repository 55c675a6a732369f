//! Tests against simulated modems, and against scripted ones with unusual behaviour.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::*;
use crate::base::redact::Redactor;
use crate::line::test_support::{Adapter, Habit, Uart, claim, every_habit, uart_line_with};
use crate::line::{Call, LINE_ENDS, PortConfig, Ports};
use crate::sim::hayes::Exchange;
use crate::transport::{Device, simulated};

const MINUTE: Time = Time::seconds(60);
const SECOND: Duration = Duration::from_secs(1);

fn modem(line: &Line) -> Modem<'_> {
    Modem::on(line, &[])
}

async fn simulated(ports: &Ports, slave: &str, number: &str) -> Line {
    let config = PortConfig::bare(Device::Sim(number.into()));
    ports.acquire(claim(slave, &[&config], Time::Forever)).await.unwrap()
}

/// Two simulated modems, each behind a driver with this habit.
async fn pair(habit: Habit) -> (Ports, Line, Line) {
    let (ports, exchange) = (Ports::new(Redactor::default()), Exchange::default());
    for number in ["1", "2"] {
        let adapter = Adapter::new(habit, simulated::open(&exchange, number).unwrap());
        ports.plug_in(&PortConfig::bare(Device::Sim(number.into())), adapter);
    }
    let (one, two) = (simulated(&ports, "ONE", "1").await, simulated(&ports, "TWO", "2").await);
    (ports, one, two)
}

async fn ask(line: &Line, command: &str) -> Vec<String> {
    let response = modem(line).command(command.as_bytes(), MINUTE).await.unwrap();
    response.outcome.unwrap();
    response.lines.into_iter().map(|line| String::from_utf8(line).unwrap()).collect()
}

async fn connect(caller: &Line, callee: &Line) -> Connection {
    let (dialled, ()) = tokio::join!(modem(caller).dial(b"2", MINUTE), async {
        assert_eq!(modem(callee).wait_ring(2).await, Ok(RingOutcome::Ring));
        modem(callee).answer(MINUTE).await.unwrap();
    });
    dialled.unwrap()
}

/// Sends `reply` once `cue` has been written.
async fn on_cue(uart: &Arc<Uart>, cue: &str, reply: &str) {
    while !uart.written_text().ends_with(cue) {
        sleep(SECOND / 100).await;
    }
    uart.receive(reply);
}

async fn hears_hang_up(line: &Line) {
    let failure = line.expect(&[Pattern::literal("never")], &[], MINUTE).await.unwrap_err();
    assert_eq!(failure.fault(), Fault::NoCarrier);
}

#[tokio::test(start_paused = true)]
async fn a_reply_is_the_same_with_or_without_echo_verbose_or_numeric() {
    for habit in every_habit() {
        let (_ports, line, _) = pair(habit).await;
        for mode in ["ATE1V1", "ATE0V1", "ATE1V0", "ATE0V0"] {
            assert!(ask(&line, mode).await.is_empty(), "{mode}");
            assert_eq!(ask(&line, "ATS7?I").await, ["050", "wpl simulated modem 1"], "{mode}");
            assert_eq!(ask(&line, "ATS9=100S9?").await, ["100"], "{mode}");
            let refusal = modem(&line).command(b"ATJ", MINUTE).await.unwrap().outcome.unwrap_err();
            assert_eq!(refusal.message(), "the modem answered \"ATJ\" with ERROR");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn unsolicited_lines_are_left_out_of_a_reply_and_rings_still_count() {
    for habit in every_habit() {
        let (uart, line, _ports) = uart_line_with(habit).await;
        let reply = "AT+C\r\nRING\r\nSQ\r\r\n+CMTI: \"SM\",1\r\n+CMT: \"5\",,\"now\"\r\nERROR\r\n\
                 NMBR = 55\x1b5\r\n+CSQ: 9,0\r\r\n0\r\n\r\nNO CARRIER\r\n\r\nRING\r\n\r\nOK\r\n";
        let (lines, ()) = tokio::join!(ask(&line, "AT+CSQ"), on_cue(&uart, "AT+CSQ\r", reply));
        assert_eq!(lines, ["+CSQ: 9,0", "0"]);
        assert_eq!(timeout(SECOND, modem(&line).wait_ring(2)).await, Ok(Ok(RingOutcome::Ring)));
        assert_eq!(modem(&line).caller(), "555");
    }
}

#[tokio::test(start_paused = true)]
async fn a_caller_who_gave_up_is_forgotten() {
    for habit in every_habit() {
        let (uart, line, _ports) = uart_line_with(habit).await;
        uart.receive("\r\nRING\r\n\r\nNMBR = 1\r\n");
        assert!(timeout(20 * SECOND, modem(&line).wait_ring(2)).await.is_err());
        uart.receive("\r\nRING\r\n");
        assert!(timeout(SECOND, modem(&line).wait_ring(2)).await.is_err());
        assert_eq!(modem(&line).caller(), "");
    }
}

#[tokio::test(start_paused = true)]
async fn a_call_has_a_rate_a_caller_and_clean_data_and_its_end_is_seen() {
    for habit in every_habit() {
        for mode in ["ATE0V1S100=2400", "ATE1V0S100=2400"] {
            // Without DCD, the numeric form of NO CARRIER cannot be told from a caller who types 3.
            if habit == Habit::DcdAlwaysHigh && mode.contains("V0") {
                continue;
            }
            let (_ports, one, two) = pair(habit).await;
            ask(&one, mode).await;
            ask(&two, mode).await;
            assert_eq!(connect(&one, &two).await, Connection { baud: 2400 });
            assert_eq!(modem(&two).caller(), "1");
            two.send(b"hello\r").await.unwrap();
            assert_eq!(one.expect(&*LINE_ENDS, &[], MINUTE).await.unwrap().before, b"hello");
            modem(&one).hang_up().await.unwrap();
            hears_hang_up(&two).await;
            assert_eq!(two.send(b"ATDT9\r").await.unwrap_err().fault(), Fault::NoCarrier);
            modem(&two).init().await.unwrap();
            connect(&one, &two).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_modem_that_ignores_dtr_is_hung_up_by_its_escape() {
    for habit in every_habit() {
        let (_ports, one, two) = pair(habit).await;
        ask(&one, "AT&D0").await;
        connect(&one, &two).await;
        modem(&one).hang_up().await.unwrap();
        hears_hang_up(&two).await;
    }
}

#[tokio::test(start_paused = true)]
async fn init_hangs_up_a_modem_that_was_left_in_a_call() {
    for habit in every_habit() {
        for wiring in ["AT&D2", "AT&D0"] {
            let (_ports, one, two) = pair(habit).await;
            ask(&one, wiring).await;
            connect(&one, &two).await;
            one.end_call();
            modem(&one).init().await.unwrap();
            hears_hang_up(&two).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn init_outlasts_a_modem_that_is_off_for_a_while_and_names_one_that_stays_off() {
    for habit in every_habit() {
        let (uart, line, _ports) = uart_line_with(habit).await;
        let failure = modem(&line).init().await.unwrap_err();
        assert!(failure.message().contains("no modem answers"), "{failure}");
        uart.state().written.clear();
        let (outcome, ()) = tokio::join!(modem(&line).init(), async {
            on_cue(&uart, "ATZ\r+++ATZ\r", "\0+++ATZ\r\r\nOK\r\n").await;
            on_cue(&uart, "ATE0V1S0=0\r", "\r\nOK\r\n").await;
        });
        outcome.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_failed_call_reports_the_result_code_and_a_slow_one_is_aborted() {
    for habit in every_habit() {
        let (_ports, one, two) = pair(habit).await;
        assert_eq!(modem(&one).dial(b"1", MINUTE).await, Err(Fault::NoConnect.because("BUSY")));
        let failure = modem(&one).dial(b"2", Time::seconds(3)).await.unwrap_err();
        assert_eq!(failure.fault(), Fault::Timeout);
        assert!(timeout(3 * SECOND, modem(&one).dial(b"2", MINUTE)).await.is_err());
        sleep(SECOND).await;
        assert_eq!(modem(&two).answer(MINUTE).await, Err(Fault::NoConnect.because("NO CARRIER")));
    }
}

#[tokio::test(start_paused = true)]
async fn nothing_is_sent_of_a_number_or_command_that_hides_another() {
    for habit in every_habit() {
        let (uart, line, _ports) = uart_line_with(habit).await;
        for number in ["555;H0", "555\rATZ", "", "555&F"] {
            let failure = modem(&line).dial(number.as_bytes(), MINUTE).await.unwrap_err();
            assert_eq!(failure.fault(), Fault::Failed, "{number}");
        }
        assert!(modem(&line).command(b"AT\rATD9", MINUTE).await.is_err());
        assert_eq!(uart.written_text(), "");
    }
}

#[tokio::test(start_paused = true)]
async fn a_modem_that_answers_by_itself_is_not_sent_ata() {
    for habit in every_habit() {
        let (_ports, one, two) = pair(habit).await;
        ask(&two, "ATS0=1").await;
        connect(&one, &two).await;
        assert_eq!(two.call(), Call::Up);
        two.send(b"first\r").await.unwrap();
        assert_eq!(one.expect(&*LINE_ENDS, &[], MINUTE).await.unwrap().before, b"first");
    }
}

#[tokio::test(start_paused = true)]
async fn an_idle_line_is_lent_and_initialised_again() {
    for habit in every_habit() {
        let (ports, one, _two) = pair(habit).await;
        let borrower = async {
            let line = simulated(&ports, "JOB", "1").await;
            ask(&line, "ATS7=9").await;
            line.release().await.unwrap();
        };
        let lender = async {
            assert_eq!(modem(&one).wait_ring(2).await, Ok(RingOutcome::Wanted));
            modem(&one).lend().await.unwrap();
        };
        tokio::join!(borrower, lender);
        assert_eq!(ask(&one, "ATS7?").await, ["050"]);
    }
}
