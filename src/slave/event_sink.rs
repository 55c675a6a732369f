//! Reports a slave's calls and files to the history and the metrics.

use std::time::Duration;

use super::{Runtime, RuntimeEvent, Slave, Wpi};
use crate::base::fault::Failure;
use crate::store::history::{Event, Record};

/// Reports events in a slave's name. It can outlive the command that created it.
pub(crate) struct EventSink {
    runtime: Runtime,
    slave: Slave,
    port: Option<String>,
}

impl EventSink {
    /// Reports an event that has just ended.
    pub fn record(&self, event: Event, took: Duration, failure: Option<&Failure>) {
        let failure = failure.map(|failure| self.runtime.masked(failure.clone()));
        let (slave, port) = (self.slave.name(), self.port.as_deref());
        let record = Record::new(event, slave, port, took, failure.as_ref());
        self.runtime.notify(&RuntimeEvent::Finished(&record));
    }
}

impl Wpi {
    pub(crate) fn event_sink(&self) -> EventSink {
        EventSink {
            runtime: self.runtime.clone(),
            slave: self.slave.clone(),
            port: self.port_name(),
        }
    }
}
