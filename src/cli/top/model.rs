//! The state of the screen: the latest status, the recent traffic, and the user's selection.

use std::collections::HashMap;
use std::time::Instant;

use ratatui::widgets::TableState;

use super::traffic::Traffic;
use crate::base::fault::{Failure, Result};
use crate::control::StatusReply;
use crate::line::PortStatus;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pane {
    Slaves,
    Ports,
}

pub(super) struct Model {
    pub status: StatusReply,
    /// Why the last refresh failed.
    pub error: Option<Failure>,
    /// The traffic of each port, by name.
    pub traffic: HashMap<String, Traffic>,
    pub focus: Pane,
    pub slaves: TableState,
    pub ports: TableState,
    updated_at: Instant,
}

impl Model {
    pub fn new(status: StatusReply, now: Instant) -> Self {
        let first = || TableState::new().with_selected(0);
        let mut model = Self {
            status: status.clone(),
            error: None,
            traffic: HashMap::new(),
            focus: Pane::Slaves,
            slaves: first(),
            ports: first(),
            updated_at: now,
        };
        model.update(Ok(status), now);
        model
    }

    pub fn update(&mut self, reply: Result<StatusReply>, now: Instant) {
        self.error = reply.as_ref().err().cloned();
        let Ok(status) = reply else { return };
        let elapsed = now - std::mem::replace(&mut self.updated_at, now);
        let mut known = std::mem::take(&mut self.traffic);
        for port in &status.ports {
            let mut traffic = known.remove(&port.name).unwrap_or_default();
            traffic.inward.note(port.bytes_in, elapsed);
            traffic.outward.note(port.bytes_out, elapsed);
            self.traffic.insert(port.name.clone(), traffic);
        }
        follow(&mut self.slaves, &self.status.slaves, &status.slaves, |slave| &slave.name);
        follow(&mut self.ports, &self.status.ports, &status.ports, |port| &port.name);
        self.status = status;
    }

    pub fn change_focus(&mut self) {
        self.focus = if self.focus == Pane::Slaves { Pane::Ports } else { Pane::Slaves };
    }

    pub fn move_by(&mut self, rows: isize) {
        let (table, count) = match self.focus {
            Pane::Slaves => (&mut self.slaves, self.status.slaves.len()),
            Pane::Ports => (&mut self.ports, self.status.ports.len()),
        };
        let wanted = table.selected().unwrap_or(0).saturating_add_signed(rows);
        table.select(Some(wanted.min(count.saturating_sub(1))));
    }

    /// Returns every port, starting with the selected one. While the slaves have the focus, that is
    /// the selected slave's port.
    pub fn graphed_ports(&self) -> impl Iterator<Item = &PortStatus> {
        let StatusReply { slaves, ports, .. } = &self.status;
        let slave = self.slaves.selected().filter(|_| self.focus == Pane::Slaves);
        let name = slave.and_then(|index| slaves.get(index)?.port.as_ref());
        let held = ports.iter().position(|port| Some(&port.name) == name);
        ports.iter().cycle().skip(held.or(self.ports.selected()).unwrap_or(0)).take(ports.len())
    }
}

/// Keeps the selection on the same name while other rows come and go.
fn follow<T>(table: &mut TableState, old: &[T], new: &[T], name: fn(&T) -> &String) {
    let index = table.selected().unwrap_or(0);
    let kept = old.get(index).and_then(|was| new.iter().position(|row| name(row) == name(was)));
    table.select(Some(kept.unwrap_or(index.min(new.len().saturating_sub(1)))));
}
