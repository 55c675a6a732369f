//! A configuration together with the scripts and secrets that it names, loaded and checked.

use std::collections::HashMap;
use std::sync::Arc;

use indexmap::IndexSet;

use super::Policy;
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::name::{Name, did_you_mean};
use crate::commands;
use crate::config::{Config, SlaveConfig, Spanned};
use crate::lang::{Diagnostic, Report, Span, Symbols, Target, Text};
use crate::slave::{Launch, Script, ScriptSet, Table, check_links};

pub(crate) struct LoadedConfig {
    pub config: Config,
    pub scripts: ScriptSet,
    pub secrets: HashMap<Name, Text>,
    pub plans: Vec<Arc<Plan>>,
}

/// A configured slave, ready to launch.
pub(crate) struct Plan {
    pub config: SlaveConfig,
    pub launch: Launch,
    /// The slave's first script, and every script that it can reach from there.
    scripts: Vec<Arc<Script>>,
}

/// Whether a secret that cannot be read is an error or a warning.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Secrets {
    Required,
    /// A warning, because the daemon may run as another user or with another environment.
    Optional,
}

/// Builds the table of built-in commands and those of the configured extensions. This function
/// blocks.
pub(crate) fn table_for(config: &Config, report: &mut Report) -> Result<Table> {
    let mut table = commands::table()?;
    for extension in &config.extensions {
        if let Err(failure) = commands::add_extension(&mut table, extension, config.folder.clone())
        {
            config.report(report, Diagnostic::error(extension.command.span, failure.message()));
        }
    }
    Ok(table)
}

impl LoadedConfig {
    /// Loads everything that `config` names, without opening a port. The result is usable only if
    /// `report` gained no error. This function blocks.
    pub fn load(config: Config, table: &Table, secrets: Secrets, report: &mut Report) -> Self {
        let mut loader = Loader { config: &config, table, report, scripts: ScriptSet::new() };
        loader.read_scripts();
        let starts: Vec<_> =
            config.slaves.iter().map(|slave| loader.start_of(&slave.start)).collect();
        let on_failure = config.slaves.iter().filter_map(|slave| slave.on_failure.as_ref());
        for handler in on_failure.chain(config.watchers.iter().map(|watcher| &watcher.start)) {
            loader.start_of(handler);
        }
        if !loader.report.has_errors() {
            check_links(
                loader.scripts.values().cloned().collect(),
                &mut loader.scripts,
                table,
                loader.report,
            );
        }
        let plans = config
            .slaves
            .iter()
            .zip(starts)
            .map(|(slave, start)| loader.plan(slave, start))
            .collect();
        if let Some(fleet) = &config.fleet {
            Policy::of(fleet, table, |span, failure| _ = loader.at::<()>(span, Err(failure)));
        }
        loader.check_certificate();
        let secrets = loader.read_secrets(secrets);
        Self { scripts: loader.scripts, secrets, plans, config }
    }
}

impl Plan {
    /// Whether the two plans would launch slaves that behave the same.
    pub fn is_equivalent(&self, other: &Self) -> bool {
        self.config == other.config
            && self.scripts.len() == other.scripts.len()
            && self
                .scripts
                .iter()
                .zip(&other.scripts)
                .all(|(own, other)| own.has_same_source(other))
    }
}

struct Loader<'a> {
    config: &'a Config,
    table: &'a Table,
    report: &'a mut Report,
    scripts: ScriptSet,
}

impl Loader<'_> {
    /// Returns the value of `outcome`, or reports its error at `span` of the configuration.
    fn at<T>(&mut self, span: Span, outcome: Result<T>) -> Option<T> {
        outcome
            .map_err(|failure| {
                self.config.report(self.report, Diagnostic::error(span, failure.message()))
            })
            .ok()
    }

    fn read_scripts(&mut self) {
        for script in &self.config.scripts {
            let unreadable =
                |error| Fault::Script.because(format!("{}: {error}", script.path.display()));
            if let Some(path) =
                self.at(script.path.span, script.path.canonicalize().map_err(unreadable))
                && let Some(loaded) =
                    Script::read(script.name.clone(), &path, self.table, self.report)
            {
                self.scripts.insert(script.name.clone(), loaded);
            }
        }
    }

    /// Returns the script in which a slave starts, after checking its label.
    fn start_of(&mut self, start: &Spanned<String>) -> Option<Arc<Script>> {
        let span = start.span;
        let target = self.at(span, Target::parse(start))?;
        let first = self.config.scripts.first().map(|script| &script.name);
        let none = || {
            Fault::Script
                .because("a bare label refers to the first script in [scripts], but none is listed")
        };
        let name = self.at(span, target.script.as_ref().or(first).ok_or_else(none))?;
        let script = self.script(name, span)?;
        Some(self.at(span, script.destination(target.label.as_ref()))?.script)
    }

    fn script(&mut self, name: &Name, span: Span) -> Option<Arc<Script>> {
        // A script that is listed but not loaded has already had its errors reported.
        if self.scripts.contains_key(name)
            || self.config.scripts.iter().any(|script| script.name == *name)
        {
            return self.scripts.get(name).cloned();
        }
        let mut own = Report::default();
        let found = Script::find(name, [self.config.folder.as_path()], self.table, &mut own);
        if found.is_none() && !own.has_errors() {
            let hint = did_you_mean(name.as_str(), self.scripts.keys());
            let message = format!(
                "the script {} is not in [scripts], not in this file's folder and not \
                 bundled{hint}",
                quoted(name.as_str())
            );
            self.config.report(&mut own, Diagnostic::error(span, message));
        }
        self.report.merge(own);
        self.scripts.extend(found.clone().map(|script| (name.clone(), script)));
        found
    }

    fn plan(&mut self, slave: &SlaveConfig, start: Option<Arc<Script>>) -> Arc<Plan> {
        for (name, _) in &slave.vars {
            self.at(name.span, Symbols::check_assignable(name));
        }
        let table = self.table;
        let launch = Launch {
            args: slave.args.clone(),
            vars: slave
                .vars
                .iter()
                .map(|(name, value)| (name.value.clone(), value.clone()))
                .collect(),
            ports: slave.ports.clone(),
            port_wait: slave.port_wait,
            priority: slave.priority.into(),
            stack: slave.stack,
            max_memory: slave.max_memory,
            deny: slave
                .deny
                .iter()
                .filter_map(|name| self.at(name.span, table.token(name)))
                .collect(),
            ..Launch::new(slave.name.as_str(), &slave.start.value)
        };
        Arc::new(Plan { config: slave.clone(), launch, scripts: self.reachable_from(start) })
    }

    fn reachable_from(&self, start: Option<Arc<Script>>) -> Vec<Arc<Script>> {
        let mut names: IndexSet<_> = start.iter().map(|script| script.name.clone()).collect();
        let (mut reached, mut next) = (Vec::new(), 0);
        while let Some(name) = names.get_index(next) {
            next += 1;
            if let Some(script) = self.scripts.get(name) {
                names
                    .extend(script.program.links.iter().filter_map(|target| target.script.clone()));
                reached.push(script.clone());
            }
        }
        reached
    }

    /// The console reads these files when it starts. Only the daemon's user may be allowed to.
    fn check_certificate(&mut self) {
        let Some(tls) = self.config.web.as_ref().and_then(|web| web.tls.as_ref()) else { return };
        for path in [&tls.cert, &tls.key] {
            if matches!(path.try_exists(), Ok(false)) {
                let message = format!("{} does not exist", path.display());
                self.config.report(self.report, Diagnostic::warning(tls.span, message));
            }
        }
    }

    fn read_secrets(&mut self, need: Secrets) -> HashMap<Name, Text> {
        let diagnostic =
            if need == Secrets::Required { Diagnostic::error } else { Diagnostic::warning };
        let mut secrets = HashMap::new();
        for secret in &self.config.secrets {
            match secret.read() {
                Ok(bytes) => {
                    if let Some(doubt) = secret.doubt(&bytes) {
                        self.config
                            .report(self.report, Diagnostic::warning(secret.source.span, doubt));
                    }
                    secrets.insert(secret.name.clone(), bytes.into());
                }
                Err(failure) => self
                    .config
                    .report(self.report, diagnostic(secret.source.span, failure.to_string())),
            }
        }
        secrets
    }
}
