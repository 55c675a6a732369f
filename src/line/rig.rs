//! What the tests of lines and ports share: a UART on the paused clock, and ways to claim a port.

#![allow(clippy::unwrap_used, reason = "only tests and fuzzers use it")]

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use async_trait::async_trait;
use parking_lot::{Mutex, MutexGuard};
use tokio::io::ReadBuf;
use tokio::time::Instant;

use super::port::{InputSignal, OutputSignal, Port};
use super::{Claim, Device, Line, PortConfig, Ports, character_time};
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::base::redact::Redactor;
use crate::base::settings::Settings;
use crate::base::time::Time;

/// A port whose output takes the time that its rate implies.
#[derive(Default)]
pub(super) struct Uart(Mutex<Wires>);

#[derive(Default)]
pub(super) struct Wires {
    pub incoming: VecDeque<u8>,
    /// What was written, and when.
    pub written: Vec<(Instant, u8)>,
    pub settings: Settings,
    /// Whether the settings ever changed with output still in the queue.
    pub changed_too_soon: bool,
    /// Each level that DTR was set to.
    pub dtr: Vec<bool>,
    pub dcd: Option<bool>,
    /// Flow control holds the output.
    pub stopped: bool,
    pub unplugged: bool,
    pub closed: bool,
    empty_at: Option<Instant>,
    reader: Option<Waker>,
}

impl Uart {
    /// The wires, to look at or to change. The reader is woken to see.
    pub fn wires(&self) -> MutexGuard<'_, Wires> {
        let mut wires = self.0.lock();
        wires.reader.take().into_iter().for_each(Waker::wake);
        wires
    }

    pub fn say(&self, bytes: impl AsRef<[u8]>) {
        self.wires().incoming.extend(bytes.as_ref());
    }

    pub fn heard(&self) -> String {
        self.wires().written.iter().map(|(_, byte)| char::from(*byte)).collect()
    }
}

#[async_trait]
impl Port for Uart {
    fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        let mut wires = self.0.lock();
        wires.reader = Some(cx.waker().clone());
        match wires.incoming.len().min(buffer.remaining()) {
            0 if wires.unplugged => Poll::Ready(Err(Fault::Lost.because("unplugged"))),
            0 => Poll::Pending,
            count => {
                buffer.put_slice(&wires.incoming.make_contiguous()[..count]);
                wires.incoming.drain(..count);
                Poll::Ready(Ok(()))
            }
        }
    }

    fn poll_write(&self, _: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        let (mut wires, now) = (self.0.lock(), Instant::now());
        let needed = character_time(wires.settings) * bytes.len() as u32;
        wires.empty_at = Some(wires.empty_at.unwrap_or(now).max(now) + needed);
        wires.written.extend(bytes.iter().map(|byte| (now, *byte)));
        Poll::Ready(Ok(bytes.len()))
    }

    async fn configure(&self, settings: Settings) -> Result<()> {
        let too_soon = self.unsent()? > 0;
        let mut wires = self.0.lock();
        wires.changed_too_soon |= too_soon;
        wires.settings = settings;
        Ok(())
    }

    fn unsent(&self) -> Result<usize> {
        let wires = self.0.lock();
        let left = wires.empty_at.map(|at| at - Instant::now()).unwrap_or_default();
        let queued = left.div_duration_f64(character_time(wires.settings)).ceil() as usize;
        Ok(if wires.stopped { wires.written.len() } else { queued })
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

pub(super) fn claim(slave: &str, ports: &[&PortConfig], patience: Time) -> Claim {
    Claim {
        ports: ports.iter().copied().cloned().collect(),
        slave: Name::new(slave),
        priority: 0,
        patience,
        on_wait: Box::new(|_| {}),
    }
}

/// A line on a [`Uart`].
pub(super) async fn uart_line() -> (Arc<Uart>, Line, Ports) {
    let (uart, ports) = (Arc::new(Uart::default()), Ports::new(Redactor::default()));
    let config = PortConfig::bare(Device::Sim("1".into()));
    ports.plug_in(&config, uart.clone());
    let line = ports.acquire(claim("TEST", &[&config], Time::Forever)).await.unwrap();
    (uart, line, ports)
}
