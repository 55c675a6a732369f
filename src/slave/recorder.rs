//! How a slave's calls and files reach the history and the metrics.

use std::time::Duration;

use super::{Notice, Runtime, Slave, Wpi};
use crate::base::fault::Failure;
use crate::store::history::{Event, Record};

/// Records in a slave's name, also after the command that made it has ended.
pub(crate) struct Recorder {
    runtime: Runtime,
    slave: Slave,
    port: Option<String>,
}

impl Recorder {
    /// Tells of something that has just ended.
    pub fn record(&self, event: Event, took: Duration, failure: Option<&Failure>) {
        let failure = failure.map(|failure| self.runtime.masked(failure.clone()));
        let (slave, port) = (self.slave.name(), self.port.as_deref());
        let record = Record::new(event, slave, port, took, failure.as_ref());
        self.runtime.notify(&Notice::Finished(&record));
    }
}

impl Wpi {
    pub(crate) fn recorder(&self) -> Recorder {
        Recorder {
            runtime: self.runtime.clone(),
            slave: self.slave.clone(),
            port: self.port_name(),
        }
    }
}
