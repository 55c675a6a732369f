//! The line as a protocol gets it, and how a stop, an abort or a deadline reaches the protocol.

use std::pin::pin;
use std::time::Duration;

use tokio::time::Instant;

use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::INPUT_BYTES;
use crate::base::time::{Deadline, Time};
use crate::line::{Line, character_time};
use crate::slave::Wpi;
use crate::xpr::{Abort, Direction};

/// How long a protocol has to tell its peer that it is giving up.
const GRACE: Time = Time::seconds(2);

/// How long the line may accept nothing, unless the protocol's options say.
pub(super) const STALL: Duration = Duration::from_secs(60);

/// How often a write that is held up looks for the peer's cancellation.
const LOOK_EVERY: Duration = Duration::from_millis(250);

/// A write is known to be getting on each time that this much has been accepted.
const WRITE_BYTES: usize = 16 * 1024;

/// Why a transfer is being given up from this side.
pub(super) struct Interruption {
    pub failure: Failure,
    is_known_to_protocol: bool,
    grace: Deadline,
}

impl Wpi {
    /// Makes `failure`, which the protocol is about to be given, the reason why its transfer ends.
    pub(super) fn interrupt(&mut self, failure: Failure) -> Failure {
        self.note_interruption(failure.clone());
        self.take_abort();
        failure
    }

    fn note_interruption(&mut self, failure: Failure) {
        let Some(transfer) = &mut self.transfers.running else { return };
        if transfer.interruption.is_none() {
            transfer.interruption = Some(Interruption {
                failure,
                is_known_to_protocol: false,
                grace: GRACE.deadline(),
            });
            // On a slow line, the cancellation would otherwise queue behind seconds of data.
            if transfer.direction == Direction::Send {
                transfer.line.discard_unsent();
            }
        }
    }

    fn look_for_interruption(&mut self) -> Option<&mut Interruption> {
        if self.transfers.running.as_ref()?.interruption.is_none() {
            let failure = self.interruption()?;
            self.note_interruption(failure);
        }
        self.transfers.running.as_mut()?.interruption.as_mut()
    }

    pub(super) fn take_abort(&mut self) -> Option<Abort> {
        let is_new = match self.transfers.running {
            Some(_) => {
                !std::mem::replace(&mut self.look_for_interruption()?.is_known_to_protocol, true)
            }
            None => self.interruption().is_some(),
        };
        is_new.then_some(Abort::All)
    }

    /// Waits for `work`. `None` means that it was dropped, so that the protocol can hear of an abort.
    pub(super) async fn wait_in_transfer<T>(
        &mut self,
        work: impl Future<Output = T>,
    ) -> Result<Option<T>> {
        if self.transfers.running.is_none() {
            return self.wait(work).await.map(Some);
        }
        let mut work = pin!(work);
        loop {
            self.serve_immediate();
            let alarm = match self.look_for_interruption() {
                None => self.bounds.limit.at,
                Some(new) if !new.is_known_to_protocol && !new.grace.has_passed() => {
                    return Ok(None);
                }
                Some(known) if !known.grace.has_passed() => known.grace,
                Some(overdue) => return Err(overdue.failure.clone()),
            };
            tokio::select! {
                biased;
                outcome = &mut work => return Ok(Some(outcome)),
                () = self.slave.mailbox().rung() => {}
                () = alarm.passed() => {}
            }
        }
    }

    /// Waits for `work`, and fails at once if the transfer is interrupted.
    pub(super) async fn wait_or_fail<T>(&mut self, work: impl Future<Output = T>) -> Result<T> {
        let outcome = self.wait_in_transfer(work).await?;
        outcome.ok_or_else(|| self.interrupt(Fault::Aborted.because("the transfer was aborted")))
    }

    /// A transfer keeps to the line that it began on, even once that is lost.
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
        for piece in buffer.chunks_mut(INPUT_BYTES / 2) {
            let count = match self.wait_in_transfer(line.read(piece, deadline)).await? {
                Some(Err(failure)) if filled == 0 => return Err(failure),
                Some(Ok(count)) => count,
                _ => 0,
            };
            filled += count;
            if count < piece.len() {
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

/// A peer that has cancelled may never read again. Then the rest is dropped as if the line had lost
/// it, and the protocol goes on to find the cancellation for itself.
async fn write(
    line: &Line,
    bytes: &[u8],
    stall: Duration,
    cancellation: Option<&[u8]>,
) -> Result<()> {
    for piece in bytes.chunks(WRITE_BYTES) {
        let (mut sent, started) = (pin!(line.send(piece)), Instant::now());
        loop {
            if let Some(outcome) = Time::For(LOOK_EVERY).deadline().bound(&mut sent).await {
                break outcome?;
            }
            if let Some(cancellation) = cancellation
                && has_come(line, cancellation).await
            {
                line.discard_unsent();
                return Ok(());
            }
            // A driver may take nothing more until it has sent as much again.
            let needed = character_time(line.settings()) * 2 * WRITE_BYTES as u32;
            if started.elapsed() > stall.saturating_add(needed) {
                line.discard_unsent();
                let message = "the line has stopped taking data (is the peer gone, or flow control holding it?)";
                return Err(Fault::Timeout.because(message));
            }
        }
    }
    Ok(())
}

async fn has_come(line: &Line, bytes: &[u8]) -> bool {
    let find = |input: &[u8]| memchr::memmem::find(input, bytes).map(|_| (0, ()));
    matches!(line.read_with(Time::seconds(0).deadline(), find).await, Ok(Some(())))
}
