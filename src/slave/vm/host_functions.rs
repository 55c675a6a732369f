//! The functions that only a running slave can evaluate.

use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use super::file_calls::FileCall;
use crate::base::fault::{Fault, Result};
use crate::base::redact::MASK;
use crate::lang::Value;
use crate::lang::functions::HostFunction;
use crate::screen::ScreenPart;
use crate::slave::Wpi;
use crate::transport::InputSignal;

/// How much input `unread()` returns.
const UNREAD_BYTES: usize = 4096;

pub(super) enum Answer {
    /// `None` means that the requested value is unset.
    Now(Option<Value>),
    Later(FileCall),
}

impl Wpi {
    /// None of these functions has more than one argument.
    pub(super) fn host_function(
        &self,
        function: HostFunction,
        argument: Option<&Value>,
    ) -> Result<Answer> {
        let blank = Value::Bool(false);
        let first = argument.unwrap_or(&blank);
        Ok(Answer::Now(match function {
            HostFunction::Elapsed => {
                Some(Value::Real(self.began.elapsed().as_micros() as f64 / 1e6))
            }
            HostFunction::Env => std::env::var_os(OsStr::from_bytes(&first.to_bytes()))
                .map(|text| text.into_vec().into()),
            HostFunction::Secret => match self.runtime.secret(&first.to_string_lossy()) {
                // A transcript has the mask in place of each secret, so a replay needs none.
                Err(_) if self.lines.current().is_replay() => Some(MASK.into()),
                secret => Some(secret?),
            },
            HostFunction::Global => self.runtime.global(&first.to_bytes()),
            HostFunction::Exists if first.to_bytes().is_empty() => Some(false.into()),
            HostFunction::Exists => {
                return Ok(Answer::Later(FileCall::Exists(self.path(&first.to_bytes()))));
            }
            HostFunction::AbsolutePath => {
                let path = self.path(&first.to_bytes());
                let path = std::path::absolute(&path).unwrap_or(path);
                Some(path.as_os_str().as_bytes().to_vec().into())
            }
            HostFunction::Tempfile => return Ok(Answer::Later(FileCall::Tempfile)),
            HostFunction::Queued => Some(self.slave.queued().into()),
            HostFunction::StateDir => {
                Some(self.runtime.state_dir().as_os_str().as_bytes().to_vec().into())
            }
            HostFunction::Peek => self.slave.mailbox().peek(),
            HostFunction::Signal => Some(self.signal(first)?.into()),
            HostFunction::Unread => {
                let line = self.lines.current().open_line();
                Some(line.map(|line| line.peek_unread(UNREAD_BYTES)).unwrap_or_default().into())
            }
            HostFunction::Screen => {
                let part = argument.map_or(Ok(ScreenPart::All), Value::parse)?;
                let line = self.lines.current().open_line();
                Some(line.map(|line| line.screen_text(part)).unwrap_or_default().into())
            }
            HostFunction::ReplaySends => Some(
                self.lines
                    .current()
                    .open_line()
                    .is_some_and(|line| line.replay_sends_next(&first.to_bytes()))
                    .into(),
            ),
        }))
    }

    /// Opens the line and reads its control signals, for an expression that calls `signal()`.
    pub(super) async fn read_signals(&mut self) -> Result<()> {
        let line = self.line().await?;
        self.wait(line.refresh_signals()).await?
    }

    fn signal(&self, name: &Value) -> Result<bool> {
        let signal = match &name.to_bytes().to_ascii_lowercase()[..] {
            b"cd" | b"dcd" => InputSignal::Cd,
            b"cts" => InputSignal::Cts,
            b"dsr" => InputSignal::Dsr,
            b"ri" => InputSignal::Ri,
            _ => return Err(name.is_not("one of cd, cts, dsr, ri")),
        };
        self.lines
            .current()
            .open_line()
            .ok_or_else(|| Fault::NoPort.because("the port is not open"))?
            .signal(signal)
    }
}
