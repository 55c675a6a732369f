//! A slave's lines, and which of them its commands act on. Each port is opened on first use.

mod acquire;
mod power;
mod router;
mod slot;

pub(crate) use router::{PortRouter, Routing};
pub(crate) use slot::LineSlot;

use super::{Launch, Wpi};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::{Name, did_you_mean};
use crate::base::time::Time;
use crate::lang::Builtin;
use crate::line::{Line, PortConfig, ReservationId};

/// The name of the line that a slave starts with.
pub(crate) const MAIN_LINE: &str = "main";
const MAX_LINES: usize = 64;

/// A line's position among its slave's lines, which never changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct LineId(usize);

pub(crate) struct Lines {
    /// This is never empty, and starts with the main line.
    slots: Vec<LineSlot>,
    current: LineId,
    /// How long to wait for a port that is missing or busy.
    pub(super) port_wait: Time,
    priority: i64,
    pub(super) reservation: Option<ReservationId>,
    /// The first difference from a replayed transcript. It fails the slave even if it was caught.
    pub(super) replay_difference: Option<Failure>,
}

impl Lines {
    /// Takes the ports, and what governs the wait for them, from `launch`.
    pub(super) fn of(launch: &mut Launch) -> Self {
        let mut main = LineSlot::new(Name::new(MAIN_LINE), std::mem::take(&mut launch.ports));
        launch.line.take().into_iter().for_each(|line| main.insert(line));
        Self {
            slots: vec![main],
            current: LineId::default(),
            port_wait: launch.port_wait,
            priority: launch.priority,
            reservation: launch.reservation.take(),
            replay_difference: None,
        }
    }

    /// Returns the line that commands act on.
    pub fn current(&self) -> &LineSlot {
        &self.slots[self.current.0]
    }

    fn current_mut(&mut self) -> &mut LineSlot {
        &mut self.slots[self.current.0]
    }

    pub fn current_id(&self) -> LineId {
        self.current
    }

    pub fn all(&self) -> &[LineSlot] {
        &self.slots
    }

    fn ids(&self) -> impl Iterator<Item = LineId> + use<> {
        (0..self.slots.len()).map(LineId)
    }

    fn find(&self, name: &Name) -> Option<LineId> {
        self.slots.iter().position(|slot| slot.name == *name).map(LineId)
    }

    fn find_or_add(&mut self, name: &Name) -> Result<LineId> {
        if let Some(known) = self.find(name) {
            return Ok(known);
        }
        if self.slots.len() >= MAX_LINES {
            return Err(
                Fault::Script.because(format!("a slave may have at most {MAX_LINES} lines"))
            );
        }
        self.slots.push(LineSlot::new(name.clone(), [].into()));
        Ok(LineId(self.slots.len() - 1))
    }

    /// Takes a line that is about to be released.
    fn take_line(&mut self, id: LineId) -> Option<Line> {
        let line = self.slots[id.0].line.take()?;
        self.replay_difference = self.replay_difference.take().or_else(|| line.replay_difference());
        Some(line)
    }
}

impl Wpi {
    /// Returns the current line, and opens its port first if that is closed or was lost.
    pub(crate) async fn line(&mut self) -> Result<Line> {
        // What cancels a transfer is meant for its peer, and not for a program that starts afresh.
        let keeps_lost_line = self.vm.interrupts.cleaning_up && self.transfers.is_busy();
        let line = match self.lines.current().line().filter(|it| keeps_lost_line || !it.is_lost()) {
            Some(line) => line.clone(),
            None => Box::pin(self.acquire(self.lines.current, self.lines.port_wait)).await?,
        };
        self.lines.current_mut().is_used = true;
        Ok(line)
    }

    /// Sets the reason that `wpl status` gives for why the slave has no port.
    pub(crate) fn publish_block_reason(&self, block_reason: Option<String>) {
        self.slave.show(|activity| activity.block_reason = block_reason);
    }

    /// Returns the line that an idle slave listens to, or `None` if it has no port or has closed
    /// it.
    pub(crate) async fn line_to_watch(&mut self) -> Result<Option<Line>> {
        if self.lines.current().should_be_open() { self.line().await.map(Some) } else { Ok(None) }
    }

    pub(crate) fn port_name(&self) -> Option<String> {
        let name = self.builtin(Builtin::Port)?.to_string_lossy();
        (!name.is_empty()).then_some(name)
    }

    /// Opens `text`, a port's name or a device, as the line `name`, or else as the current line.
    pub(crate) async fn open_port(&mut self, text: &str, name: Option<Name>) -> Result<()> {
        let line_name = name.clone().unwrap_or_else(|| self.lines.current().name.clone());
        let (runtime, slave) = (self.runtime.clone(), self.slave.key().clone());
        let port = self.wait(runtime.port_for(&slave, &line_name, text)).await??;
        let is_other = |slot: &&LineSlot| slot.name != line_name && slot.has_open(&port.name);
        if let Some(other) = self.lines.slots.iter().find(is_other) {
            let (port, line) = (&port.name, &other.name);
            return Err(
                Fault::Script.because(format!("{port} is already open, as the line {line}"))
            );
        }
        let id = self.lines.find_or_add(&line_name)?;
        if !self.lines.slots[id.0].has_open(&port.name) {
            self.close_line(id).await?;
            let slot = &mut self.lines.slots[id.0];
            // The line's own port keeps the settings and the transcript that it was given.
            if slot.port().is_none_or(|own| own.name != port.name) {
                slot.ports = [port].into();
            }
            self.publish_port();
        }
        // With the main line open too, a script that opens its lines first has them all.
        let has_main = name.is_some() && self.lines.slots[0].should_be_open();
        for id in has_main.then(LineId::default).into_iter().chain([id]) {
            if self.lines.slots[id.0].open_line().is_none() {
                Box::pin(self.acquire(id, self.lines.port_wait)).await?;
            }
        }
        Ok(())
    }

    /// Makes commands act on the line `name` until the current scope ends.
    pub(crate) fn use_line(&mut self, name: &str) -> Result<()> {
        let id = self.lines.find(&Name::new(name)).ok_or_else(|| {
            let hint = did_you_mean(name, self.lines.slots.iter().map(|slot| &slot.name));
            let name = quoted(name);
            Fault::Script.because(format!(
                "no line is called {name}{hint}: open one with `Open PORT as=NAME`"
            ))
        })?;
        let outer = self.lines.current;
        self.on_scope_end(move |wpi| {
            wpi.switch_to(outer);
            Box::pin(async { Ok(()) })
        })?;
        self.switch_to(id);
        Ok(())
    }

    fn switch_to(&mut self, id: LineId) {
        self.lines.current = id;
        self.publish_port();
    }

    /// Releases the current line's port once its output has been sent. The next use opens it again.
    pub(crate) async fn close_port(&mut self) -> Result<()> {
        self.close_line(self.lines.current).await
    }

    async fn close_line(&mut self, id: LineId) -> Result<()> {
        self.lines.slots[id.0].is_closed = true;
        let Some(line) = self.lines.take_line(id).filter(|line| !line.is_lost()) else {
            return Ok(());
        };
        let (ports, name) = (self.runtime.ports().clone(), line.config().name.clone());
        self.wait(line.release()).await??;
        self.wait(ports.close_lingering(Some(&name))).await
    }

    async fn release_line(&mut self, id: LineId) -> Result<()> {
        let Some(line) = self.lines.take_line(id) else { return Ok(()) };
        let was_lost = line.is_lost();
        let released = self.wait_uninterruptibly(line.release()).await;
        if was_lost { Ok(()) } else { released }
    }

    /// Releases every line, and returns the first error.
    pub(super) async fn release_lines(&mut self) -> Result<()> {
        let mut outcome = Ok(());
        for id in self.lines.ids() {
            outcome = outcome.and(self.release_line(id).await);
        }
        outcome
    }

    /// Shows the current line's port in `PORT`, `BAUD` and the status.
    pub(super) fn publish_port(&mut self) {
        let slot = self.lines.current();
        let port = slot.port().map(|port: &PortConfig| (port.name.clone(), port.settings.baud));
        let baud = slot.open_line().map(Line::baud).or(port.as_ref().map(|(_, baud)| *baud));
        let name = port.map(|(name, _)| name);
        self.set_builtin(Builtin::Port, name.as_ref().map_or("", Name::as_str));
        self.set_builtin(Builtin::Baud, baud.unwrap_or(0));
        self.slave.show(|activity| activity.port = name);
    }
}
