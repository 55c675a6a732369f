//! Tests against simulated modems, and against scripted ones with unusual behaviour.

mod calls;
mod channel;
mod init;
mod soak;

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::*;
use crate::base::fault::Fault;
use crate::base::redact::Redactor;
use crate::line::test_support::{
    Adapter, Habit, Uart, claim, every_habit, uart_line, uart_line_with,
};
use crate::line::{Call, LINE_ENDS, PortConfig, Ports};
use crate::sim::hayes::{self, Exchange, Profile};
use crate::transport::{Device, simulated};

const MINUTE: Time = Time::seconds(60);
const SECOND: Duration = Duration::from_secs(1);

fn modem(line: &Line) -> Modem<'_> {
    static NO_SIM: LazyLock<SimCard> = LazyLock::new(SimCard::default);
    Modem::on(line, &[], &NO_SIM)
}

async fn simulated(ports: &Ports, slave: &str, number: &str) -> Line {
    let config = PortConfig::bare(Device::Sim(number.into()));
    ports.acquire(claim(slave, &[&config], Time::Forever)).await.unwrap()
}

/// Two simulated modems, each behind a driver with this habit.
async fn pair(habit: Habit) -> (Ports, Line, Line) {
    pair_of(habit, &[]).await
}

async fn pair_of(habit: Habit, modem_habits: &[hayes::Habit]) -> (Ports, Line, Line) {
    let (ports, exchange) = (Ports::new(Redactor::default()), Exchange::default());
    for number in ["1", "2"] {
        let mut profile = Profile::default();
        profile.habits = modem_habits.to_vec();
        let adapter = Adapter::new(habit, simulated::open(&exchange, number, profile).unwrap());
        ports.plug_in(&PortConfig::bare(Device::Sim(number.into())), adapter);
    }
    let (one, two) = (simulated(&ports, "ONE", "1").await, simulated(&ports, "TWO", "2").await);
    (ports, one, two)
}

async fn ask(line: &Line, command: &str) -> Vec<String> {
    let response = modem(line).command(Request::of(command.as_bytes()), MINUTE).await.unwrap();
    response.outcome.unwrap();
    response.lines.into_iter().map(|line| String::from_utf8(line).unwrap()).collect()
}

async fn connect(caller: &Line, callee: &Line) -> Connection {
    let (dialled, ()) = tokio::join!(modem(caller).dial(b"2", MINUTE), async {
        assert_eq!(wait_ring(callee, 2).await, Ok(RingOutcome::Ring));
        modem(callee).answer(MINUTE, false).await.unwrap();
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

async fn wait_ring(line: &Line, count: u32) -> Result<RingOutcome> {
    let rings = Rings { count, id_wait: SECOND / 4 * u32::from(count == 1) };
    Ok(modem(line).wait_ring(rings, Deadline::Never).await?.unwrap())
}

fn caller(line: &Line) -> String {
    line.modem_state().incoming.number().to_owned()
}
