//! `wpl rexx`: a REXX program that can address every slave.

use std::ffi::OsString;
use std::path::PathBuf;

use super::client::Remote;
use super::terminal;
use crate::base::fault::Result;
use crate::control::Bytes;
use crate::lang::Value;

/// Run a REXX program that can send commands to any slave
#[derive(clap::Args)]
pub(super) struct Rexx {
    /// The slave that receives commands until the program uses ADDRESS
    #[arg(long, value_name = "NAME", env = "WPL_SLAVE", hide_env_values = true)]
    slave: Option<String>,
    /// The program. A result from 0 to 255 becomes the exit status, and any other result is printed
    file: PathBuf,
    /// The program's arguments: ARG(1), ARG(2)...
    #[arg(value_name = "ARG", trailing_var_arg = true, allow_hyphen_values = true)]
    args: Vec<OsString>,
}

impl Rexx {
    pub fn run(self, remote: &Remote) -> Result<u8> {
        let args: Vec<_> = self.args.into_iter().map(Bytes::from).collect();
        let result = crate::rexx::run_as_client(&remote.path()?, self.slave, &self.file, &args)?;
        let Some(Bytes(result)) = result.filter(|result| !result.0.is_empty()) else {
            return Ok(0);
        };
        match Value::from(&result[..]).to_int().map(u8::try_from) {
            Ok(Ok(status)) => Ok(status),
            _ => terminal::print([&result[..], b"\n"].concat()),
        }
    }
}
