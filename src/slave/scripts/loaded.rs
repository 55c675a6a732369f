//! The runtime's scripts: loading, replacing and unloading them, and resolving references between
//! them.

use std::path::Path;
use std::sync::Arc;

use indexmap::IndexMap;

use super::script::{Destination, ScriptRef};
use crate::base::blocking;
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::{Name, did_you_mean};
use crate::lang::{Report, Target};
use crate::slave::{Runtime, Script, Table};

const MAX_SCRIPTS: usize = 10_000;

/// Scripts by name, in the order in which they were loaded.
pub(crate) type ScriptSet = IndexMap<Name, Arc<Script>>;

#[derive(Default)]
pub(in crate::slave) struct Scripts {
    loaded: ScriptSet,
    /// Incremented by every change that may invalidate a cached reference.
    generation: u64,
}

impl Scripts {
    fn check_free(&self, name: &Name) -> Result<()> {
        match self.loaded.get(name) {
            Some(script) if script.is_running() => Err(Fault::Failed.because(format!(
                "the script {name} is locked because a slave is running it: stop the slave first"
            ))),
            None if self.loaded.len() >= MAX_SCRIPTS => {
                Err(Fault::Failed.because(format!("at most {MAX_SCRIPTS} scripts may be loaded")))
            }
            _ => Ok(()),
        }
    }

    fn missing(&self, name: &Name) -> Failure {
        let hint = did_you_mean(name.as_str(), self.loaded.keys());
        Fault::Script.because(format!("there is no script {}{hint}", quoted(name.as_str())))
    }
}

impl Runtime {
    /// Loads or replaces the script `name`. It fails while a slave is running the old one.
    pub async fn load_script(&self, name: &str, file: impl AsRef<Path>) -> Result<()> {
        let (name, path) = (Name::checked(name)?, self.folder().join(file));
        let script =
            self.compile(move |table, report| Script::read(name, &path, table, report)).await?;
        script.map_or(Ok(()), |script| self.install(script))
    }

    /// Like [`Self::load_script`], for a script that is not in a file.
    pub async fn load_text(&self, name: &str, text: impl Into<Vec<u8>>) -> Result<()> {
        let (name, text) = (Name::checked(name)?, text.into());
        let load = move |table: &Table, report: &mut Report| {
            Script::from_text(name.clone(), None, name.as_str(), &text, table, report)
        };
        self.compile(load).await?.map_or(Ok(()), |script| self.install(script))
    }

    /// Unloads a script. It fails while a slave is running the script.
    pub fn unload_script(&self, name: &str) -> Result<()> {
        let (name, mut scripts) = (Name::new(name), self.shared().scripts.write());
        if !scripts.loaded.contains_key(&name) {
            return Err(Fault::Failed.because(scripts.missing(&name).message()));
        }
        scripts.check_free(&name)?;
        scripts.loaded.shift_remove(&name);
        scripts.generation += 1;
        Ok(())
    }

    pub(crate) fn install(&self, script: Arc<Script>) -> Result<()> {
        let mut scripts = self.shared().scripts.write();
        scripts.check_free(&script.name)?;
        scripts.loaded.insert(script.name.clone(), script);
        scripts.generation += 1;
        Ok(())
    }

    pub(crate) fn scripts(&self) -> ScriptSet {
        self.shared().scripts.read().loaded.clone()
    }

    /// Replaces all scripts, including running ones. A slave continues in the script that it is in.
    pub(crate) fn replace_scripts(&self, loaded: ScriptSet) {
        let mut scripts = self.shared().scripts.write();
        *scripts = Scripts { loaded, generation: scripts.generation + 1 };
    }

    /// Runs `load` on a blocking thread. Load errors are returned, and warnings are logged.
    async fn compile(
        &self,
        load: impl FnOnce(&Table, &mut Report) -> Option<Arc<Script>> + Send + 'static,
    ) -> Result<Option<Arc<Script>>> {
        let runtime = self.clone();
        let loading = blocking::FILES.try_run(move || {
            let mut report = Report::default();
            (load(runtime.table(), &mut report), report)
        });
        let (script, report) = loading.await?;
        if report.has_errors() {
            return Err(report.into());
        }
        report.log_warnings();
        Ok(script)
    }

    /// Returns the script of this name, and loads it first if necessary.
    async fn script(&self, name: &Name, neighbour: Option<Arc<Script>>) -> Result<Arc<Script>> {
        if let Some(script) = self.shared().scripts.read().loaded.get(name) {
            return Ok(script.clone());
        }
        let wanted = name.clone();
        let find = move |table: &Table, report: &mut Report| {
            Script::find(
                &wanted,
                neighbour.as_ref().and_then(|script| script.folder()),
                table,
                report,
            )
        };
        let found = self.compile(find).await?;
        let mut scripts = self.shared().scripts.write();
        let script = found.ok_or_else(|| scripts.missing(name))?;
        Ok(scripts.loaded.entry(name.clone()).or_insert(script).clone())
    }

    /// Resolves `target`, a reference from `origin` to the script `name`. The result is cached.
    pub(in crate::slave) async fn follow_link(
        &self,
        origin: &Arc<Script>,
        name: &Name,
        target: &Target,
    ) -> Result<Destination> {
        let generation = self.shared().scripts.read().generation;
        let cache = target.link.get().and_then(|link| origin.links.get(*link));
        if let Some(cache) = cache
            && let Some(link) = cache.lock().as_ref().filter(|link| link.generation == generation)
            && let Some(script) = link.script.upgrade()
        {
            return Ok(Destination { script, place: link.place });
        }
        let script = Box::pin(self.script(name, Some(origin.clone()))).await?;
        let destination = script.destination(target.label.as_ref())?;
        if let Some(cache) = cache {
            let script = Arc::downgrade(&destination.script);
            *cache.lock() = Some(ScriptRef { generation, script, place: destination.place });
        }
        Ok(destination)
    }

    /// Resolves a slave's entry point. A bare label is looked for in the first script that was
    /// loaded, then in `launcher`.
    pub(in crate::slave) async fn entry(
        &self,
        start: &str,
        launcher: Option<Arc<Script>>,
    ) -> Result<Destination> {
        let target = Target::parse(start)?;
        let label = target.label.as_ref();
        let first = self.shared().scripts.read().loaded.first().map(|(_, script)| script.clone());
        if let Some(name) = &target.script {
            return self.script(name, launcher.or(first)).await?.destination(label);
        }
        let none_loaded =
            || Fault::Script.because(format!("no script is loaded to look for {target} in"));
        let in_first = first.ok_or_else(none_loaded).and_then(|first| first.destination(label));
        in_first
            .or_else(|failure| launcher.and_then(|own| own.destination(label).ok()).ok_or(failure))
    }
}
