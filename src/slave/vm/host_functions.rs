//! The variables and host functions that a slave provides to the expressions it evaluates.

use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::did_you_mean;
use crate::lang::functions::HostFunction;
use crate::lang::{EvalContext, Value, Variable, VariableSource, Vocabulary};
use crate::slave::Wpi;
use crate::transport::InputSignal;

/// Processing this many bytes takes about as long as running one instruction.
const BYTES_PER_INSTRUCTION: usize = 16;

impl VariableSource for Wpi {
    #[inline(always)]
    fn read(&self, variable: Variable) -> Option<&Value> {
        self.vm.variables.get(variable)
    }
}

impl EvalContext for Wpi {
    #[cold]
    fn unset(&self, variable: Variable) -> Failure {
        let symbols = self.runtime.table().symbols();
        let name = symbols.name(variable);
        let hint = did_you_mean(
            name.as_str(),
            self.vm.variables.iter().map(|(known, _)| symbols.name(known)),
        );
        Fault::Script.because(format!("the variable {} is not set{hint}", quoted(name.as_str())))
    }

    fn host_function(
        &mut self,
        function: HostFunction,
        arguments: &[Value],
    ) -> Result<Option<Value>> {
        let blank = Value::Bool(false);
        let first = arguments.first().unwrap_or(&blank);
        Ok(match function {
            HostFunction::Elapsed => {
                Some(Value::Real(self.began.elapsed().as_micros() as f64 / 1e6))
            }
            HostFunction::Env => std::env::var_os(OsStr::from_bytes(&first.to_bytes()))
                .map(|text| text.into_vec().into()),
            HostFunction::Secret => Some(self.runtime.secret(&first.to_string_lossy())?),
            HostFunction::Global => self.runtime.global(&first.to_bytes()),
            HostFunction::Exists => {
                Some((!first.to_bytes().is_empty() && self.path(&first.to_bytes()).exists()).into())
            }
            HostFunction::Tempfile => Some(self.tempfile()?),
            HostFunction::Queued => Some(self.slave.queued().into()),
            HostFunction::Peek => self.slave.mailbox().peek(),
            HostFunction::Signal => Some(self.signal(first)?.into()),
        })
    }

    fn spend(&mut self, bytes: usize) {
        self.vm.budget = self.vm.budget.saturating_sub(4 + bytes / BYTES_PER_INSTRUCTION);
    }
}

impl Wpi {
    fn tempfile(&mut self) -> Result<Value> {
        let file = tempfile::Builder::new().prefix("wpl-").tempfile();
        let path = file.map_err(|error| Fault::Failed.because(error.to_string()))?.into_temp_path();
        let text = path.as_os_str().as_bytes().into();
        self.hold(path).map(|()| text)
    }

    fn signal(&self, name: &Value) -> Result<bool> {
        let signal = match &name.to_bytes().to_ascii_lowercase()[..] {
            b"cd" | b"dcd" => InputSignal::Cd,
            b"cts" => InputSignal::Cts,
            b"dsr" => InputSignal::Dsr,
            b"ri" => InputSignal::Ri,
            _ => return Err(name.is_not("one of cd, cts, dsr, ri")),
        };
        self.line_slot
            .open_line()
            .ok_or_else(|| Fault::NoPort.because("the port is not open"))?
            .signal(signal)
    }
}
