//! The description of a slave that is to be launched.

use std::sync::Arc;

use super::{Deny, Output, Printer, Script};
use crate::base::limits::{CALL_DEPTH, SLAVE_BYTES};
use crate::base::time::Time;
use crate::lang::Value;
use crate::line::{Line, PortConfig};

/// What [`Runtime::launch`](crate::Runtime::launch) needs to know.
#[derive(Clone)]
pub struct Launch {
    pub(crate) name: String,
    pub(crate) start: String,
    /// The script that launches it, beside which others are looked for.
    pub(crate) launcher: Option<Arc<Script>>,
    pub(crate) args: Vec<Value>,
    pub(crate) vars: Vec<(String, Value)>,
    /// It takes any of these that is free.
    pub(crate) ports: Vec<PortConfig>,
    /// A port's name or a device, which takes the place of `ports`.
    pub(crate) port: Option<String>,
    /// One of `ports`, which is open already.
    pub(crate) line: Option<Line>,
    pub(crate) port_wait: Time,
    pub(crate) priority: i64,
    pub(crate) stack: usize,
    pub(crate) max_memory: usize,
    pub(crate) deny: Deny,
    pub(crate) output: Output,
    pub(crate) trace: bool,
    /// Its launcher shows how it ends, so the log need not.
    pub(crate) is_attended: bool,
}

impl Launch {
    /// A slave called `name` that starts at `script!label`, has no port, and prints to the log.
    pub fn new(name: impl Into<String>, start: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            start: start.into(),
            launcher: None,
            args: Vec::new(),
            vars: Vec::new(),
            ports: Vec::new(),
            port: None,
            line: None,
            port_wait: Time::seconds(0),
            priority: 0,
            stack: CALL_DEPTH,
            max_memory: SLAVE_BYTES,
            deny: Deny::default(),
            output: Output::Log,
            trace: false,
            is_attended: false,
        }
    }

    /// Adds an argument.
    #[must_use]
    pub fn arg(mut self, value: impl Into<Value>) -> Self {
        self.args.push(value.into());
        self
    }

    /// Gives a variable its first value.
    #[must_use]
    pub fn var(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.vars.push((name.into(), value.into()));
        self
    }

    /// Names its port: a configured one, or a device.
    #[must_use]
    pub fn port(mut self, port: impl Into<String>) -> Self {
        self.port = Some(port.into());
        self
    }

    /// Lets it wait for a port that is missing or taken.
    #[must_use]
    pub fn port_wait(mut self, patience: Time) -> Self {
        self.port_wait = patience;
        self
    }

    /// A higher priority gets a shared port first.
    #[must_use]
    pub fn priority(mut self, priority: i64) -> Self {
        self.priority = priority;
        self
    }

    /// Sets how deep its subroutines may nest.
    #[must_use]
    pub fn stack(mut self, depth: usize) -> Self {
        self.stack = depth;
        self
    }

    /// Sends what it prints to `stream`.
    #[must_use]
    pub fn output(mut self, stream: impl std::io::Write + Send + 'static) -> Self {
        self.output = Output::Stream(Printer::new(stream));
        self
    }
}
