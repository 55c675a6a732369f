//! Writes to a port, and setting changes that must wait until the output has been sent.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::sync::OwnedMutexGuard;
use tokio::time::{Instant, sleep_until};

use super::OpenPort;
use crate::base::blocking;
use crate::base::fault::{Fault, Result};
use crate::base::settings::Settings;
use crate::transcript::Kind;

impl OpenPort {
    /// Writes all of `bytes`, with a pause of `pace` between them.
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
        self.without_deadlock(async {
            loop {
                let changed = self.changed.notified();
                tokio::select! {
                    biased;
                    written = poll_fn(|cx| self.poll_write(cx, kind, bytes)) => return written,
                    () = changed => {}
                }
            }
        })
        .await
    }

    /// This may be pending without a waker, until [`Self::changed`] is notified.
    fn poll_write(&self, cx: &mut Context<'_>, kind: Kind, bytes: &[u8]) -> Poll<Result<usize>> {
        let state = &mut *self.state();
        self.check_dcd(state);
        state.check()?;
        if state.carrier.may_have_dropped() {
            return Poll::Pending;
        }
        let written = match state.outbox.as_mut().map(|outbox| outbox.push(bytes)) {
            Some(0) => return Poll::Pending,
            Some(count) => {
                self.changed.notify_waiters();
                Ok(count)
            }
            None => ready!(self.port.poll_write(cx, bytes))
                .inspect(|count| state.wire.add(*count, state.settings.character_time())),
        };
        match &written {
            Ok(count) => {
                let alarm = state.recorder.alarm();
                match &mut state.transfer {
                    Some(counts) if !counts.is_recorded => counts.sent += count,
                    _ => state.recorder.traffic(kind, &bytes[..*count]),
                }
                state.sent += *count as u64;
                state.recorder.log.bytes_out.fetch_add(*count as u64, Ordering::Relaxed);
                if state.recorder.alarm() < alarm {
                    state.wake_reader();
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

    /// Changes the settings once pending output has been sent.
    pub async fn configure(self: &Arc<Self>, settings: Settings) -> Result<()> {
        let write_lock = self.lock_writes().await;
        if self.state().settings == settings {
            return Ok(());
        }
        self.drain().await?;
        let open_port = self.clone();
        blocking::uncancellable(
            async move { (open_port.apply(settings).await, drop(write_lock)).0 },
        )
        .await
    }

    /// Like [`Self::configure`], for callers that cannot await. Later writes still come after the
    /// change.
    pub fn configure_in_background(self: Arc<Self>, settings: Settings) {
        let write_lock = self.writing.clone().try_lock_owned();
        blocking::detach(async move {
            let _write_lock = match write_lock {
                Ok(write_lock) => write_lock,
                Err(_) => self.lock_writes().await,
            };
            if let Err(failure) = self.drain().await {
                self.abandon_output(&mut self.state(), failure.message());
            }
            if let Err(failure) = self.apply(settings).await {
                self.fail(&mut self.state(), Kind::Lost, Fault::Lost.because(failure.message()));
            }
        });
    }

    /// Waits for any write or setting change in progress, and blocks others while the guard is
    /// held.
    pub async fn lock_writes(&self) -> OwnedMutexGuard<Option<Instant>> {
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
