//! What the screen knows: the latest status, the traffic before it, and what the user has chosen.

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

pub(super) struct Board {
    pub status: StatusReply,
    /// Why the status is no longer fresh.
    pub silence: Option<Failure>,
    /// By the port's name.
    pub traffic: HashMap<String, Traffic>,
    pub focus: Pane,
    pub slaves: TableState,
    pub ports: TableState,
    heard_at: Instant,
}

impl Board {
    pub fn new(status: StatusReply, now: Instant) -> Self {
        let first = || TableState::new().with_selected(0);
        let mut board = Self {
            status: status.clone(),
            silence: None,
            traffic: HashMap::new(),
            focus: Pane::Slaves,
            slaves: first(),
            ports: first(),
            heard_at: now,
        };
        board.update(Ok(status), now);
        board
    }

    pub fn update(&mut self, reply: Result<StatusReply>, now: Instant) {
        self.silence = reply.as_ref().err().cloned();
        let Ok(status) = reply else { return };
        let elapsed = now - std::mem::replace(&mut self.heard_at, now);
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

    /// Every port, from the chosen one on. While slaves have the focus, that is the chosen slave's.
    pub fn graphed_ports(&self) -> impl Iterator<Item = &PortStatus> {
        let StatusReply { slaves, ports, .. } = &self.status;
        let slave = self.slaves.selected().filter(|_| self.focus == Pane::Slaves);
        let name = slave.and_then(|index| slaves.get(index)?.port.as_ref());
        let held = ports.iter().position(|port| Some(&port.name) == name);
        ports.iter().cycle().skip(held.or(self.ports.selected()).unwrap_or(0)).take(ports.len())
    }
}

/// Keeps the choice on the same name while others come and go.
fn follow<T>(table: &mut TableState, old: &[T], new: &[T], name: fn(&T) -> &String) {
    let index = table.selected().unwrap_or(0);
    let kept = old.get(index).and_then(|was| new.iter().position(|row| name(row) == name(was)));
    table.select(Some(kept.unwrap_or(index.min(new.len().saturating_sub(1)))));
}
