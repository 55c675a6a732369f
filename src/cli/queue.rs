//! `wpl queue`: the outbound queue.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::client::Remote;
use super::database::{Database, DatabaseArgs};
use super::status::local;
use super::terminal::{self, columns};
use crate::base::escape::Escaped;
use crate::base::fault::{Fault, Result};
use crate::control::{self, Bytes, QueueEntry};
use crate::store::Address;
use crate::store::queue::{After, Priority};

/// Add, list and remove files in the outbound queue
#[derive(clap::Args)]
pub(super) struct Queue {
    #[command(flatten)]
    database: DatabaseArgs,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Queue files, and print their ids
    Add {
        /// Any name, or zone:net/node, with or without a domain and a point
        address: Address,
        /// The files, which the daemon must be able to read
        #[arg(value_name = "FILE", required = true)]
        files: Vec<PathBuf>,
        /// Send the file under this name; only for a single file
        #[arg(long = "as")]
        name: Option<OsString>,
        /// hold (sent only when the address calls us), normal, direct, crash, immediate, or -128 to
        /// 127
        #[arg(long, default_value = "normal", allow_negative_numbers = true)]
        priority: Priority,
        /// What to do with a delivered file: keep, delete or truncate
        #[arg(long, default_value = "keep")]
        after: After,
    },
    /// Request a call to an address, even with nothing to send
    Poll {
        /// The address to call
        address: Address,
    },
    /// List the entries
    List {
        /// List only this address's entries
        address: Option<Address>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Remove entries, without touching their files
    Remove {
        /// The ids that `wpl queue list` shows
        #[arg(value_name = "ID", required = true)]
        ids: Vec<i64>,
    },
    /// Move the work in a Binkley-style outbound into the queue
    Import {
        /// The outbound folder of this system's own zone
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// The folder's zone [default: the zone of the first of `addresses` in the configuration's
        /// vars]
        #[arg(long)]
        zone: Option<u16>,
        /// The domain of its addresses
        #[arg(long)]
        domain: Option<String>,
    },
}

impl Queue {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        let mut database = self.database.open(&remote).await?;
        match self.action {
            Action::Add { address, files, name, priority, after } => {
                let files = files.iter().map(|file| absolute(file)).collect::<Result<_>>()?;
                let name = name.map(Bytes::from);
                add(database, control::QueueAdd { address, files, name, priority, after }).await
            }
            Action::Poll { address } => {
                let (files, priority, after) = (Vec::new(), Priority::IMMEDIATE, After::Keep);
                add(database, control::QueueAdd { address, files, name: None, priority, after })
                    .await
            }
            Action::List { address, json } => list(database, address, json).await,
            Action::Remove { ids } => database.ask(control::QueueRemove { ids }).await.map(|_| 0),
            Action::Import { folder, zone, domain } => {
                let request = control::QueueImport { folder: absolute(&folder)?, zone, domain };
                let imported = database.ask(request).await?;
                imported.notes.iter().for_each(terminal::note);
                terminal::print(format!("entries imported: {}\n", imported.entries))?;
                imported.into_result().map(|()| 0)
            }
        }
    }
}

/// Makes a path absolute, because the daemon has a different working folder.
fn absolute(path: &Path) -> Result<Bytes> {
    let unusable = |error| Fault::Script.because(format!("{path:?}: {error}"));
    Ok(std::path::absolute(path).map_err(unusable)?.into_os_string().into())
}

async fn add(mut database: Database, request: control::QueueAdd) -> Result<u8> {
    let ids = database.ask(request).await?;
    terminal::print(ids.iter().map(|id| format!("{id}\n")).collect::<String>())
}

async fn list(mut database: Database, address: Option<Address>, json: bool) -> Result<u8> {
    let mut entries: Vec<QueueEntry> = Vec::new();
    loop {
        let after_id = entries.last().map_or(0, |entry| entry.id);
        let page = database.ask(control::QueueList { address: address.clone(), after_id }).await?;
        if page.is_empty() {
            break;
        }
        entries.extend(page);
    }
    if json {
        return terminal::print_json(&entries);
    }
    let heading = ["ID", "ADDRESS", "PRIORITY", "AFTER", "FILE", "NOTES"];
    terminal::print(columns(heading, entries.iter().map(row)))
}

fn row(entry: &QueueEntry) -> [String; 6] {
    let file = match (&entry.path, &entry.name) {
        (Some(Bytes(path)), Some(Bytes(name))) => match path.rsplit(|byte| *byte == b'/').next() {
            Some(own) if own == name => Escaped(path).to_string(),
            _ => format!("{} as {}", Escaped(path), Escaped(name)),
        },
        _ => "(a poll)".to_owned(),
    };
    let waiting = entry.not_before.map(|end| format!("no call before {}", local(end)));
    [
        entry.id.to_string(),
        entry.address.to_string(),
        entry.priority.to_string(),
        entry.after.map(After::name).unwrap_or_default().to_owned(),
        file,
        [entry.problem.clone(), waiting].into_iter().flatten().collect::<Vec<_>>().join("; "),
    ]
}
