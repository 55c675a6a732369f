//! A fuzz target that runs every step of a call against a modem with arbitrary output.

use std::time::Duration;

use super::{Modem, Payload, Request, Rings, SimCard};
use crate::base::fuzzing::{Input, assert_printable, on_paused_clock};
use crate::base::time::Time;
use crate::line::test_support::uart_line;

const STEP_TIME: Time = Time::seconds(5);

pub(crate) fn modem(bytes: &[u8]) {
    let mut input = Input(bytes);
    let (dcd, steps) =
        (input.choose(&[None, Some(false), Some(true)]), [(); 3].map(|()| input.byte()));
    let replies = input.repeat(|input| (input.choose(&[0, 20, 700]), input.piece().to_vec()));
    on_paused_clock(async {
        let (uart, line, _ports) = uart_line().await;
        uart.state().dcd = dcd;
        tokio::spawn(async move {
            for (pause, reply) in replies {
                tokio::time::sleep(Duration::from_millis(pause)).await;
                uart.receive(reply);
            }
        });
        for step in steps {
            let finished = tokio::time::timeout(
                Duration::from_secs(3600),
                run_step(Modem::on(&line, &[], &SimCard::default()), step),
            )
            .await;
            if let Err(failure) = finished.expect("the step never ended") {
                assert_printable(failure.message());
            }
        }
    });
}

async fn run_step(modem: Modem<'_>, step: u8) -> crate::Result<()> {
    match step % 9 {
        0 => modem.command(Request::of(b"AT+CSQ"), STEP_TIME).await?.outcome,
        1 => modem.init().await,
        2 => modem.dial(b"5550100", STEP_TIME).await.map(drop),
        3 => {
            let rings = Rings { count: 2, id_wait: Duration::ZERO };
            modem.wait_ring(rings, STEP_TIME.deadline()).await.map(drop)
        }
        4 => modem.answer(STEP_TIME, false).await.map(drop),
        5 => modem.hang_up().await,
        6 => modem.command(Request::of(b"AT+CMGL"), STEP_TIME).await?.outcome,
        7 => modem.wait_report(&[], STEP_TIME.deadline()).await.map(drop),
        _ => {
            let payload = Some(Payload { prompt: b">", bytes: b"OK" });
            modem
                .command(Request { payload, ..Request::of(b"AT+CMGS=2") }, STEP_TIME)
                .await?
                .outcome
        }
    }
}
