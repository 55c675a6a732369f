//! Waits for output to leave a port, and discards it when it cannot.

use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};

use super::{OpenPort, State};
use crate::base::fault::Result;
use crate::base::settings::Settings;
use crate::transport::output_stalled;

/// Output has stalled if none of it leaves within this time plus that of one step.
const STALL: Duration = Duration::from_secs(3);
/// A driver's output buffer drains in steps of up to this many bytes.
const STEP_BYTES: usize = 512;
/// The time that a character takes at 300 baud. A USB modem's line may be that slow, whatever the
/// port's rate.
const SLOWEST_CHARACTER: Duration = Duration::from_micros(33_333);

/// An estimate of when the output will have been sent, for the buffers that cannot be asked.
pub(super) struct WireEstimate {
    /// When the wire is free, if it has carried all output at the port's rate.
    free_at: Instant,
    /// When the device last had output that it could count, or `None` if it may still have some.
    flushed_at: Option<Instant>,
}

impl WireEstimate {
    pub fn new() -> Self {
        Self { free_at: Instant::now(), flushed_at: Some(Instant::now()) }
    }

    pub fn add(&mut self, count: usize, character: Duration) {
        self.free_at = self.free_at.max(Instant::now()) + character * count as u32;
        self.flushed_at = None;
    }
}

impl State {
    /// Returns the number of bytes that have not been handed to the driver yet.
    pub(super) fn queued_output(&self) -> usize {
        self.outbox.as_ref().map_or(0, |outbox| outbox.len())
    }
}

impl OpenPort {
    /// Waits until all output has left the port. It fails if the output stalls.
    pub async fn drain(&self) -> Result<()> {
        self.without_deadlock(async {
            self.await_none_left(|| Ok(self.state().queued_output() + self.port.unsent()?)).await?;
            self.drain_device().await
        })
        .await
    }

    /// Waits until the output that the driver has been given has left the device.
    pub(super) async fn drain_device(&self) -> Result<()> {
        if self.state().wire.flushed_at.is_none() {
            let expected_at = self.state().wire.free_at;
            self.await_none_left(|| self.port.unsent()).await?;
            self.port.flush().await?;
            let wire = &mut self.state().wire;
            // Output that was added meanwhile needs a flush of its own.
            wire.flushed_at = (wire.free_at == expected_at).then(Instant::now);
        }
        let sent_at = self.sent_at(&self.state());
        if sent_at > Instant::now() {
            sleep_until(sent_at).await;
        }
        let wire = &mut self.state().wire;
        if wire.flushed_at.is_some() {
            wire.free_at = wire.free_at.min(sent_at);
        }
        Ok(())
    }

    /// Returns when the device should have sent what it holds out of sight.
    ///
    /// The device may be faster than its rate says, so the estimate is limited by what it can hold.
    pub(super) fn sent_at(&self, state: &State) -> Instant {
        let WireEstimate { free_at, flushed_at } = state.wire;
        let capacity = u32::try_from(self.port.hidden_capacity()).unwrap_or(u32::MAX);
        let since = flushed_at.unwrap_or_else(Instant::now);
        since
            .checked_add(state.settings.character_time() * capacity)
            .map_or(free_at, |full| full.min(free_at))
    }

    /// Polls `unsent` until it is 0. The kernel's own wait for that cannot be cancelled.
    async fn await_none_left(&self, unsent: impl Fn() -> Result<usize>) -> Result<()> {
        let (mut last, mut moved_at) = (0, Instant::now());
        while let count @ 1.. = unsent()? {
            if count != last {
                (last, moved_at) = (count, self.sent_at(&self.state()).max(Instant::now()));
            } else if moved_at.elapsed() > stall_time(&self.state(), count) {
                return Err(output_stalled(count));
            }
            let needed = self.state().settings.character_time() * count.min(STEP_BYTES) as u32;
            sleep((needed / 4).clamp(Duration::from_millis(1), Duration::from_millis(20))).await;
        }
        Ok(())
    }

    /// Drains the output. If it stalls, the rest is discarded and that is an error.
    pub async fn drain_or_discard(&self) -> Result<()> {
        // Do not wait forever for an attached user whose typing is held by flow control.
        let _write_lock = tokio::time::timeout(STALL, self.writing.lock()).await;
        // The end of the call or of the port has dealt with the output already.
        if self.state().check().is_err() {
            return Ok(());
        }
        self.drain().await.inspect_err(|_| self.discard_output(&mut self.state()))
    }

    /// Discards the output that has not left the port, as far as the device allows.
    pub fn discard_output(&self, state: &mut State) {
        state.outbox.iter_mut().for_each(|outbox| outbox.clear());
        self.port.discard_unsent();
        self.changed.notify_waiters();
    }

    /// Like [`Self::discard_output`], but logs the loss, for callers that do not fail because of
    /// it.
    pub fn abandon_output(&self, state: &mut State, why: &str) {
        let count = state.queued_output() + self.port.unsent().unwrap_or(0);
        if count > 0 {
            tracing::warn!(
                "{}: about {count} bytes of output were not sent: {why}",
                state.recorder.log.port
            );
            self.discard_output(state);
        }
    }
}

/// Returns how long `unsent` bytes may show no progress.
fn stall_time(state: &State, unsent: usize) -> Duration {
    let step_at = |baud: u32| {
        let settings = Settings { baud: baud.min(state.settings.baud), ..state.settings };
        settings.character_time() * STEP_BYTES as u32
    };
    STALL
        + match state.carrier.baud() {
            Some(baud) => step_at(baud),
            None => step_at(u32::MAX).max(SLOWEST_CHARACTER * unsent.min(STEP_BYTES / 2) as u32),
        }
}
