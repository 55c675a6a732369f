//! Imports work from a Binkley-style outbound (FTS-5005), which is what tossers write.
//!
//! A flow file is removed only after its entries are on disk, and queueing a file twice makes one
//! entry. An interrupted import can therefore simply be run again.

mod busy_flag;
mod flow_file;
mod folders;
mod references;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::{Deserialize, Serialize};

use self::flow_file::Kind;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::{MIB, SOURCE_BYTES};
use crate::store::database::about_file;
use crate::store::{Address, Store, examine, release_holds};

/// An outbound folder, with what its file names do not say.
#[derive(Clone, Debug, Default)]
pub(crate) struct Outbound {
    pub folder: PathBuf,
    /// The zone of a folder whose name has none.
    pub zone: Option<u16>,
    pub domain: Option<String>,
    /// Addresses in the networks whose folders are next to this one. The first is this folder's.
    pub networks: Vec<Address>,
    /// The addresses to import for. The flow files of all others belong to another mailer.
    pub only: Option<Vec<Address>>,
    /// The starts of paths as a tosser writes them, each with the folder that it stands for here.
    pub paths: Vec<(Vec<u8>, PathBuf)>,
}

/// The result of an import.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Imported {
    pub entries: usize,
    /// What was skipped for ordinary reasons, such as busy addresses and missing files.
    pub notes: Vec<String>,
    /// The flow files that could not be imported, and are still there.
    pub errors: Vec<String>,
}

impl Imported {
    /// Fails if any flow file could not be imported.
    pub fn into_result(self) -> Result<()> {
        match self.errors.is_empty() {
            true => Ok(()),
            false => Err(Fault::Failed.because(self.errors.join("; "))),
        }
    }

    fn note(&mut self, path: &Path, what: impl std::fmt::Display) {
        self.notes.push(about_file(path, what).to_string());
    }
}

impl Outbound {
    /// Imports the outbound, the folders of other zones and networks next to it, and their points.
    pub async fn import(self, store: &Store) -> Result<Imported> {
        store
            .run(move |database| {
                let (mut imported, mut flows) = (Imported::default(), Vec::new());
                for folder in self.folders(&mut imported)? {
                    flows.extend(folder.flow_files()?);
                    folder.zone.map(|zone| release_holds(database, zone)).transpose()?;
                }
                let (mut ours, others): (Vec<_>, Vec<_>) =
                    flows.into_iter().partition(|flow| self.is_ours(&flow.address));
                // A hold applies to the entries that the other files become.
                ours.sort_by_key(|flow| flow.kind == Kind::Hold);
                for flow in ours {
                    let import = |database: &mut _| flow.import(database, &self, &mut imported);
                    if let Err(failure) = database.attempt(import) {
                        imported.errors.push(failure.to_string());
                    }
                }
                let others = others.iter().filter(|flow| flow.kind != Kind::Hold);
                let others: BTreeSet<_> = others.map(|flow| flow.address.to_string()).collect();
                if !others.is_empty() {
                    let others = Vec::from_iter(others).join(", ");
                    imported.note(&self.folder, format!("left for another mailer: {others}"));
                }
                Ok(imported)
            })
            .await
    }

    fn is_ours(&self, address: &Address) -> bool {
        self.only.as_ref().is_none_or(|only| only.iter().any(|ours| ours.matches(address)))
    }
}

/// Returns the sorted paths in a folder.
fn listing(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>())
        .map_err(failed(folder))?;
    paths.sort();
    Ok(paths)
}

fn read_bounded(path: &Path) -> io::Result<Vec<u8>> {
    if examine(path)?.len() > SOURCE_BYTES as u64 {
        let limit = SOURCE_BYTES / MIB;
        return Err(io::Error::other(format!("a flow file may hold at most {limit} MiB")));
    }
    fs::read(path)
}

fn is_empty(path: &Path) -> bool {
    examine(path).is_ok_and(|metadata| metadata.len() == 0)
}

fn failed(path: &Path) -> impl FnOnce(io::Error) -> Failure {
    move |error| about_file(path, error)
}
