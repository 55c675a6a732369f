//! A program and its arguments, which no shell ever sees.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

use tokio::process::Command;

use crate::base::escape::shortened;
use crate::base::fault::{Fault, Result};
use crate::lang::Value;
use crate::slave::{ControlSocket, Wpi};

/// The most of a program's name that a message shows.
pub(super) const LONGEST_NAME: usize = 120;

/// What the service manager has told this process alone.
const NOT_INHERITED: [&str; 3] = ["NOTIFY_SOCKET", "WATCHDOG_USEC", "JOURNAL_STREAM"];

pub(in crate::commands) struct CommandLine {
    program: OsString,
    arguments: Vec<OsString>,
}

impl CommandLine {
    /// A word for each value, or for each item of one that is a list.
    pub fn of<'a>(values: impl IntoIterator<Item = &'a Value>) -> Result<Self> {
        let items = values.into_iter().flat_map(|value| match value {
            Value::List(items) => &items[..],
            other => std::slice::from_ref(other),
        });
        let mut words = items.map(|item| OsString::from_vec(item.to_bytes().into_owned()));
        let program = words.next().ok_or_else(|| {
            Fault::Script.because("the list that should name the program is empty")
        })?;
        Ok(Self { program, arguments: words.collect() })
    }

    /// The program, as a message may show it.
    pub fn name(&self) -> String {
        shortened(self.program.as_bytes(), LONGEST_NAME)
    }

    /// To run in `folder`. A name without a `/` is looked for on the `PATH`.
    pub fn command_in(&self, folder: &Path) -> Command {
        let mut command = match self.program.as_bytes().contains(&b'/') {
            true => Command::new(folder.join(&self.program)),
            false => Command::new(&self.program),
        };
        command.args(&self.arguments).current_dir(folder);
        for name in NOT_INHERITED {
            command.env_remove(name);
        }
        command
    }

    /// To run in the slaves' working folder, and able to reach this slave.
    pub fn command_for(&self, wpi: &Wpi) -> Result<Command> {
        let mut command = self.command_in(wpi.runtime().folder());
        introduce(wpi, &mut command)?;
        Ok(command)
    }
}

/// Tells a program where its slave is. A runtime in a program of one's own has no socket.
pub(in crate::commands) fn introduce(wpi: &Wpi, command: &mut Command) -> Result<()> {
    command.env("WPL_SLAVE", wpi.publicport().name());
    match wpi.runtime().service::<ControlSocket>() {
        Some(socket) => {
            let path = socket.0()?;
            command.env("WPL_SOCKET", std::path::absolute(&path).unwrap_or(path))
        }
        None => command.env_remove("WPL_SOCKET"),
    };
    Ok(())
}
