//! A protocol's access to the line, and how it learns of a stop, an abort or a deadline.

use std::ops::ControlFlow::{Break, Continue};
use std::pin::pin;
use std::time::Duration;

use tokio::time::Instant;

use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::INPUT_BYTES;
use crate::base::time::Time;
use crate::line::Line;
use crate::slave::Wpi;
use crate::transfer::{Interruption, STALL};
use crate::xpr::Abort;

/// How often a blocked write checks whether the peer has cancelled.
const CANCEL_POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Writes are split into chunks of this size, so that progress can be detected.
const WRITE_BYTES: usize = 16 * 1024;

impl Wpi {
    /// Records `failure` as the reason why the transfer ends, and returns it for the protocol.
    pub(super) fn interrupt(&mut self, failure: Failure) -> Failure {
        if let Some(session) = &mut self.transfers.running {
            session.interrupt(failure.clone());
        }
        self.take_transfer_abort();
        failure
    }

    fn poll_interruption(&mut self) -> Option<&mut Interruption> {
        if self.transfers.running.as_ref()?.interruption.is_none() {
            let failure = self.interruption()?;
            self.transfers.running.as_mut()?.interrupt(failure);
        }
        self.transfers.running.as_mut()?.interruption.as_mut()
    }

    pub(super) fn take_transfer_abort(&mut self) -> Option<Abort> {
        let is_new = match self.transfers.running {
            Some(_) => {
                !std::mem::replace(&mut self.poll_interruption()?.is_known_to_protocol, true)
            }
            None => self.interruption().is_some(),
        };
        is_new.then_some(Abort::All)
    }

    /// Waits for `work`. Returns `None` if it was dropped so that the protocol can notice an abort.
    pub(super) async fn wait_in_transfer<T>(
        &mut self,
        work: impl Future<Output = T>,
    ) -> Result<Option<T>> {
        if self.transfers.running.is_none() {
            return self.wait(work).await.map(Some);
        }
        let check = |wpi: &mut Self| {
            wpi.serve_immediate();
            match wpi.poll_interruption() {
                None => Continue(wpi.vm.interrupts.limit.at),
                Some(overdue) if overdue.grace.has_passed() => Break(Err(overdue.failure.clone())),
                Some(known) if known.is_known_to_protocol => Continue(known.grace),
                Some(_) => Break(Ok(None)),
            }
        };
        match self.wait_loop(pin!(work), check).await {
            Continue(outcome) => Ok(Some(outcome)),
            Break(stopped) => stopped,
        }
    }

    /// Waits for `work`, and fails immediately if the transfer is interrupted.
    pub(super) async fn wait_or_fail<T>(&mut self, work: impl Future<Output = T>) -> Result<T> {
        let outcome = self.wait_in_transfer(work).await?;
        outcome.ok_or_else(|| self.interrupt(Fault::Aborted.because("the transfer was aborted")))
    }

    /// Returns the line for a callback. A transfer keeps its original line, even if that has been
    /// lost.
    pub(super) async fn host_line(&mut self) -> Result<Line> {
        match &self.transfers.running {
            Some(transfer) => Ok(transfer.line.clone()),
            None => self.line().await,
        }
    }

    pub(super) async fn read_line_bytes(
        &mut self,
        buffer: &mut [u8],
        timeout: Duration,
    ) -> Result<usize> {
        let (line, deadline) = (self.host_line().await?, Time::from(timeout).deadline());
        let mut filled = 0;
        for chunk in buffer.chunks_mut(INPUT_BYTES / 2) {
            let count = match self.wait_in_transfer(line.read(chunk, deadline)).await? {
                Some(Err(failure)) if filled == 0 => return Err(failure),
                Some(Ok(count)) => count,
                _ => 0,
            };
            filled += count;
            if count < chunk.len() {
                break;
            }
        }
        Ok(filled)
    }

    pub(super) async fn write_line_bytes(&mut self, bytes: &[u8]) -> Result<()> {
        let line = self.host_line().await?;
        let running = self.transfers.running.as_ref();
        let (setup, stall) =
            (running.map(|it| it.setup.clone()), running.map_or(STALL, |it| it.stall));
        let cancellation = setup.as_ref().and_then(|setup| setup.flags.cancellation.as_deref());
        self.wait_or_fail(write(&line, bytes, stall, cancellation)).await?
    }
}

/// Sends `bytes`, and fails if the line stalls.
///
/// A peer that has cancelled may never read again. In that case the rest is dropped as if the line
/// had lost it, and the protocol finds the cancellation on its next read.
async fn write(
    line: &Line,
    bytes: &[u8],
    stall: Duration,
    cancellation: Option<&[u8]>,
) -> Result<()> {
    for chunk in bytes.chunks(WRITE_BYTES) {
        let (mut sent, started) = (pin!(line.send(chunk)), Instant::now());
        loop {
            if let Some(outcome) =
                Time::For(CANCEL_POLL_INTERVAL).deadline().timeout(&mut sent).await
            {
                break outcome?;
            }
            if let Some(cancellation) = cancellation
                && has_arrived(line, cancellation).await
            {
                line.discard_unsent();
                return Ok(());
            }
            // A driver may accept nothing more until it has sent as much again.
            let needed = line.settings().character_time() * 2 * WRITE_BYTES as u32;
            if started.elapsed() > stall.saturating_add(needed) {
                line.discard_unsent();
                let message = "the line has stopped taking data: the peer may have gone, or flow control is holding it";
                return Err(Fault::Timeout.because(message));
            }
        }
    }
    Ok(())
}

async fn has_arrived(line: &Line, bytes: &[u8]) -> bool {
    let find = |input: &[u8]| memchr::memmem::find(input, bytes).map(|_| (0, ()));
    matches!(line.read_with(Time::seconds(0).deadline(), find).await, Ok(Some(())))
}
