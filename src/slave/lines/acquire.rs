//! Acquires a line's port without deadlocking with a slave that wants the same ports.
//!
//! A slave does not wait while it holds lines that it has only opened. It releases them, waits for
//! the busy port, and then opens them again. Lines that it has used are not given up, because
//! another slave would change what the devices are doing. Then it waits, and fails if the wait
//! turns out to be a deadlock.

use std::time::Duration;

use tokio::time::Instant;

use super::{LineId, LineSlot};
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::base::time::{Deadline, Time};
use crate::line::{Claim, Holding, Line};
use crate::slave::Wpi;

/// The longest pause after giving way. It is random, so that two slaves do not keep giving way to
/// each other.
const MAX_BACK_OFF_MILLIS: u64 = 100;

impl Wpi {
    /// Opens a line's port, and waits up to `timeout` for one that is missing or busy.
    pub(super) async fn acquire(&mut self, id: LineId, timeout: Time) -> Result<Line> {
        let (deadline, mut pending, mut left) = (timeout.deadline(), vec![id], timeout);
        loop {
            let next = pending.pop().unwrap_or(id);
            let held: Vec<_> = (self.lines.ids())
                .filter(|other| *other != next && self.lines.slots[other.0].line.is_some())
                .collect();
            let holding = match held.iter().any(|other| self.lines.slots[other.0].is_used) {
                _ if held.is_empty() => Holding::Nothing,
                true => Holding::LinesInUse,
                false => Holding::UnusedLines,
            };
            match self.acquire_one(next, left, holding).await {
                Err(busy)
                    if busy.fault() == Fault::NoPort
                        && holding == Holding::UnusedLines
                        && !deadline.has_passed() =>
                {
                    tracing::info!("releasing the other lines while waiting: {busy}");
                    for other in &held {
                        self.lines.slots[other.0].line().inspect(|line| line.note_unused());
                        self.release_line(*other).await?;
                    }
                    pending.extend(held.into_iter().chain([next]));
                    let pause = Duration::from_millis(fastrand::u64(..MAX_BACK_OFF_MILLIS));
                    self.sleep(pause.into()).await?;
                }
                Err(failure) => return Err(failure),
                Ok(()) => {}
            }
            if let Some(line) = self.lines.slots[id.0].line().filter(|_| pending.is_empty()) {
                return Ok(line.clone());
            }
            if let Deadline::At(end) = deadline {
                left = end.saturating_duration_since(Instant::now()).into();
            }
        }
    }

    async fn acquire_one(&mut self, id: LineId, timeout: Time, holding: Holding) -> Result<()> {
        let slot = &self.lines.slots[id.0];
        if slot.ports.is_empty() {
            return Err(Fault::NoPort.because(
                "this slave has no port: give it one with --port, with `port` in the \
                 configuration, or with Open",
            ));
        }
        let line_settings = slot.line().map(Line::line_settings);
        let claim = Claim { holding, ..self.claim(id, timeout) };
        // The loss of the old line has already been reported.
        let _ = self.release_line(id).await;
        let ports = self.runtime.ports().clone();
        // A reload may have corrected the setting that the slave is stuck on.
        let is_stuck =
            |wpi: &Self| wpi.should_restart() && wpi.slave.activity().block_reason.is_some();
        let acquired = self.wait_unless(is_stuck, ports.acquire(claim)).await;
        self.publish_block_reason(None);
        let line = acquired?.ok_or_else(|| {
            self.slave.stop_for_restart();
            Fault::Aborted.because("stopped")
        })??;
        if let Some(line_settings) = line_settings {
            self.wait(line.restore_settings(line_settings)).await??;
        }
        self.lines.slots[id.0].insert(line);
        // Releasing the line would lose the settings that the script has chosen.
        self.lines.slots[id.0].is_used = line_settings.is_some();
        if id == self.lines.current {
            self.publish_port();
        }
        Ok(())
    }

    /// Returns the slave's open line that has the name or the port `text`, if there is one.
    pub(crate) fn open_line_for(&self, text: &str) -> Option<Line> {
        let port = self.runtime.ports().resolve(text, self.runtime.folder()).ok();
        let has_port = |slot: &&LineSlot| port.as_ref().is_some_and(|it| slot.has_open(&it.name));
        let named = self.lines.find(&Name::new(text)).map(|id| &self.lines.slots[id.0]);
        named.or_else(|| self.lines.slots.iter().find(has_port))?.open_line().cloned()
    }

    /// Opens the port `text` for one command, which must release it. It does not wait for a port
    /// that is missing or busy, and it has its own connection to a server.
    pub(crate) async fn open_temporary_line(&mut self, name: &str, text: &str) -> Result<Line> {
        let (runtime, slave) = (self.runtime.clone(), self.slave.key().clone());
        let port = self.wait(runtime.port_for(&slave, &Name::new(name), text)).await??;
        let claim = Claim {
            priority: self.lines.priority,
            reservation: self.lines.reservation.clone(),
            holding: Holding::LinesInUse,
            own_connection: true,
            ..Claim::new(vec![port], slave, Time::seconds(0))
        };
        self.wait(runtime.ports().acquire(claim)).await?
    }

    /// Returns a claim on a line's ports, which publishes why the slave is waiting.
    fn claim(&self, id: LineId, timeout: Time) -> Claim {
        let (slave, ports) = (self.slave.clone(), self.lines.slots[id.0].ports.to_vec());
        let claim = Claim::new(ports, slave.key().clone(), timeout);
        Claim {
            priority: self.lines.priority,
            reservation: self.lines.reservation.clone(),
            on_wait: Box::new(move |reason| {
                tracing::info!("waiting for a port: {reason}");
                slave.show(|activity| activity.block_reason = Some(reason.to_owned()));
                slave.mailbox().wake();
            }),
            ..claim
        }
    }
}
