//! The options for launching a slave.

use std::sync::Arc;

use super::{Deny, Output, Printer, Script, TestCase};
use crate::base::limits::{CALL_DEPTH, SLAVE_BYTES};
use crate::base::time::Time;
use crate::lang::Value;
use crate::line::{Line, PortConfig, ReservationId};

/// The options for [`Runtime::launch`](crate::Runtime::launch).
#[derive(Clone)]
pub struct Launch {
    pub(crate) name: String,
    pub(crate) start: String,
    /// The launching script. Other scripts are looked for in its folder.
    pub(crate) launcher: Option<Arc<Script>>,
    pub(crate) args: Vec<Value>,
    pub(crate) vars: Vec<(String, Value)>,
    /// The slave takes whichever of these ports is free.
    pub(crate) ports: Arc<[PortConfig]>,
    /// A port name or a device, which overrides `ports`.
    pub(crate) port: Option<String>,
    /// One of `ports` that is already open.
    pub(crate) line: Option<Line>,
    pub(crate) port_wait: Time,
    pub(crate) priority: i64,
    /// The reservation whose ports the slave may use.
    pub(crate) reservation: Option<ReservationId>,
    pub(crate) test_case: Option<Arc<TestCase>>,
    pub(crate) stack: usize,
    pub(crate) max_memory: usize,
    pub(crate) deny: Deny,
    pub(crate) output: Output,
    pub(crate) trace: bool,
    /// Whether the launcher reports the slave's ending itself, so that it need not be logged.
    pub(crate) is_reported_by_launcher: bool,
}

impl Launch {
    /// Describes a slave called `name` that starts at `script!label`, has no port, and prints to
    /// the log.
    pub fn new(name: impl Into<String>, start: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            start: start.into(),
            launcher: None,
            args: Vec::new(),
            vars: Vec::new(),
            ports: Arc::default(),
            port: None,
            line: None,
            port_wait: Time::seconds(0),
            priority: 0,
            reservation: None,
            test_case: None,
            stack: CALL_DEPTH,
            max_memory: SLAVE_BYTES,
            deny: Deny::default(),
            output: Output::Log,
            trace: false,
            is_reported_by_launcher: false,
        }
    }

    /// Adds an argument.
    #[must_use]
    pub fn arg(mut self, value: impl Into<Value>) -> Self {
        self.args.push(value.into());
        self
    }

    /// Sets the initial value of a variable.
    #[must_use]
    pub fn var(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.vars.push((name.into(), value.into()));
        self
    }

    /// Sets the slave's port, which is a configured port's name or a device.
    #[must_use]
    pub fn port(mut self, port: impl Into<String>) -> Self {
        self.port = Some(port.into());
        self
    }

    /// Sets how long the slave waits for a port that is missing or busy.
    #[must_use]
    pub fn port_wait(mut self, timeout: Time) -> Self {
        self.port_wait = timeout;
        self
    }

    /// Sets the priority. When several slaves wait for a port, the highest priority gets it first.
    #[must_use]
    pub fn priority(mut self, priority: i64) -> Self {
        self.priority = priority;
        self
    }

    /// Sets how deeply the slave's subroutines may nest.
    #[must_use]
    pub fn stack(mut self, depth: usize) -> Self {
        self.stack = depth;
        self
    }

    /// Sends the slave's output to `stream`.
    #[must_use]
    pub fn output(mut self, stream: impl std::io::Write + Send + 'static) -> Self {
        self.output = Output::Stream(Printer::new(stream));
        self
    }
}
