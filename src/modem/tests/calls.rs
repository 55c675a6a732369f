//! Calls, rings and caller ID.

use super::*;

#[tokio::test(start_paused = true)]
async fn a_caller_who_gave_up_is_forgotten() {
    for habit in every_habit() {
        let (uart, line, _ports) = uart_line_with(habit).await;
        uart.receive("\r\nRING\r\n\r\nNMBR = 1\r\n");
        assert!(timeout(20 * SECOND, wait_ring(&line, 2)).await.is_err());
        uart.receive("\r\nRING\r\n");
        assert!(timeout(SECOND, wait_ring(&line, 2)).await.is_err());
        assert_eq!(caller(&line), "");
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
            assert_eq!(caller(&two), "1");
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
async fn a_failed_call_reports_the_result_code_and_a_slow_one_is_aborted() {
    for habit in every_habit() {
        let (_ports, one, two) = pair(habit).await;
        assert_eq!(modem(&one).dial(b"1", MINUTE).await, Err(Fault::NoConnect.because("BUSY")));
        let failure = modem(&one).dial(b"2", Time::seconds(3)).await.unwrap_err();
        assert_eq!(failure.fault(), Fault::Timeout);
        assert!(timeout(3 * SECOND, modem(&one).dial(b"2", MINUTE)).await.is_err());
        sleep(SECOND).await;
        assert_eq!(
            modem(&two).answer(MINUTE, false).await,
            Err(Fault::NoConnect.because("NO CARRIER"))
        );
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
        assert!(modem(&line).command(Request::of(b"AT\rATD9"), MINUTE).await.is_err());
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
            assert_eq!(wait_ring(&one, 2).await, Ok(RingOutcome::Wanted));
            modem(&one).lend().await.unwrap();
        };
        tokio::join!(borrower, lender);
        assert_eq!(ask(&one, "ATS7?").await, ["050"]);
    }
}

#[tokio::test(start_paused = true)]
async fn each_call_is_announced_once_with_its_own_number() {
    let (uart, line, _ports) = uart_line().await;
    let clip = |number| format!("\r\nRING\r\n\r\n+CLIP: \"{number}\",129\r\n");
    for (said, number) in [
        (clip("1"), Some("1")),
        (clip("1"), None),
        (clip("2"), Some("2")),
        ("\r\nNO CARRIER\r\n\r\nRING\r\n".to_owned(), Some("")),
        ("\r\nNMBR = 3\r\nNAME = NMBR=666\r\nNMBR = O\r\n".to_owned(), None),
        ("\r\nRING\r\n\r\nNAME=NMBR=666\r\nNMBR = 4\r\n".to_owned(), Some("4")),
    ] {
        uart.receive(&said);
        let announced = timeout(2 * SECOND, wait_ring(&line, 1)).await.ok().map(|_| caller(&line));
        assert_eq!(announced.as_deref(), number, "{said}");
    }
    uart.receive("\r\nRING\r\n");
    assert!(timeout(SECOND, wait_ring(&line, 2)).await.is_ok(), "more rings can be counted");
}

#[tokio::test(start_paused = true)]
async fn a_cellular_modems_caller_is_known_at_the_first_ring_and_stays_announced_after_init() {
    let (_ports, one, two) = pair_of(Habit::None, &[hayes::Habit::Clip]).await;
    let logger = async {
        wait_ring(&two, 1).await.unwrap();
        assert_eq!((&*caller(&two), two.modem_state().incoming.name()), ("1", "Modem 1"));
        modem(&two).init().await.unwrap();
        assert!(timeout(5 * SECOND, wait_ring(&two, 1)).await.is_err());
    };
    tokio::join!(modem(&one).dial(b"2", Time::seconds(8)), logger).0.unwrap_err();
}

#[tokio::test(start_paused = true)]
async fn numeric_progress_codes_are_not_taken_for_the_connection() {
    for habit in every_habit() {
        let (_ports, one, two) = pair_of(habit, &[hayes::Habit::Progress]).await;
        ask(&one, "ATE0V0").await;
        connect(&one, &two).await;
        two.send(b"hello\r").await.unwrap();
        assert_eq!(one.expect(&*LINE_ENDS, &[], MINUTE).await.unwrap().before, b"hello");
    }
    for (said, outcome) in [
        ("47\r3\r", Err(Fault::NoConnect.because("NO CARRIER"))),
        ("11\r7\r", Err(Fault::NoConnect.because("BUSY"))),
        ("32\r", Err(Fault::NoConnect.because("BLACKLISTED"))),
        ("47\rWelcome", Ok(Connection { baud: 115_200 })),
        ("12\r", Ok(Connection { baud: 9600 })),
    ] {
        let (uart, line, _ports) = uart_line().await;
        let dialled = tokio::join!(modem(&line).dial(b"2", MINUTE), on_cue(&uart, "2\r", said)).0;
        assert_eq!(dialled, outcome, "{said:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_hang_up_is_seen_although_reports_follow_it() {
    let (_ports, one, two) = pair_of(Habit::DcdAlwaysHigh, &[hayes::Habit::Chatty]).await;
    connect(&one, &two).await;
    modem(&one).hang_up().await.unwrap();
    hears_hang_up(&two).await;
}

#[tokio::test(start_paused = true)]
async fn a_voice_call_connects_with_ok_and_ends_with_a_command() {
    let (uart, line, _ports) = uart_line().await;
    let script = async {
        assert_eq!(modem(&line).dial(b"555;", MINUTE).await, Ok(Connection { baud: 0 }));
        modem(&line).hang_up().await.unwrap();
    };
    tokio::join!(script, async {
        on_cue(&uart, "555;\r", "\r\nVOICE CALL: BEGIN\r\n\r\nOK\r\n").await;
        on_cue(&uart, "AT+CHUP\r", "\r\nERROR\r\n").await;
        on_cue(&uart, "ATH\r", "\r\nOK\r\n").await;
    });
}

#[tokio::test(start_paused = true)]
async fn an_answered_voice_call_takes_commands_but_no_data() {
    let (uart, line, _ports) = uart_line().await;
    let answered =
        tokio::join!(modem(&line).answer(MINUTE, false), on_cue(&uart, "ATA\r", "\r\nOK\r\n")).0;
    assert_eq!(answered, Ok(Connection { baud: 0 }));
    assert_eq!(line.send(b"ATD9\r").await.unwrap_err().fault(), Fault::NoCarrier);
    tokio::join!(ask(&line, "AT+VTS=1"), on_cue(&uart, "=1\r", "\r\nOK\r\n"));
}

#[tokio::test(start_paused = true)]
async fn a_report_that_follows_a_call_outlasts_the_hang_up_and_the_callers_text_is_no_report() {
    let (uart, line, _ports) = uart_line().await;
    line.begin_call();
    uart.receive("\r\n+FAKE: 1\r\n\r\nNO CARRIER\r\n\r\n+CMTI: \"SM\",1\r\n");
    hears_hang_up(&line).await;
    tokio::join!(modem(&line).hang_up(), on_cue(&uart, "ATH\r", "\r\nOK\r\n")).0.unwrap();
    assert_eq!(line.take_report(|_| true).unwrap().line, b"+CMTI: \"SM\",1");
}
