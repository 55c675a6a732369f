//! `wpl doc`: the language reference, from the tables of commands and functions.

use std::fmt::Write;
use std::path::PathBuf;

use serde::Serialize;

use super::terminal;
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::name::did_you_mean;
use crate::config::Config;
use crate::daemon::table_for;
use crate::lang::{Report, functions};
use crate::slave::Table;

const PREFACE: &str = "\
# Commands and functions

This page lists every command and function, as `wpl doc` prints them. Syntax, values and error
handling are described in [the language](language.md). When a command marked *immediate* is sent to
a slave with `Tell` or `wpl tell`, it runs even in the middle of a wait.
";

/// Print the language reference, or the entry for one command or function
#[derive(clap::Args)]
pub(super) struct Doc {
    /// A command or a function
    #[arg(value_name = "COMMAND")]
    name: Option<String>,
    /// Include the commands of this configuration's extensions
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Entry {
    name: String,
    kind: Kind,
    topic: String,
    usage: String,
    help: String,
    immediate: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Command,
    Function,
}

impl Doc {
    pub fn run(self) -> Result<u8> {
        let config = self.config.as_deref().map_or_else(|| Ok(Config::default()), Config::load);
        let mut report = Report::default();
        let mut entries =
            entries(&table_for(&config.map_err(terminal::load_failure)?, &mut report)?);
        terminal::accept(report)?;
        if let Some(name) = &self.name {
            let name = name.trim_end_matches("()");
            let hint = did_you_mean(name, entries.iter().map(|entry| &entry.name));
            entries.retain(|entry| entry.name.eq_ignore_ascii_case(name));
            if entries.is_empty() {
                return Err(Fault::Script
                    .because(format!("there is no command or function {}{hint}", quoted(name))));
            }
        }
        match (self.json, self.name) {
            (true, _) => terminal::print_json(&entries),
            (false, None) => terminal::print(reference(&entries)),
            (false, Some(_)) => {
                let texts: Vec<_> = entries
                    .iter()
                    .map(|entry| format!("{}\n\n{}", entry.usage, wrap(&entry.help, "    ")))
                    .collect();
                terminal::print(texts.join("\n"))
            }
        }
    }
}

fn entries(table: &Table) -> Vec<Entry> {
    let commands = table.commands().map(|(library, command)| Entry {
        name: command.signature.name.clone(),
        kind: Kind::Command,
        topic: library.to_owned(),
        usage: command.signature.to_string(),
        help: command.help.clone(),
        immediate: command.is_immediate(),
    });
    let functions = functions::TOPICS.iter().flat_map(|topic| {
        topic.functions.iter().map(|function| Entry {
            name: function.name.to_owned(),
            kind: Kind::Function,
            topic: topic.title.to_owned(),
            usage: format!("{}({})", function.name, function.parameters),
            help: function.help.to_owned(),
            immediate: false,
        })
    });
    commands.chain(functions).collect()
}

fn reference(entries: &[Entry]) -> String {
    let mut page = PREFACE.to_owned();
    for topic in entries.chunk_by(|a, b| (a.kind, &a.topic) == (b.kind, &b.topic)) {
        let _ = match topic[0].kind {
            Kind::Command => writeln!(page, "\n## {}\n", topic[0].topic),
            Kind::Function => writeln!(page, "\n## Functions: {}\n", topic[0].topic.to_lowercase()),
        };
        for entry in topic {
            let mark = if entry.immediate { " *immediate*" } else { "" };
            let _ = write!(page, "- **`{}`**{mark}\\\n{}", entry.usage, wrap(&entry.help, "  "));
        }
    }
    page
}

/// Wraps long lines, except the rows of a table.
fn wrap(text: &str, indent: &str) -> String {
    const WIDTH: usize = 96;
    let mut wrapped = String::new();
    for mut line in text.lines() {
        while line.len() > WIDTH
            && !line.starts_with('|')
            && let Some(space) =
                line[..line.floor_char_boundary(WIDTH)].rfind(' ').or(line.find(' '))
        {
            let _ = writeln!(wrapped, "{indent}{}", &line[..space]);
            line = &line[space + 1..];
        }
        let _ = writeln!(wrapped, "{}{line}", if line.is_empty() { "" } else { indent });
    }
    wrapped
}
