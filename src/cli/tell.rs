//! `wpl tell`: runs one command in a slave.

use std::ffi::OsString;
use std::time::Duration;

use super::client::Remote;
use crate::base::fault::{Fault, Result};
use crate::base::time::Time;
use crate::control::{self, Bytes, Data};

/// How long after its timeout the daemon's reply is still awaited.
const GRACE: Duration = Duration::from_secs(3);

/// Run one command in a slave, and print its output or result
#[derive(clap::Args)]
pub(super) struct Tell {
    /// Give up after this long, and withdraw or abort the command
    #[arg(short, long, value_name = "TIME")]
    timeout: Option<Time>,
    /// Print the outcome as JSON, with the built-in variables that the command set
    #[arg(long)]
    json: bool,
    /// The slave
    name: String,
    /// A line of script to run instead of COMMAND, with quotes, escapes and $(...)
    #[arg(
        short = 'c',
        value_name = "LINE",
        conflicts_with = "command",
        required_unless_present = "command"
    )]
    line: Option<OsString>,
    /// The command, followed by its parameters, which are verbatim, and its key=value options.
    /// After `--`, an argument is never an option and its wildcards are not expanded
    #[arg(value_name = "COMMAND", trailing_var_arg = true)]
    command: Vec<OsString>,
}

impl Tell {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        let mut given = self.command.into_iter();
        let request = control::Tell {
            name: self.name,
            line: self.line.map(Bytes::from),
            command: given.next().map(|command| command.to_string_lossy().into_owned()),
            words: given.by_ref().take_while(|word| word != "--").map(Bytes::from).collect(),
            parameters: given.map(|word| Bytes::from(word).into()).collect(),
            wildcards: false,
            options: Default::default(),
            timeout: self.timeout.map(|time| Data(time.to_string().into())),
        };
        // The daemon enforces the timeout, unless it has stopped answering.
        let limit = self
            .timeout
            .and_then(Time::duration)
            .map_or(Time::Forever, |time| (time + GRACE).into());
        let shown = limit.deadline().timeout(remote.show_outcome(&request, self.json)).await;
        shown.unwrap_or_else(|| {
            Err(Fault::Timeout.because(format!("the daemon has not answered within {limit}")))
        })
    }
}
