//! Commands, responses, reports and payloads.

use super::*;

const PUSHED: &str = "\r\n+CMT: \"5\",,\"26/01/02,03:04:05+00\"\r\n";
const SIGNAL: &str = "\r\n+CSQ: 9,0\r\n\r\nOK\r\n";

/// Runs a request against a modem that says these parts 300 ms apart. Returns the response or the
/// error, with `|` between lines, and the same for the reports.
async fn exchange(request: Request<'_>, parts: &[&str]) -> [String; 2] {
    let (uart, line, _ports) = uart_line().await;
    let device = async {
        for part in parts {
            sleep(SECOND * 3 / 10).await;
            uart.receive(part);
        }
    };
    let shown = |lines: Vec<Vec<u8>>| String::from_utf8(lines.join(&b'|')).unwrap();
    let response = tokio::join!(modem(&line).command(request, MINUTE), device).0.unwrap();
    let mut reports = Vec::new();
    while let Some(report) =
        modem(&line).wait_report(&[], Time::seconds(2).deadline()).await.unwrap()
    {
        reports.extend(
            [report.line]
                .into_iter()
                .chain(report.payload)
                .skip_while(|line| line.starts_with(b"+CMT:")),
        );
    }
    assert_eq!(line.modem_state().incoming.rings(), 0);
    [
        response
            .outcome
            .map_or_else(|failure| failure.fault().to_string(), |()| shown(response.lines)),
        shown(reports),
    ]
}

#[tokio::test(start_paused = true)]
async fn a_reply_is_the_same_with_or_without_echo_verbose_or_numeric() {
    for habit in every_habit() {
        let (_ports, line, _) = pair(habit).await;
        for mode in ["ATE1V1", "ATE0V1", "ATE1V0", "ATE0V0"] {
            assert!(ask(&line, mode).await.is_empty(), "{mode}");
            assert_eq!(ask(&line, "ATS7?I").await, ["050", "wpl simulated modem 1"], "{mode}");
            assert_eq!(ask(&line, "ATS9=100S9?").await, ["100"], "{mode}");
            let refusal = modem(&line)
                .command(Request::of(b"ATJ"), MINUTE)
                .await
                .unwrap()
                .outcome
                .unwrap_err();
            assert_eq!(refusal.message(), "the modem answered \"ATJ\" with ERROR");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn unsolicited_lines_are_left_out_of_a_reply_and_rings_still_count() {
    for habit in every_habit() {
        let (uart, line, _ports) = uart_line_with(habit).await;
        let reply = "AT+C\r\nRING\r\nSQ\r\r\n+CMTI: \"SM\",1\r\n+CMT: \"5\",,\"now\"\r\nERROR\r\n\r\n\
                 NMBR = 55\x1b5\r\n+CSQ: 9,0\r\r\n0\r\n\r\nRING\r\n\r\nOK\r\n";
        let (lines, ()) = tokio::join!(ask(&line, "AT+CSQ"), on_cue(&uart, "AT+CSQ\r", reply));
        assert_eq!(lines, ["+CSQ: 9,0", "0"]);
        assert_eq!(timeout(SECOND, wait_ring(&line, 2)).await, Ok(Ok(RingOutcome::Ring)));
        assert_eq!(caller(&line), "555");
    }
}

#[tokio::test(start_paused = true)]
async fn a_response_is_told_from_reports_by_its_name_and_framing() {
    for (command, said, response, reports) in [
        (
            "AT+CSQ",
            "\r\n^NEW:1\r\n\r\nHello\r\n\r\n+CSQ: 9,0\r\n\r\n+X\r\n",
            "+CSQ: 9,0",
            "^NEW:1|Hello|+X",
        ),
        ("AT+CGSN", "\r\nRDY\r\n\r\n+QIND: 1\r\n\r\n4901\r\n", "4901", "RDY|+QIND: 1"),
        ("ATI", "\r\nModel: E3\r\n+GCAP: +CGSM\r\n", "Model: E3|+GCAP: +CGSM", ""),
        ("AT+CCID", "\r\n+ICCID: 89\r\n", "+ICCID: 89", ""),
        (
            "AT+CREG?;+CSQ",
            "\r\n+CREG: 0,1\r\n\r\n+CEREG: 1\r\n\r\n+CSQ: 9\r\n",
            "+CREG: 0,1|+CSQ: 9",
            "+CEREG: 1",
        ),
        ("AT+QIRD=0", "\r\n+QIRD: 2\r\nOK\r\n", "+QIRD: 2|OK", ""),
        ("AT+QFREAD=1", "\r\nCONNECT 4\r\ndata\r\n", "data", ""),
        (
            "AT+CMGF=1",
            "\r\n+CUSD: 0,\"a\r\nERROR\r\nb\",15\r\n",
            "",
            "+CUSD: 0,\"a|ERROR\r\nb\",15",
        ),
    ] {
        let said = format!("{said}\r\nOK\r\n");
        assert_eq!(exchange(Request::of(command.as_bytes()), &[&said]).await, [response, reports]);
    }
}

#[tokio::test(start_paused = true)]
async fn the_text_of_a_message_is_data_whatever_it_says() {
    for text in ["OK", "a\r\nERROR", "a\r\n\r\nOK", "a\r\n\r\nRING\r\n\r\nERROR\r\n\r\nOK"] {
        let pushed = format!("{PUSHED}{text}\r\n");
        let signal = Request::of(b"AT+CSQ");
        assert_eq!(exchange(signal, &[&pushed, SIGNAL]).await, ["+CSQ: 9,0", text]);
        assert_eq!(exchange(signal, &[&format!("{pushed}{SIGNAL}")]).await, ["+CSQ: 9,0", text]);
        assert_eq!(exchange(signal, &[SIGNAL, &pushed]).await, ["+CSQ: 9,0", text]);

        let stored = format!(
            "\r\n+CMGL: 1,\"REC READ\"\r\n{text}\r\n+CMGL: 2,\"REC READ\"\r\nlast\r\n\r\nOK\r\n"
        );
        let rows = text.replace("\r\n\r\n", "|").replace("\r\n", "|");
        let listed = format!("+CMGL: 1,\"REC READ\"|{rows}|+CMGL: 2,\"REC READ\"|last");
        assert_eq!(exchange(Request::of(b"AT+CMGL"), &[&stored]).await, [&listed, ""]);
    }
}

#[tokio::test(start_paused = true)]
async fn other_final_results_and_a_scripts_own_words_end_a_command() {
    let (ok, error) = ([Pattern::literal("+QIOPEN: 0,0")], [Pattern::literal("+QIOPEN: 0,5")]);
    let own = Request { ok: &ok, error: &error, ..Request::of(b"AT+QIOPEN=1") };
    for (request, parts, response) in [
        (Request::of(b"AT+X"), &["\r\nCOMMAND NOT SUPPORT\r\n"][..], "FAILED"),
        (Request::of(b"AT+CIPSEND"), &["\r\nSEND FAIL\r\n"], "FAILED"),
        (Request::of(b"AT+CIPSHUT"), &["\r\nSHUT OK\r\n"], ""),
        (Request::of(b"AT+CGACT=1"), &["\r\nNO CARRIER\r\n"], "NOCONNECT"),
        (Request::of(b"AT+CSQ"), &["\r\nNO CARRIER\r\n\r\nSEND OK\r\n", SIGNAL], "+CSQ: 9,0"),
        (own, &["\r\nOK\r\n", "\r\n+QIOPEN: 0,0\r\n"], "+QIOPEN: 0,0"),
        (own, &["\r\nOK\r\n", "\r\n+QIOPEN: 0,566\r\n"], "FAILED"),
    ] {
        assert_eq!(exchange(request, parts).await[0], response, "{parts:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_payload_follows_its_prompt_and_its_echo_is_no_result() {
    for habits in [&[][..], &[hayes::Habit::BarePrompt]] {
        let (_ports, line, _other) = pair_of(Habit::None, habits).await;
        ask(&line, "AT+CMGF=1").await;
        let send = |bytes| {
            let payload = Some(Payload { prompt: b">", bytes });
            modem(&line).command(Request { payload, ..Request::of(b"AT+CMGS=\"2\"") }, MINUTE)
        };
        let response = send(b"ERROR\rOK\rend").await.unwrap();
        assert_eq!((response.lines, response.outcome), (vec![b"+CMGS: 1".to_vec()], Ok(())));
        assert!(send(b"a\x1aATD9\r").await.err().unwrap().message().contains("Ctrl-Z"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_late_reply_never_answers_a_later_command() {
    for habit in every_habit() {
        let (_ports, line, _) = pair(habit).await;
        for command in ["AT+COPS=?", "ATS7=1"] {
            let timed_out =
                modem(&line).command(Request::of(command.as_bytes()), Time::seconds(1)).await;
            assert_eq!(timed_out.err().unwrap().fault(), Fault::Timeout);
        }
        assert!(modem(&line).command(Request::of(b"ATJ"), MINUTE).await.unwrap().outcome.is_err());
        assert_eq!(ask(&line, "ATS7?").await, ["050"]);
        assert!(line.take_report(|report| report.line.starts_with(b"+COPS")).is_some());
    }
}

#[tokio::test(start_paused = true)]
async fn reports_can_be_expected_until_something_is_sent_and_each_is_read_once() {
    let (uart, line, _ports) = uart_line().await;
    let said = format!("\r\n+A: 1\r\n\r\n+B: 2\r\n\r\n+C: 3\r\n{SIGNAL}");
    tokio::join!(ask(&line, "AT+CSQ"), on_cue(&uart, "\r", &said));
    line.show_reports();
    line.expect(&[Pattern::literal("+A: 1")], &[], MINUTE).await.unwrap();
    line.send(b"x").await.unwrap();
    assert_eq!(line.unread_count(), 0);
    let left = std::iter::from_fn(|| Some(line.take_report(|_| true)?.line));
    assert_eq!(left.collect::<Vec<_>>(), [b"+B: 2", b"+C: 3"]);
}

#[tokio::test(start_paused = true)]
async fn a_message_behind_a_long_backlog_of_reports_is_kept() {
    let (uart, line, _ports) = uart_line().await;
    uart.receive("\r\n^RSSI: 9\r\n".repeat(2000) + "\r\n+CMT: ,3\r\n00AABBCC\r\n");
    sleep(SECOND).await;
    tokio::join!(ask(&line, "AT+CSQ"), on_cue(&uart, "\r", SIGNAL));
    let message = line.take_report(|report| report.payload.is_some());
    assert_eq!(message.unwrap().payload.unwrap(), b"00AABBCC");
}

#[tokio::test(start_paused = true)]
async fn a_command_that_ends_before_its_payload_was_sent_fails() {
    let payload = Some(Payload { prompt: b">", bytes: b"data" });
    let request = Request { payload, ..Request::of(b"AT+CIPSEND=4") };
    assert_eq!(exchange(request, &["\r\nSEND OK\r\n"]).await[0], "FAILED");
}
