//! One loaded script.

use std::fs::File;
use std::io::Read;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::bundled::bundled;
use crate::base::escape::{Escaped, quoted, shortened};
use crate::base::fault::{self, Fault, Result};
use crate::base::limits::SOURCE_BYTES;
use crate::base::name::{Name, did_you_mean};
use crate::lang::{Address, Place, Program, Report, Source, Vocabulary, compile};
use crate::slave::Table;
use crate::slave::table::BuiltInsFirst;

/// The maximum length of a script line in an error or a trace.
const SHOWN_LINE_BYTES: usize = 160;

#[derive(Debug)]
pub(crate) struct Script {
    pub name: Name,
    /// This is `None` for a bundled script and for one that was loaded from text.
    pub path: Option<PathBuf>,
    pub program: Program,
    /// The cached destination of each of the program's references to other scripts.
    pub(in crate::slave) links: Box<[Mutex<Option<ScriptRef>>]>,
    /// The number of frames, in all slaves, that are running this script.
    runners: AtomicUsize,
}

#[derive(Debug)]
pub(in crate::slave) struct ScriptRef {
    /// The cache is valid only while the set of scripts still has this generation.
    pub generation: u64,
    pub script: Weak<Script>,
    pub place: Place,
}

/// The destination of a jump or a call.
pub(crate) struct Destination {
    pub script: Arc<Script>,
    pub place: Place,
}

impl Script {
    /// Loads a script from a file. This function blocks.
    pub fn read(name: Name, path: &Path, table: &Table, report: &mut Report) -> Option<Arc<Self>> {
        let here = std::env::current_dir().ok().filter(|here| here.parent().is_some());
        let short = here.and_then(|here| path.strip_prefix(here).ok()).unwrap_or(path);
        let shown = &Escaped(short.as_os_str().as_encoded_bytes()).to_string();
        let mut source_bytes = Vec::new();
        let read = File::open(path)
            .and_then(|file| file.take(SOURCE_BYTES as u64 + 1).read_to_end(&mut source_bytes));
        if let Err(error) = read {
            report.add_failure(shown, &Fault::Script.because(format!("{shown}: {error}")));
            return None;
        }
        Self::from_text(name, std::path::absolute(path).ok(), shown, &source_bytes, table, report)
    }

    pub fn from_text(
        name: Name,
        path: Option<PathBuf>,
        shown: &str,
        source_bytes: &[u8],
        commands: &dyn Vocabulary,
        report: &mut Report,
    ) -> Option<Arc<Self>> {
        let source = Source::new(shown, source_bytes)
            .inspect_err(|failure| report.add_failure(shown, failure));
        let program = compile(source.ok()?, commands, report)?;
        let links = program.links.iter().map(|_| Mutex::default()).collect();
        Some(Arc::new(Self { name, path, program, links, runners: AtomicUsize::new(0) }))
    }

    /// Looks for `NAME.wpl` in each of `folders`, then among the bundled scripts. This function
    /// blocks.
    pub fn find<'a>(
        name: &Name,
        folders: impl IntoIterator<Item = &'a Path>,
        table: &Table,
        report: &mut Report,
    ) -> Option<Arc<Self>> {
        let file = format!("{name}.wpl");
        match folders.into_iter().find_map(|folder| file_ignoring_case(folder, &file)) {
            Some(path) => Self::read(name.clone(), &path, table, report),
            None => {
                let shown = format!("bundled {}", file.to_ascii_lowercase());
                Self::from_text(
                    name.clone(),
                    None,
                    &shown,
                    bundled(name.as_str())?.as_bytes(),
                    &BuiltInsFirst(table),
                    report,
                )
            }
        }
    }

    /// Derives a script's name from its file stem, with `_` in place of characters that a name
    /// cannot hold.
    pub fn name_of(path: &Path) -> Name {
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let stem = stem.replace(|c: char| !c.is_ascii_alphanumeric() && c != '-', "_");
        Name::checked(&stem).unwrap_or_else(|_| Name::new("main"))
    }

    pub fn folder(&self) -> Option<&Path> {
        self.path.as_ref()?.parent()
    }

    /// Resolves a label. Without one, the destination is `startup`, or else the top of the script.
    pub fn destination(self: Arc<Self>, label: Option<&Name>) -> Result<Destination> {
        let labels = &self.program.labels;
        let place = match label {
            None => labels.get(&Name::new("startup")).copied().unwrap_or_default(),
            Some(label) => *labels.get(label).ok_or_else(|| self.no_label(label))?,
        };
        if place.block.is_some() {
            let label = label.map_or("startup", Name::as_str);
            let message = format!(
                "a jump into a block is not allowed, and {}!{label} is inside one",
                self.name
            );
            return Err(Fault::Script.because(message));
        }
        Ok(Destination { script: self, place })
    }

    fn no_label(&self, label: &Name) -> crate::Failure {
        let shown = quoted(label.as_str());
        Fault::Script.because(match self.program.dropped_labels.get(label) {
            Some(kept) => format!(
                "the label {shown} of {} was dropped: of two labels with no command between them, \
                 only the second, `{kept}`, is kept",
                self.name
            ),
            None => {
                let hint = did_you_mean(label.as_str(), self.program.labels.keys());
                format!("the script {} has no label {shown}{hint}", self.name)
            }
        })
    }

    pub fn place_of(&self, address: Address) -> fault::Place {
        let source = &self.program.source;
        let line = self.program.instructions.get(address).map_or(1, |instruction| instruction.line);
        let text = source.slice(source.line_span(line)).trim_ascii();
        fault::Place {
            file: source.name().to_owned(),
            line,
            source: shortened(text, SHOWN_LINE_BYTES),
        }
    }

    pub fn is_running(&self) -> bool {
        self.runners.load(Ordering::Relaxed) > 0
    }

    pub fn has_same_source(&self, other: &Self) -> bool {
        self.path == other.path && self.program.source.text() == other.program.source.text()
    }
}

fn file_ignoring_case(folder: &Path, file: &str) -> Option<PathBuf> {
    Some(folder.join(file)).filter(|exact| exact.is_file()).or_else(|| {
        let entries = folder.read_dir().ok()?.flatten();
        entries
            .filter(|entry| entry.file_name().eq_ignore_ascii_case(file))
            .map(|entry| entry.path())
            .min()
    })
}

/// A guard that marks a script as running, so that it cannot be replaced or unloaded.
pub(in crate::slave) struct RunningScript(Arc<Script>);

impl RunningScript {
    pub fn new(script: Arc<Script>) -> Self {
        script.runners.fetch_add(1, Ordering::Relaxed);
        Self(script)
    }

    pub fn shared(&self) -> Arc<Script> {
        self.0.clone()
    }

    pub fn is(&self, script: &Arc<Script>) -> bool {
        Arc::ptr_eq(&self.0, script)
    }
}

impl Deref for RunningScript {
    type Target = Script;

    fn deref(&self) -> &Script {
        &self.0
    }
}

impl Drop for RunningScript {
    fn drop(&mut self) {
        self.0.runners.fetch_sub(1, Ordering::Relaxed);
    }
}
