//! A serial adapter and its driver, with the habits that real ones have.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::io::ReadBuf;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::base::fault::{Fault, Result};
use crate::base::settings::Settings;
use crate::transport::{InputSignal, OutputSignal, Port, output_stalled};

/// The size of a driver's output buffer.
const DRIVER_BYTES: usize = 4096;
const CHIP_BYTES: usize = 640;
const STEP_BYTES: usize = 256;

/// How a driver departs from an ideal UART.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Habit {
    None,
    /// Output cannot be discarded, as on every ttyUSB.
    KeepsOutput,
    /// The chip holds bytes that the driver neither counts nor waits for.
    HidesOutput,
    /// The count of unsent bytes falls in large steps, as with cdc-acm.
    DrainsInSteps,
    /// Reading the control signals is a slow USB transfer.
    SlowSignals,
    /// Two of three reads of the control signals fail.
    FailingSignals,
    DcdAlwaysHigh,
    /// Data moves at USB speed whatever the rate, as with the `option` driver.
    IgnoresRate,
}

impl Habit {
    #[cfg(test)]
    pub const ALL: [Self; 8] = [
        Self::None,
        Self::KeepsOutput,
        Self::HidesOutput,
        Self::DrainsInSteps,
        Self::SlowSignals,
        Self::FailingSignals,
        Self::DcdAlwaysHigh,
        Self::IgnoresRate,
    ];
}

/// Passes output on to a device at the port's rate.
pub(crate) struct Adapter {
    habit: Habit,
    device: Arc<dyn Port>,
    shared: Arc<Shared>,
    _transmitter: DropGuard,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    has_output: Notify,
}

#[derive(Default)]
struct State {
    output: VecDeque<u8>,
    writer: Option<Waker>,
    settings: Settings,
    signal_reads: usize,
    /// DCD as it was last read, for a driver that must ask its chip.
    last_dcd: Option<bool>,
}

impl Adapter {
    pub fn new(habit: Habit, device: Arc<dyn Port>) -> Arc<Self> {
        let (shared, stop) = (Arc::new(Shared::default()), CancellationToken::new());
        let transmitter = transmit(habit, shared.clone(), device.clone());
        tokio::spawn(stop.clone().run_until_cancelled_owned(transmitter));
        Arc::new(Self { habit, device, shared, _transmitter: stop.drop_guard() })
    }
}

async fn transmit(habit: Habit, shared: Arc<Shared>, device: Arc<dyn Port>) {
    let mut due = Instant::now();
    loop {
        if shared.state.lock().output.is_empty() {
            shared.has_output.notified().await;
            due = Instant::now();
            continue;
        }
        if habit != Habit::IgnoresRate {
            due += shared.state.lock().settings.character_time();
        }
        if due > Instant::now() {
            sleep_until(due).await;
        }
        let sent = poll_fn(|cx| {
            let mut state = shared.state.lock();
            let Some(&byte) = state.output.front() else { return Poll::Ready(Ok(0)) };
            let written = device.poll_write(cx, &[byte]);
            if written.is_ready() {
                state.output.pop_front();
                state.writer.take().into_iter().for_each(Waker::wake);
            }
            written
        });
        let began = Instant::now();
        if sent.await.is_err() {
            return;
        }
        // Flow control may have held the byte.
        due += began.elapsed();
    }
}

#[async_trait]
impl Port for Adapter {
    fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        self.device.poll_read(cx, buffer)
    }

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        let mut state = self.shared.state.lock();
        let count = bytes.len().min(DRIVER_BYTES - state.output.len());
        if count == 0 {
            state.writer = Some(cx.waker().clone());
            return Poll::Pending;
        }
        state.output.extend(&bytes[..count]);
        self.shared.has_output.notify_one();
        Poll::Ready(Ok(count))
    }

    async fn configure(&self, settings: Settings) -> Result<()> {
        self.shared.state.lock().settings = settings;
        self.device.configure(settings).await
    }

    fn unsent(&self) -> Result<usize> {
        let count = self.shared.state.lock().output.len();
        Ok(match self.habit {
            Habit::HidesOutput => count.saturating_sub(CHIP_BYTES),
            Habit::DrainsInSteps if count > 0 => count.next_multiple_of(STEP_BYTES),
            _ => count,
        })
    }

    /// Like `tcdrain` on a chip that cannot be asked, this notices only output that is held.
    async fn flush(&self) -> Result<()> {
        let count = || self.shared.state.lock().output.len();
        let (before, character) = (count(), self.shared.state.lock().settings.character_time());
        let limit = Instant::now() + Duration::from_secs(10);
        while before > 0 && count() == before {
            if Instant::now() > limit {
                return Err(output_stalled(before));
            }
            sleep(character).await;
        }
        Ok(())
    }

    fn hidden_capacity(&self) -> usize {
        if self.habit == Habit::IgnoresRate { 64 } else { DRIVER_BYTES }
    }

    fn discard_unsent(&self) {
        if self.habit == Habit::None {
            self.shared.state.lock().output.clear();
        }
    }

    fn has_backpressure(&self) -> bool {
        self.device.has_backpressure()
    }

    async fn set_signal(&self, signal: OutputSignal, on: bool) -> Result<()> {
        self.device.set_signal(signal, on).await
    }

    async fn refresh_signals(&self) -> Result<()> {
        if self.habit == Habit::SlowSignals {
            sleep(Duration::from_millis(30)).await;
        }
        let mut state = self.shared.state.lock();
        state.signal_reads += 1;
        if self.habit == Habit::FailingSignals && state.signal_reads % 3 != 1 {
            return Err(Fault::Failed.because("the control transfer timed out"));
        }
        state.last_dcd = self.device.signal(InputSignal::Cd)?;
        Ok(())
    }

    fn signal(&self, signal: InputSignal) -> Result<Option<bool>> {
        match signal {
            InputSignal::Cd if self.habit == Habit::DcdAlwaysHigh => Ok(Some(true)),
            InputSignal::Cd => Ok(self.shared.state.lock().last_dcd),
            _ => self.device.signal(signal),
        }
    }

    async fn close(&self) -> Result<()> {
        self.device.close().await
    }
}
