//! Writes to a port, and the changes that must wait until what was written has left.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::sync::OwnedMutexGuard;
use tokio::time::{Instant, sleep, sleep_until};

use super::Link;
use crate::base::fault::{Fault, Result};
use crate::base::settings::Settings;
use crate::line::record::Kind;
use crate::line::{blocking, character_time};

/// Output is stuck if none of it leaves in this time, plus that of [`DRIVER_BURST`] characters.
const STALL: Duration = Duration::from_secs(3);
/// A driver's queue shrinks in steps of up to this many bytes.
const DRIVER_BURST: u32 = 512;

impl Link {
    /// Writes all of `bytes`, with `pace` between them.
    pub async fn write(&self, kind: Kind, mut bytes: &[u8], pace: Duration) -> Result<()> {
        while !bytes.is_empty() {
            let mut last_paced = self.writing.lock().await;
            let count = if pace.is_zero() {
                self.write_some(kind, bytes).await?
            } else {
                if let Some(last) = *last_paced {
                    sleep_until(last + pace).await;
                }
                let count = self.write_some(kind, &bytes[..1]).await?;
                *last_paced = Some(Instant::now());
                count
            };
            bytes = &bytes[count..];
        }
        Ok(())
    }

    async fn write_some(&self, kind: Kind, bytes: &[u8]) -> Result<usize> {
        loop {
            let changed = self.changed.notified();
            tokio::select! {
                biased;
                written = poll_fn(|cx| self.poll_write(cx, kind, bytes)) => return written,
                () = changed => {}
            }
        }
    }

    fn poll_write(&self, cx: &mut Context<'_>, kind: Kind, bytes: &[u8]) -> Poll<Result<usize>> {
        let state = &mut *self.state();
        if state.carrier.watches_dcd() {
            self.check_carrier(state);
        }
        state.check()?;
        if state.carrier.is_in_doubt() {
            return Poll::Pending;
        }
        let written = ready!(self.port.poll_write(cx, bytes));
        match &written {
            Ok(count) => {
                let alarm = state.recorder.alarm();
                match &mut state.transfer {
                    Some(tally) => tally.sent += count,
                    None => state.recorder.traffic(kind, &bytes[..*count]),
                }
                state.sent += *count as u64;
                state.recorder.record.bytes_out.fetch_add(*count as u64, Ordering::Relaxed);
                if state.recorder.alarm() < alarm {
                    state.wake_pump();
                }
            }
            Err(failure) if failure.fault() == Fault::Lost => {
                self.catch_up(state);
                self.fail(state, Kind::Lost, failure.clone());
            }
            Err(_) => {}
        }
        Poll::Ready(written)
    }

    /// Waits until what was written has left. Fails if it stops leaving.
    ///
    /// The kernel's own wait cannot be given up, so this polls.
    pub async fn drain(&self) -> Result<()> {
        let character = character_time(self.state().settings);
        let patience = STALL + character * DRIVER_BURST;
        let (mut least, mut moved_at) = (usize::MAX, Instant::now());
        while let unsent @ 1.. = self.port.unsent()? {
            if unsent < least {
                (least, moved_at) = (unsent, Instant::now());
            } else if moved_at.elapsed() > patience {
                return Err(Fault::Timeout.because(format!(
                    "{unsent} bytes cannot leave the port (is flow control holding them?)"
                )));
            }
            let needed = character * unsent.min(DRIVER_BURST as usize) as u32;
            sleep(needed.clamp(Duration::from_millis(1), Duration::from_millis(50))).await;
        }
        Ok(())
    }

    /// Leaves no output pending: what cannot leave is dropped, and that is a failure.
    pub async fn settle(&self) -> Result<()> {
        // A typist who is held up by flow control is not waited for.
        let _turn = tokio::time::timeout(STALL, self.writing.lock()).await;
        let is_over = self.state().check().is_err();
        let drained = if is_over { Ok(()) } else { self.drain().await };
        if drained.is_err() || (is_over && self.port.unsent().is_ok_and(|unsent| unsent > 0)) {
            self.port.discard_unsent();
        }
        drained
    }

    /// Changes the settings once pending output has left.
    pub async fn configure(self: &Arc<Self>, settings: Settings) -> Result<()> {
        let turn = self.turn_to_write().await;
        if self.state().settings == settings {
            return Ok(());
        }
        self.drain().await?;
        let link = self.clone();
        blocking::to_the_end(async move { (link.apply(settings).await, drop(turn)).0 }).await
    }

    /// The same from where nothing can wait. Later writes still come after it.
    pub fn configure_soon(self: Arc<Self>, settings: Settings) {
        let turn = self.writing.clone().try_lock_owned();
        blocking::detach(async move {
            let _turn = match turn {
                Ok(turn) => turn,
                Err(_) => self.turn_to_write().await,
            };
            if self.drain().await.is_err() {
                self.port.discard_unsent();
            }
            if let Err(failure) = self.apply(settings).await {
                self.fail(&mut self.state(), Kind::Lost, Fault::Lost.because(failure.message()));
            }
        });
    }

    /// Waits for any write or change that is under way, and keeps others out while it is held.
    pub async fn turn_to_write(&self) -> OwnedMutexGuard<Option<Instant>> {
        self.writing.clone().lock_owned().await
    }

    async fn apply(&self, settings: Settings) -> Result<()> {
        self.port.configure(settings).await?;
        let Settings { baud, format, flow } = settings;
        let mut state = self.state();
        state.settings = settings;
        state.recorder.note(Kind::Note, &format!("set to {baud} {format}, flow {flow}"));
        Ok(())
    }
}
