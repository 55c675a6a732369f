//! The messages between a slave and a program that it has started, other than `tell`, `vars` and
//! `pull`.
//!
//! All except [`Interpret`] belong to the extension protocol, which must stay compatible.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::methods::method;
use super::{Bytes, Data, Done, Method};

pub(crate) const VERSION: u32 = 1;

/// The hidden subcommand of `wpl` that answers [`Interpret`] on its standard input, a socket.
pub(crate) const INTERPRETER: &str = "rexx-interpreter";

method!("describe": Describe { version: u32 } -> Description);
method!("run": Run {
    command: String,
    slave: String,
    parameters: Vec<Json>,
    options: IndexMap<String, Json>,
} -> Data);
method!("interpret": Interpret {
    version: u32,
    file: Bytes,
    args: Vec<Bytes>,
    slave: String,
} -> Option<Data>);

method!("sread": SRead { count: u64, timeout: Data } -> Bytes);
method!("swrite": SWrite { bytes: Bytes } -> Done);
method!("sflush": SFlush {} -> Done);
method!("squery": SQuery {} -> usize);

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Description {
    pub version: u32,
    pub commands: Vec<CommandDescription>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CommandDescription {
    pub name: String,
    #[serde(default)]
    pub help: String,
    #[serde(default)]
    pub parameters: Vec<ParamDescription>,
    #[serde(default)]
    pub options: Vec<ParamDescription>,
    #[serde(default)]
    pub writes_line: bool,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ParamDescription {
    pub name: String,
    #[serde(default)]
    pub kind: ParamKind,
    pub choices: Option<Vec<String>>,
    #[serde(default)]
    pub optional: bool,
    #[serde(default)]
    pub repeated: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ParamKind {
    #[default]
    Value,
    Integer,
    Time,
    Variable,
    Label,
}
