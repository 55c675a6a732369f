//! A fuzz target that runs every step of a call against a modem with arbitrary output.

use std::time::Duration;

use super::Modem;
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
                run_step(Modem::on(&line, &[]), step),
            )
            .await;
            if let Err(failure) = finished.expect("the step never ended") {
                assert_printable(failure.message());
            }
        }
    });
}

async fn run_step(modem: Modem<'_>, step: u8) -> crate::Result<()> {
    match step % 6 {
        0 => modem.command(b"AT+CSQ", STEP_TIME).await?.outcome,
        1 => modem.init().await,
        2 => modem.dial(b"5550100", STEP_TIME).await.map(drop),
        3 => STEP_TIME.deadline().timeout(modem.wait_ring(2)).await.transpose().map(drop),
        4 => modem.answer(STEP_TIME).await.map(drop),
        _ => modem.hang_up().await,
    }
}
