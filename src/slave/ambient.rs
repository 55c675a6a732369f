//! What an expression can ask of the slave that evaluates it.

use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use super::Wpi;
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::did_you_mean;
use crate::lang::functions::Ambient;
use crate::lang::{Surroundings, Value, Variable, Vocabulary};
use crate::line::port::InputSignal;

/// Bytes that take about as long to work on as one instruction takes.
const BYTES_AN_INSTRUCTION: usize = 16;

impl Surroundings for Wpi {
    #[inline(always)]
    fn read(&self, variable: Variable) -> Option<&Value> {
        self.variables.get(variable)
    }

    #[cold]
    fn unset(&self, variable: Variable) -> Failure {
        let symbols = self.runtime.table().symbols();
        let name = symbols.name(variable);
        let hint = did_you_mean(
            name.as_str(),
            self.variables.iter().map(|(known, _)| symbols.name(known)),
        );
        Fault::Script.because(format!("the variable {} is not set{hint}", quoted(name.as_str())))
    }

    fn ambient(&mut self, function: Ambient, arguments: &[Value]) -> Result<Option<Value>> {
        let blank = Value::Bool(false);
        let first = arguments.first().unwrap_or(&blank);
        Ok(match function {
            Ambient::Elapsed => Some(Value::Real(self.began.elapsed().as_micros() as f64 / 1e6)),
            Ambient::Env => std::env::var_os(OsStr::from_bytes(&first.to_bytes()))
                .map(|text| text.into_vec().into()),
            Ambient::Secret => Some(self.runtime.secret(&first.to_string_lossy())?),
            Ambient::Global => self.runtime.global(&first.to_bytes()),
            Ambient::Exists => {
                Some((!first.to_bytes().is_empty() && self.path(&first.to_bytes()).exists()).into())
            }
            Ambient::Tempfile => Some(self.tempfile()?),
            Ambient::Queued => Some(self.slave.queued().into()),
            Ambient::Peek => self.slave.mailbox().peek(),
            Ambient::Signal => Some(self.signal(first)?.into()),
        })
    }

    fn spend(&mut self, bytes: usize) {
        self.budget = self.budget.saturating_sub(4 + bytes / BYTES_AN_INSTRUCTION);
    }
}

impl Wpi {
    fn tempfile(&mut self) -> Result<Value> {
        let file = tempfile::Builder::new().prefix("wpl-").tempfile();
        let path = file.map_err(|error| Fault::Failed.because(error.to_string()))?.into_temp_path();
        let spelling = path.as_os_str().as_bytes().into();
        self.hold(path).map(|()| spelling)
    }

    fn signal(&self, name: &Value) -> Result<bool> {
        let signal = match &name.to_bytes().to_ascii_lowercase()[..] {
            b"cd" | b"dcd" => InputSignal::Cd,
            b"cts" => InputSignal::Cts,
            b"dsr" => InputSignal::Dsr,
            b"ri" => InputSignal::Ri,
            _ => return Err(name.is_not("one of cd, cts, dsr, ri")),
        };
        self.open_line()
            .ok_or_else(|| Fault::NoPort.because("the port is not open"))?
            .signal(signal)
    }
}
