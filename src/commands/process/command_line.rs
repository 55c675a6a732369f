//! A program and its arguments. No shell ever sees them.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

use tokio::process::Command;

use crate::base::child;
use crate::base::escape::shortened;
use crate::base::fault::{Fault, Result};
use crate::lang::Value;
use crate::line::ReservationId;
use crate::slave::{ControlSocket, Wpi};

/// The maximum length of a program's name in a message.
pub(super) const MAX_NAME: usize = 120;

pub(in crate::commands) struct CommandLine {
    program: OsString,
    arguments: Vec<OsString>,
}

impl CommandLine {
    /// Makes one argument from each value, or from each item of a list.
    pub fn of<'a>(values: impl IntoIterator<Item = &'a Value>) -> Result<Self> {
        let items = values.into_iter().flat_map(Value::as_items);
        let mut words = items.map(|item| OsString::from_vec(item.to_bytes().into_owned()));
        let program = words.next().ok_or_else(|| {
            Fault::Script.because("the list that should name the program is empty")
        })?;
        Ok(Self { program, arguments: words.collect() })
    }

    /// Returns the program's name, escaped for a message.
    pub fn name(&self) -> String {
        shortened(self.program.as_bytes(), MAX_NAME)
    }

    /// Puts `device` in place of each `{}` in the arguments.
    pub fn with_device(self, device: &Path) -> Self {
        let filled = self.arguments.iter().map(|argument| child::with_device(argument, device));
        Self { arguments: filled.collect(), ..self }
    }

    pub fn command_in(&self, folder: &Path) -> Command {
        let mut command = child::command_in(folder, &self.program);
        command.args(&self.arguments);
        command
    }

    /// Returns a command that runs in the slaves' working folder and can reach this slave.
    pub fn command_for(&self, wpi: &Wpi) -> Result<Command> {
        let mut command = self.command_in(wpi.runtime().folder());
        set_slave_environment(wpi, &mut command)?;
        Ok(command)
    }
}

/// Tells a program how to reach its slave. An embedded runtime has no socket.
pub(in crate::commands) fn set_slave_environment(wpi: &Wpi, command: &mut Command) -> Result<()> {
    command.env("WPL_SLAVE", wpi.publicport().name());
    command.envs(wpi.reservation().map(|id| (ReservationId::VARIABLE, &id.0)));
    match wpi.runtime().service::<ControlSocket>() {
        Some(socket) => {
            let path = socket.0()?;
            command.env("WPL_SOCKET", std::path::absolute(&path).unwrap_or(path))
        }
        None => command.env_remove("WPL_SOCKET"),
    };
    Ok(())
}
