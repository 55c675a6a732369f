//! Initialising a modem, whatever state it is in.

use super::*;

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
            on_cue(&uart, "ATZ\r\x1b+++ATZ\r", "\0+++ATZ\r\r\nOK\r\n").await;
            on_cue(&uart, "ATE0V1S0=0\r", "\r\nOK\r\n").await;
        });
        outcome.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn init_copes_with_each_habit_of_a_modem() {
    use hayes::Habit::*;
    let folder = tempfile::tempdir().unwrap();
    let sim_card = sim_card("1234", &folder);
    let all = [DeafAfterReset, BusyAtStart, Locked, AtPrompt, NoOkAfterPin, Chatty];
    for habits in all.chunks(1).chain([&[DeafAfterReset, BusyAtStart, Locked, Chatty][..]]) {
        let (_ports, line, _) = pair_of(Habit::None, habits).await;
        assert_eq!(Modem::on(&line, &[], &sim_card).init().await, Ok(()), "{habits:?}");
        assert_eq!(ask(&line, "AT+CREG?").await, ["+CREG: 0,1"], "{habits:?}");
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

fn sim_card(pin: &str, folder: &tempfile::TempDir) -> SimCard {
    SimCard { pin: pin.into(), must_be_ready: true, refusals: folder.path().to_owned() }
}

#[tokio::test(start_paused = true)]
async fn a_refused_pin_is_not_sent_again_by_any_route() {
    let folder = tempfile::tempdir().unwrap();
    let (_ports, line, _) = pair_of(Habit::None, &[hayes::Habit::Locked]).await;
    let (wrong, right) = (sim_card("9999", &folder), sim_card("1234", &folder));
    let modem = Modem::on(&line, &[], &wrong);
    assert!(modem.init().await.unwrap_err().message().ends_with("+CME ERROR: 16"));
    for _ in 0..3 {
        let by_hand = modem.command(Request::of(b"at+cpin=9999"), MINUTE).await.err();
        for failure in [modem.init().await.err(), by_hand] {
            assert!(failure.unwrap().message().contains("has refused this PIN before"));
        }
    }
    Modem::on(&line, &[], &right).init().await.unwrap();

    // An unlocked SIM refuses even the right PIN, which must stay usable.
    assert!(modem.command(Request::of(b"AT+CPIN=1234"), MINUTE).await.unwrap().outcome.is_err());
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}
