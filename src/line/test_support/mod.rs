//! Test support for lines and ports: a UART on the paused clock, and helpers that claim a port.

#![allow(clippy::unwrap_used, reason = "only tests and fuzzers use it")]

mod adapter;

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use async_trait::async_trait;
use parking_lot::{Mutex, MutexGuard};
use tokio::io::ReadBuf;
use tokio::time::Instant;

pub(crate) use self::adapter::{Adapter, Habit};
use super::{Claim, Line, PortConfig, Ports};
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::base::redact::Redactor;
use crate::base::settings::Settings;
use crate::base::time::Time;
use crate::transport::{Device, InputSignal, OutputSignal, Port};

/// The device's end of a serial line, as a test plays it.
#[derive(Default)]
pub(crate) struct Uart(Mutex<UartState>);

#[derive(Default)]
pub(crate) struct UartState {
    pub incoming: VecDeque<u8>,
    /// What has reached the device, and when.
    pub written: Vec<(Instant, u8)>,
    pub settings: Settings,
    /// How many bytes had reached the device when the settings last changed.
    pub written_at_change: usize,
    /// Each level that DTR was set to.
    pub dtr: Vec<bool>,
    pub dcd: Option<bool>,
    /// Flow control holds the output.
    pub stopped: bool,
    /// Input that is not read in time is lost, as it is without flow control.
    pub overruns: bool,
    pub unplugged: bool,
    pub closed: bool,
    writer: Option<Waker>,
    reader: Option<Waker>,
}

impl Uart {
    /// Locks the UART's state, and wakes the reader and the writer so that they see any change.
    pub fn state(&self) -> MutexGuard<'_, UartState> {
        let mut state = self.0.lock();
        state.reader.take().into_iter().chain(state.writer.take()).for_each(Waker::wake);
        state
    }

    pub fn receive(&self, bytes: impl AsRef<[u8]>) {
        self.state().incoming.extend(bytes.as_ref());
    }

    #[cfg(test)]
    pub fn written_text(&self) -> String {
        self.state().written.iter().map(|(_, byte)| char::from(*byte)).collect()
    }
}

#[async_trait]
impl Port for Uart {
    fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        let mut state = self.0.lock();
        state.reader = Some(cx.waker().clone());
        match state.incoming.len().min(buffer.remaining()) {
            0 if state.unplugged => Poll::Ready(Err(Fault::Lost.because("unplugged"))),
            0 => Poll::Pending,
            count => {
                buffer.put_slice(&state.incoming.make_contiguous()[..count]);
                state.incoming.drain(..count);
                Poll::Ready(Ok(()))
            }
        }
    }

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        let (mut state, now) = (self.0.lock(), Instant::now());
        if state.stopped {
            state.writer = Some(cx.waker().clone());
            return Poll::Pending;
        }
        state.written.extend(bytes.iter().map(|byte| (now, *byte)));
        Poll::Ready(Ok(bytes.len()))
    }

    async fn configure(&self, settings: Settings) -> Result<()> {
        let mut state = self.0.lock();
        state.written_at_change = state.written.len();
        state.settings = settings;
        Ok(())
    }

    fn has_backpressure(&self) -> bool {
        !self.0.lock().overruns
    }

    async fn set_signal(&self, _: OutputSignal, on: bool) -> Result<()> {
        self.0.lock().dtr.push(on);
        Ok(())
    }

    fn signal(&self, _: InputSignal) -> Result<Option<bool>> {
        Ok(self.0.lock().dcd)
    }

    async fn close(&self) -> Result<()> {
        self.0.lock().closed = true;
        Ok(())
    }
}

pub(crate) fn claim(slave: &str, ports: &[&PortConfig], timeout: Time) -> Claim {
    Claim::new(ports.iter().copied().cloned().collect(), Name::new(slave), timeout)
}

/// A line to a [`Uart`], through an ideal driver.
pub(crate) async fn uart_line() -> (Arc<Uart>, Line, Ports) {
    uart_line_with(Habit::None).await
}

/// Returns each habit, and prints its name so that a test's failure shows it.
#[cfg(test)]
pub(crate) fn every_habit() -> impl Iterator<Item = Habit> {
    Habit::ALL.into_iter().inspect(|habit| println!("with the habit {habit:?}"))
}

pub(crate) async fn uart_line_with(habit: Habit) -> (Arc<Uart>, Line, Ports) {
    let (uart, ports) = (Arc::new(Uart::default()), Ports::new(Redactor::default()));
    let config = PortConfig::bare(Device::Sim("1".into()));
    ports.plug_in(&config, Adapter::new(habit, uart.clone()));
    let line = ports.acquire(claim("TEST", &[&config], Time::Forever)).await.unwrap();
    (uart, line, ports)
}
