//! `wpl vars`: a slave's variables.

use super::client::Remote;
use super::terminal;
use crate::base::escape::shortened;
use crate::base::fault::Result;
use crate::control::{self, Data};

/// The maximum length of a value in the list.
const LISTED_BYTES: usize = 400;

/// List a slave's variables, or print the value of one
#[derive(clap::Args)]
pub(super) struct Vars {
    /// The slave
    name: String,
    /// The one variable to print
    variable: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Vars {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        let only_one = self.variable.is_some();
        let variables =
            remote.call(&control::Vars { name: self.name, variable: self.variable }).await?;
        match (variables.values().next().filter(|_| only_one), self.json) {
            (Some(value), true) => terminal::print_json(value),
            (Some(Data(value)), false) => terminal::print([&value.to_bytes(), &b"\n"[..]].concat()),
            (None, true) => terminal::print_json(&variables),
            (None, false) => {
                let rows = variables
                    .into_iter()
                    .map(|(name, Data(value))| [name, shortened(&value.to_bytes(), LISTED_BYTES)]);
                terminal::print(terminal::columns(["VARIABLE", "VALUE"], rows))
            }
        }
    }
}
