//! The habits of real receivers and senders, each as a peer that reads what it is sent.

use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::time::sleep;

use crate::base::settings::{Flow, Settings};
use crate::sim::wire::{End, Wire};
use crate::xpr::test_support::{File, Report, Side, TestHost, modem_line, transfer};
use crate::xpr::zmodem::channel::{Channel, Received};
use crate::xpr::zmodem::escape::Escaping;
use crate::xpr::zmodem::frame::{Header, Kind, flag};
use crate::xpr::{Direction, Outcome};

const FOR_EVER: Duration = Duration::from_secs(300);

/// How a receiver departs from ours.
#[derive(Clone, Copy, Default)]
struct Habits {
    /// How long it takes over an offer, and over the end of a file.
    dialog: Duration,
    closing: Duration,
    /// It answers a second offer with ZSKIP and keeps receiving, as Tera Term does.
    skips_second_offer: bool,
    /// It answers a second offer with ZSKIP and really drops the file.
    drops_file: bool,
    ignores_ack_requests: bool,
}

/// Receives one file. Returns its data, and the headers that arrived.
async fn receive(line: End, habits: Habits) -> (Vec<u8>, Vec<Kind>) {
    let mut host = TestHost::new(Side::default(), line);
    let mut channel = Channel::open(&mut host, Escaping::Flow).await.unwrap();
    let ready = Kind::RINIT.flagged(flag::FULL_DUPLEX | flag::OVERLAPS_IO);
    let (mut data, mut kinds) = (Vec::new(), Vec::new());
    while let Ok(Received::Valid(Header { kind, .. })) =
        channel.header(channel.io.deadline(FOR_EVER)).await
    {
        let is_repeat = kinds.contains(&kind);
        kinds.push(kind);
        let reply = match kind {
            Kind::FILE if is_repeat && (habits.skips_second_offer || habits.drops_file) => {
                Kind::SKIP.bare()
            }
            Kind::FILE => {
                sleep(habits.dialog).await;
                Kind::RPOS.bare()
            }
            Kind::DATA if habits.drops_file => continue,
            Kind::DATA => {
                while let Received::Valid(ending) = channel.subpacket(FOR_EVER).await.unwrap() {
                    data.extend(&channel.data);
                    if ending.wants_ack && !habits.ignores_ack_requests {
                        channel.send_header(Kind::ACK.at(data.len() as u64)).await.unwrap();
                    }
                    if !ending.continues {
                        break;
                    }
                }
                continue;
            }
            Kind::EOF => {
                sleep(habits.closing).await;
                ready
            }
            Kind::FIN => Kind::FIN.bare(),
            _ => ready,
        };
        channel.send_header(reply).await.unwrap();
    }
    (data, kinds)
}

async fn send_to(habits: Habits, wire: &Wire, side: Side) -> (Report, Vec<u8>, Vec<Kind>) {
    let (near, far) = wire.ends();
    let (report, (data, kinds)) =
        tokio::join!(side.run("zmodem", Direction::Send, near), receive(far, habits));
    (report, data, kinds)
}

#[tokio::test(start_paused = true)]
async fn no_header_is_repeated_on_a_clean_line_however_slow_it_is() {
    let file = File::random("f", 3000);
    let slow = Habits {
        dialog: Duration::from_secs(40),
        closing: Duration::from_secs(20),
        ..Habits::default()
    };
    for (baud, delay, habits) in
        [(115_200, 600, Habits::default()), (300, 600, Habits::default()), (115_200, 25, slow)]
    {
        let wire =
            Wire { baud: Some(baud), delay: Duration::from_millis(delay), ..Wire::default() };
        let (report, data, kinds) = send_to(habits, &wire, Side::with([file.clone()])).await;
        assert!(report.result.is_ok() && data == file.data);
        assert_eq!(kinds, [Kind::RQINIT, Kind::FILE, Kind::DATA, Kind::EOF, Kind::FIN], "{baud}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_skip_that_answers_a_repeated_offer_does_not_end_the_file() {
    let habits =
        Habits { dialog: Duration::from_secs(3), skips_second_offer: true, ..Habits::default() };
    for size in [0, 10, 30_000] {
        let side = Side::with([File::random("f", size)]).option("timeout", "2");
        let (report, data, kinds) = send_to(habits, &modem_line(), side.clone()).await;
        assert_eq!((report.outcomes(), &data), (vec![Outcome::Complete], &side.files[0].data));
        assert_eq!(kinds[1..3], [Kind::FILE; 2]);

        let (report, ..) =
            send_to(Habits { drops_file: true, ..habits }, &modem_line(), side).await;
        assert_eq!(report.outcomes(), [Outcome::Failed]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_receiver_that_never_acknowledges_gets_a_plain_stream() {
    let habits = Habits { ignores_ack_requests: true, ..Habits::default() };
    let file = File::random("f", 60_000);
    let wire = Wire { baud: Some(4800), ..modem_line() };
    let (report, data, kinds) = send_to(habits, &wire, Side::with([file.clone()])).await;
    assert!(report.result.is_ok() && data == file.data);
    assert_eq!(kinds, [Kind::RQINIT, Kind::FILE, Kind::DATA, Kind::EOF, Kind::FIN]);
}

#[tokio::test(start_paused = true)]
async fn software_flow_control_stays_on_unless_its_characters_are_data() {
    let settings = Settings { flow: Flow::XonXoff, ..Settings::default() };
    for (escape, changes) in [("flow", 0), ("minimal", 2)] {
        let side = Side { settings, ..Side::default() }.option("escape", escape);
        let sender = Side { files: vec![File::new("f", "x")], ..side.clone() };
        let (_, received) = transfer("zmodem", &modem_line(), sender, side).await;
        assert_eq!(received.calls.iter().filter(|call| **call == "setserial").count(), 1 + changes);
    }
}

#[tokio::test(start_paused = true)]
async fn a_ymodem_receiver_is_served_if_the_option_says_so() {
    let sender =
        Side::with([File::random("f", 3000)]).option("fallback", "TRUE").option("block", "8192");
    let (near, mut far) = modem_line().ends();
    let loader = async {
        far.write_all(b"CPU ready, no CRC\r\n").await.unwrap();
        sleep(Duration::from_secs(1)).await;
        Side::default().run("ymodem", Direction::Receive, far).await
    };
    let (sent, received) =
        tokio::join!(sender.clone().run("zmodem", Direction::Send, near), loader);
    assert_eq!((sent.result, received.complete()), (Ok(()), sender.files));
}
