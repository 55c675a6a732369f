//! One of a slave's lines, whether or not its port is open.

use std::sync::Arc;

use crate::base::name::Name;
use crate::line::{Line, PortConfig};
use crate::transcript::PortLog;
use crate::transport::Device;

pub(crate) struct LineSlot {
    pub name: Name,
    /// The slave takes whichever of these ports is free.
    pub(super) ports: Arc<[PortConfig]>,
    pub(super) line: Option<Line>,
    /// The record of the port that was open last.
    log: Option<Arc<PortLog>>,
    /// The script has closed the port, and has not used it since.
    pub(super) is_closed: bool,
    /// A command has acted on the line since it was opened.
    pub(super) is_used: bool,
}

impl LineSlot {
    pub(super) fn new(name: Name, ports: Arc<[PortConfig]>) -> Self {
        Self { name, ports, line: None, log: None, is_closed: false, is_used: false }
    }

    pub(super) fn insert(&mut self, line: Line) {
        (self.log, self.is_closed, self.is_used) = (Some(line.log()), false, false);
        self.line = Some(line);
    }

    /// Returns the line, even if it has been lost.
    pub fn line(&self) -> Option<&Line> {
        self.line.as_ref()
    }

    /// Returns the line, if it is open.
    pub fn open_line(&self) -> Option<&Line> {
        self.line().filter(|line| !line.is_lost())
    }

    /// Whether the line was open and its device has gone away.
    pub fn has_lost_line(&self) -> bool {
        self.line().is_some_and(Line::is_lost)
    }

    pub(super) fn has_open(&self, port: &Name) -> bool {
        self.open_line().is_some_and(|line| line.config().name == *port)
    }

    pub fn ports(&self) -> &[PortConfig] {
        &self.ports
    }

    /// Returns the port, unless there are several and none has been opened.
    pub fn port(&self) -> Option<&PortConfig> {
        self.line().map(Line::config).or(self.ports.first().filter(|_| self.ports.len() == 1))
    }

    pub fn log(&self) -> Option<&Arc<PortLog>> {
        self.log.as_ref()
    }

    pub fn is_replay(&self) -> bool {
        matches!(self.ports[..], [PortConfig { device: Device::Replay(_), .. }])
    }

    /// Whether there is a port, and the script has not closed it.
    pub(super) fn should_be_open(&self) -> bool {
        !self.ports.is_empty() && !self.is_closed
    }
}
