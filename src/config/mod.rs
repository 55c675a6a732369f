//! The configuration file, read into validated settings.

mod daemon;
mod document;
mod fleet;
#[cfg(feature = "fleet")]
mod nats;
mod ports;
mod schedule;
mod secrets;
mod serving;
mod slaves;
#[cfg(test)]
mod tests;
mod watch;
mod web;

use std::fs::File;
use std::io::Read;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) use daemon::DaemonConfig;
use document::{Item, Table};
pub(crate) use fleet::{FleetAuth, FleetConfig, Identity, Pool};
#[cfg(feature = "fleet")]
pub(crate) use nats::{Login, Servers};
pub(crate) use schedule::{Missed, Schedule};
pub(crate) use secrets::SecretConfig;
pub(crate) use slaves::{Restart, SlaveConfig};
pub(crate) use watch::WatchConfig;
pub(crate) use web::{PublicUrl, WebAccount, WebConfig};

use crate::base::fault::{Fault, Result};
use crate::base::limits::SOURCE_BYTES;
use crate::base::name::Name;
use crate::base::time::Time;
use crate::lang::{Diagnostic, Report, Source, Span, Value};
use crate::line::PortConfig;
use crate::serve::ServeConfig;

/// A whole configuration. Its paths are absolute, and its lists are in file order.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Config {
    /// The file's path, or `None` for the defaults.
    pub path: Option<PathBuf>,
    /// The folder at which relative paths start. It is also the slaves' working folder.
    pub folder: PathBuf,
    pub daemon: DaemonConfig,
    pub scripts: Vec<ScriptConfig>,
    pub ports: Vec<PortConfig>,
    pub served: Vec<ServeConfig>,
    pub watchers: Vec<WatchConfig>,
    pub vars: slaves::Variables,
    pub slaves: Vec<SlaveConfig>,
    pub secrets: Vec<SecretConfig>,
    pub extensions: Vec<ExtensionConfig>,
    pub fleet: Option<FleetConfig>,
    pub web: Option<WebConfig>,
    pub web_accounts: Vec<WebAccount>,
    text: FileText,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ScriptConfig {
    pub name: Name,
    pub path: Spanned<PathBuf>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ExtensionConfig {
    pub name: Name,
    /// The program and its arguments. It is never empty.
    pub command: Spanned<Vec<String>>,
    /// How long the program may be silent while a slave waits for it.
    pub timeout: Time,
}

/// A setting that only the daemon can check, with its position for [`Config::report`].
#[derive(Clone, Debug)]
pub(crate) struct Spanned<T> {
    pub value: T,
    pub span: Span,
}

/// Compares only the values, because a setting that has moved within the file has not changed.
impl<T: PartialEq> PartialEq for Spanned<T> {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl<T> Deref for Spanned<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

/// The text that spans refer to. Like the spans, it is ignored in comparisons.
#[derive(Clone, Debug, Default)]
struct FileText(Option<Arc<Source>>);

impl PartialEq for FileText {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Default for Config {
    /// Returns the configuration of an empty file in the working folder.
    fn default() -> Self {
        let folder = std::env::current_dir().unwrap_or_default();
        Self {
            path: None,
            daemon: DaemonConfig::defaults_in(&folder),
            folder,
            scripts: Vec::new(),
            ports: Vec::new(),
            served: Vec::new(),
            watchers: Vec::new(),
            vars: Vec::new(),
            slaves: Vec::new(),
            secrets: Vec::new(),
            extensions: Vec::new(),
            fleet: None,
            web: None,
            web_accounts: Vec::new(),
            text: FileText::default(),
        }
    }
}

impl Config {
    /// Reads a file, or reports every error in it. It opens no script, secret or port.
    pub fn load(path: &Path) -> Result<Self, Report> {
        let (absolute, source) = read(path).map_err(|failure| {
            let mut report = Report::default();
            report.add_failure(&path.to_string_lossy(), &failure);
            report
        })?;
        Self::parse(Arc::new(source), absolute)
    }

    fn parse(source: Arc<Source>, path: PathBuf) -> Result<Self, Report> {
        let folder = path.parent().map(Path::to_owned).unwrap_or_default();
        let mut config = Self {
            path: Some(path),
            daemon: DaemonConfig::defaults_in(&folder),
            folder: folder.clone(),
            text: FileText(Some(source.clone())),
            ..Self::default()
        };
        document::read(&source, &folder, |file| config.read_sections(file)).map(|()| config)
    }

    /// Reads the sections in a fixed order, because later ones refer to earlier ones.
    fn read_sections(&mut self, file: &mut Table) {
        if let Some(daemon) = file.get("daemon") {
            daemon.table(|table| self.daemon.read(table));
        }
        self.scripts = file.named("scripts", |name, item| {
            Some(ScriptConfig { name, path: item.spanned(item.path()?) })
        });
        self.secrets = secrets::read_all(file);
        self.ports = file.named("ports", |name, item| {
            item.table(|table| {
                let mut port = ports::read(name, table, &self.daemon.state_dir, &self.secrets);
                watch::read(table, &mut port, &mut self.watchers);
                serving::read(table, &port, &mut self.served);
                port
            })
        });
        self.vars = slaves::variables(file);
        self.slaves = slaves::read_all(file, &self.ports, &self.vars);

        self.extensions = file.named("extensions", |name, item| {
            item.table(|table| {
                let mut timeout = Time::seconds(30);
                table.set("timeout", &mut timeout, Item::time);
                let command = table.require("command").and_then(command_line)?;
                Some(ExtensionConfig { name, command, timeout })
            })?
        });
        self.fleet = file
            .get("fleet")
            .and_then(|item| item.table(|table| fleet::read(table, &self.ports, &self.secrets))?);
        self.web = file
            .get("web")
            .and_then(|item| item.table(|table| web::read(table, &mut self.web_accounts))?);
    }

    /// Returns the `[vars]` section.
    pub fn shared_variables(&self) -> impl Iterator<Item = (String, Value)> {
        self.vars.iter().map(|(name, value)| (name.value.clone(), value.clone()))
    }

    /// Adds a problem with a [`Spanned`] setting to `report`.
    pub fn report(&self, report: &mut Report, diagnostic: Diagnostic) {
        match &self.text.0 {
            Some(source) => report.add(source, diagnostic),
            None => report.add_failure("", &Fault::Script.because(diagnostic.message)),
        }
    }
}

fn read(path: &Path) -> Result<(PathBuf, Source)> {
    let unreadable = |error| Fault::Script.because(format!("{}: {error}", path.display()));
    let mut saved = Vec::new();
    File::open(path)
        .and_then(|file| file.take(SOURCE_BYTES as u64 + 1).read_to_end(&mut saved))
        .map_err(unreadable)?;
    Ok((
        std::path::absolute(path).map_err(unreadable)?,
        Source::new(path.to_string_lossy(), &saved)?,
    ))
}

fn command_line(item: Item) -> Option<Spanned<Vec<String>>> {
    let words = item.list(Item::string)?;
    if words.is_empty() {
        return item.refuse(format!("`{}` needs a program, then its arguments", item.key));
    }
    Some(item.spanned(words))
}
