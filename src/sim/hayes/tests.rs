//! Tests of the modems as their terminals see them, on a paused clock.

use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::{Instant, sleep, timeout};

use super::*;

const SECOND: Duration = Duration::from_secs(1);

struct Terminal {
    stream: DuplexStream,
    cable: Arc<Cable>,
}

impl Terminal {
    fn new(exchange: &Exchange, number: &str) -> Self {
        let (stream, far) = tokio::io::duplex(4096);
        Self { stream, cable: exchange.plug(number, Profile::default(), far).unwrap() }
    }

    async fn send(&mut self, text: &str) {
        self.stream.write_all(text.as_bytes()).await.unwrap();
    }

    /// Reads everything up to and including `end`.
    async fn until(&mut self, end: &str) -> String {
        let mut seen = String::new();
        while !seen.ends_with(end) {
            let byte = timeout(100 * SECOND, self.stream.read_u8()).await;
            seen.push(byte.unwrap_or_else(|_| panic!("no {end:?} in {seen:?}")).unwrap().into());
        }
        seen
    }

    async fn ask(&mut self, text: &str, reply: &str) {
        self.send(text).await;
        assert_eq!(self.until(reply).await, reply);
    }
}

async fn pair() -> (Exchange, Terminal, Terminal) {
    let exchange = Exchange::default();
    let mut terminals = ["1", "2"].map(|number| Terminal::new(&exchange, number));
    for terminal in &mut terminals {
        terminal.ask("ATE0\r", "ATE0\r\r\nOK\r\n").await;
    }
    let [one, two] = terminals;
    (exchange, one, two)
}

async fn connect(caller: &mut Terminal, callee: &mut Terminal, word: &str) {
    caller.send("ATDT2\r").await;
    callee.until("NMBR = 1\r\n").await;
    callee.ask("ATA\r", &format!("\r\n{word}\r\n")).await;
    caller.ask("", &format!("\r\n{word}\r\n")).await;
}

#[tokio::test(start_paused = true)]
async fn commands_are_answered_in_words_numbers_or_not_at_all() {
    let (_, mut modem, _) = pair().await;
    modem.ask("noise ATS7=9X\x08S7?\r", "\r\n009\r\n\r\nOK\r\n").await;
    modem.ask("A/", "\r\n009\r\n\r\nOK\r\n").await;
    for wrong in [
        "ATJ\r",
        "ATS7=256\r",
        "ATS256?\r",
        "AT+NOPE\r",
        "ATO\r",
        &format!("AT{}\r", "M".repeat(300)),
    ] {
        modem.ask(wrong, "\r\nERROR\r\n").await;
    }
    modem.ask("ATV0S7?\rATJ\r", "009\r\n0\r4\r").await;
    modem.ask("ATQ1\rAT&W\rAT&FE0\r", "\r\nOK\r\n").await;
    modem.ask("ATZ\rATS7?\r", "009\r\n").await;
}

#[tokio::test(start_paused = true)]
async fn a_line_in_use_is_busy_and_one_that_rings_out_gives_no_answer() {
    let (exchange, mut one, mut two) = pair().await;
    one.ask("ATS7=3DT2\r", "\r\nNO ANSWER\r\n").await;
    two.send("ATA\r").await;
    assert!(two.until("NO CARRIER\r\n").await.matches("RING").count() >= 6);
    one.ask("ATDT99\r", "\r\nNO ANSWER\r\n").await;
    one.ask("ATDT1\r", "\r\nBUSY\r\n").await;
    connect(&mut one, &mut two, "CONNECT 115200").await;
    Terminal::new(&exchange, "3").ask("ATE0DT2\r", "ATE0DT2\r\r\nBUSY\r\n").await;
}

#[tokio::test(start_paused = true)]
async fn a_key_aborts_dialling_and_the_ringing_stops() {
    let (_, mut one, mut two) = pair().await;
    one.send("ATDT2\r\n").await;
    two.until("NMBR = 1\r\n\r\nRING\r\n").await;
    assert!(two.cable.ri());
    one.ask("x", "\r\nNO CARRIER\r\n").await;
    sleep(SECOND).await;
    two.ask("AT\r", "\r\nOK\r\n").await;
    assert!(!two.cable.ri());
}

#[tokio::test(start_paused = true)]
async fn a_modem_answers_by_itself_after_its_count_of_rings() {
    let (_, mut one, mut two) = pair().await;
    two.ask("ATS0=2X0+VCID=0\r", "\r\nOK\r\n").await;
    one.ask("ATD2\r", "\r\nCONNECT 115200\r\n").await;
    two.ask("", "\r\nRING\r\n\r\nRING\r\n\r\nCONNECT\r\n").await;
}

#[tokio::test(start_paused = true)]
async fn only_an_escape_with_both_its_silences_is_one() {
    let (_, mut one, mut two) = pair().await;
    connect(&mut one, &mut two, "CONNECT 115200").await;
    for text in ["a+++", "+++b", "++++", "++", "+", "ATH\r"] {
        sleep(2 * SECOND).await;
        one.send(text).await;
        two.ask("", text).await;
    }
    sleep(2 * SECOND).await;
    one.ask("+++", "\r\nOK\r\n").await;
    one.ask("ATO\r", "\r\nCONNECT 115200\r\n").await;
    sleep(2 * SECOND).await;
    one.ask("+++", "\r\nOK\r\n").await;
    one.ask("ATH\r", "\r\nOK\r\n").await;
    two.ask("", "++++++\r\nNO CARRIER\r\n").await;
}

#[tokio::test(start_paused = true)]
async fn dropping_dtr_hangs_up_after_the_data_and_dcd_follows() {
    let (_, mut one, mut two) = pair().await;
    one.ask("ATS100=2400\r", "\r\nOK\r\n").await;
    connect(&mut one, &mut two, "CONNECT 2400").await;
    assert!(one.cable.dcd() && two.cable.dcd());
    let text = "bye".repeat(2000);
    one.send(&text).await;
    one.cable.set_dtr(false);
    two.ask("", &format!("{text}\r\nNO CARRIER\r\n")).await;
    assert!(!one.cable.dcd() && !two.cable.dcd());
}

#[tokio::test(start_paused = true)]
async fn a_call_has_the_lower_rate_the_longer_delay_and_the_greater_noise() {
    let (_, mut one, mut two) = pair().await;
    one.ask("ATS100=9600S101=250\r", "\r\nOK\r\n").await;
    two.ask("ATS100=33600S102=10000\r", "\r\nOK\r\n").await;
    connect(&mut one, &mut two, "CONNECT 9600").await;
    let (start, mut arrived) = (Instant::now(), [0; 960]);
    one.send(&"\0".repeat(960)).await;
    two.stream.read_exact(&mut arrived).await.unwrap();
    assert!((1249..=1252).contains(&start.elapsed().as_millis()), "{:?}", start.elapsed());
    let flipped: u32 = arrived.iter().map(|byte| byte.count_ones()).sum();
    assert!((45..110).contains(&flipped), "{flipped}");
}

#[tokio::test(start_paused = true)]
async fn a_number_is_free_as_soon_as_its_modem_is_unplugged() {
    let (exchange, mut one, mut two) = pair().await;
    assert!(exchange.plug("2", Profile::default(), tokio::io::empty()).is_err());
    connect(&mut one, &mut two, "CONNECT 115200").await;
    two.cable.unplug();
    Terminal::new(&exchange, "2").ask("AT\r", "AT\r\r\nOK\r\n").await;
    one.ask("", "\r\nNO CARRIER\r\n").await;
}

#[tokio::test(start_paused = true)]
async fn a_text_message_reaches_its_number() {
    let (_, mut one, mut two) = pair().await;
    one.ask("AT+CMGS=\"+2\"\r", "\r\nERROR\r\n").await;
    one.ask("AT+CMGF=1;+CMGS=\"+2\"\r", "\r\n> ").await;
    one.ask("Never mind\x1b", "\r\nOK\r\n").await;
    one.ask(&format!("A/{}\x1a", "x".repeat(161)), "\r\n> \r\n+CMS ERROR: 305\r\n").await;
    one.ask("A/Pump 3 is dry\x1a", "\r\n> \r\n+CMGS: 1\r\n\r\nOK\r\n").await;
    let shown = two.until("\"\r\nPump 3 is dry\r\n").await;
    assert!(shown.starts_with("\r\n+CMT: \"1\",,\""), "{shown}");
}
