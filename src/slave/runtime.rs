//! The state that all slaves share.

use std::any::Any;
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures_util::future::join_all;
use parking_lot::{Mutex, RwLock};
use tokio::sync::oneshot;

use super::inbox::mailbox::Mailbox;
use super::registry::Registry;
use super::scripts::loaded::Scripts;
use super::{Request, Requester, Response, Slave, Table, Wpi};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::{MIB, SLAVE_BYTES};
use crate::base::name::{Name, did_you_mean};
use crate::base::redact::Redactor;
use crate::lang::{Text, Update, Value};
use crate::line::Ports;
use crate::store::history::Record;

/// The bytes that a global variable is charged in addition to its name and value.
const GLOBAL_OVERHEAD: usize = 64;

/// The scripts, slaves and ports of one process. Clones share them.
#[derive(Clone)]
pub struct Runtime(Arc<Shared>);

/// The settings that are fixed when a runtime is created.
pub(crate) struct Setup {
    pub table: Table,

    /// The slaves' working folder.
    pub folder: PathBuf,
    /// Where received files go, unless `dir=` says otherwise.
    pub inbound: PathBuf,
    /// Whether received files get their sender's permissions, unless `modes=` says otherwise.
    pub applies_modes: bool,
    pub state_dir: PathBuf,
}

pub(super) struct Shared {
    setup: Setup,
    pub scripts: RwLock<Scripts>,
    pub slaves: Mutex<Registry>,
    ports: Ports,
    redactor: Redactor,
    secrets: RwLock<HashMap<Name, Text>>,
    globals: Mutex<Globals>,
    services: RwLock<Vec<Arc<dyn Any + Send + Sync>>>,
    listeners: RwLock<Vec<Listener>>,
}

type Listener = Box<dyn Fn(&RuntimeEvent) + Send + Sync>;

#[derive(Default)]
struct Globals {
    values: HashMap<Vec<u8>, Value>,
    bytes: usize,
}

/// An event for the history, the metrics and the fleet. Its text has been masked.
pub(crate) enum RuntimeEvent<'a> {
    Started(&'a Slave),
    /// A run, a call or a file transfer has ended, or a watcher has matched a line.
    Finished(&'a Record),
}

/// The service that returns the path of a control socket, and opens the socket first if necessary.
pub(crate) struct ControlSocket(pub Box<dyn Fn() -> Result<PathBuf> + Send + Sync>);

impl Runtime {
    pub(crate) fn new(setup: Setup) -> Self {
        let redactor = Redactor::default();
        let (scripts, slaves, secrets, globals, services, listeners) = Default::default();
        let ports = Ports::new(redactor.clone());
        Self(Arc::new(Shared {
            setup,
            scripts,
            slaves,
            ports,
            redactor,
            secrets,
            globals,
            services,
            listeners,
        }))
    }

    /// Returns the running slave of this name.
    pub fn slave(&self, name: &str) -> Result<Slave> {
        let (name, slaves) = (Name::new(name), self.0.slaves.lock());
        match slaves.latest(&name) {
            Some(slave) if slave.ending().is_none() => Ok(slave.clone()),
            Some(_) => Err(Fault::Failed.because(format!("{name} has ended"))),
            None => {
                let hint = did_you_mean(name.as_str(), slaves.running.keys());
                Err(Fault::Failed
                    .because(format!("no slave called {} is running{hint}", quoted(name.as_str()))))
            }
        }
    }

    /// Returns the running slave of this name, or else the one that ran last.
    pub(crate) fn latest_slave(&self, name: &str) -> Result<Slave> {
        let latest = self.0.slaves.lock().latest(&Name::new(name)).cloned();
        latest.map_or_else(|| self.slave(name), Ok)
    }

    /// Returns the running slaves, sorted by name.
    pub fn slaves(&self) -> Vec<Slave> {
        self.0.slaves.lock().running.values().cloned().collect()
    }

    /// Stops every slave, waits for them to unwind, and closes the ports. No slave can start
    /// afterwards.
    pub async fn shutdown(&self) {
        self.0.slaves.lock().is_closed = true;
        let slaves = self.slaves();
        slaves.iter().for_each(Slave::stop);
        join_all(slaves.iter().map(Slave::ended)).await;
        self.0.ports.close_all().await;
    }

    /// Sends a request to `slave`. Dropping the future withdraws or aborts the request.
    pub(crate) async fn tell(
        &self,
        slave: &Slave,
        request: Request,
        requester: Requester,
    ) -> Result<Response> {
        let is_immediate = match &request {
            Request::Statement(statement) => {
                !statement.reads_signal && self.table().row(statement.token).is_immediate()
            }
            Request::Invocation(invocation) => self.table().row(invocation.token).is_immediate(),
            Request::Inspect(_) => true,
        };
        let answer = slave.mailbox().request(request, requester, is_immediate).await;
        answer.map_err(|failure| failure.about(slave.name()))
    }

    /// Returns a snapshot of all of a slave's variables, or of the one that is `wanted`.
    pub(crate) async fn variables_of(
        &self,
        slave: &Slave,
        wanted: Option<&str>,
    ) -> Result<Vec<(Name, Value)>> {
        let variables = self.inspect(slave, Wpi::all_variables).await?;
        let Some(wanted) = wanted else { return Ok(variables) };
        match variables.iter().find(|(name, _)| name.as_str().eq_ignore_ascii_case(wanted)) {
            Some(found) => Ok(vec![found.clone()]),
            None => {
                let hint = did_you_mean(wanted, variables.iter().map(|(name, _)| name));
                let message = format!("{} has no variable {}{hint}", slave.name(), quoted(wanted));
                Err(Fault::Failed.because(message))
            }
        }
    }

    /// Returns the first message in a slave's mailbox, and removes it unless `keep` is set.
    pub(crate) async fn first_message_of(
        &self,
        slave: &Slave,
        keep: bool,
    ) -> Result<Option<Value>> {
        // This runs in the slave's own task, so a message never vanishes between its `peek()` and
        // its `Pull`.
        let first = if keep { Mailbox::peek } else { Mailbox::pull };
        self.inspect(slave, move |wpi| first(wpi.slave.mailbox())).await
    }

    /// Returns what `read` finds in a running slave, even if that is in the middle of a wait.
    pub(crate) async fn inspect<T: Default + Send + 'static>(
        &self,
        slave: &Slave,
        read: impl FnOnce(&Wpi) -> T + Send + Sync + 'static,
    ) -> Result<T> {
        let (sender, result) = oneshot::channel();
        let read = Request::Inspect(Box::new(|wpi| drop(sender.send(read(wpi)))));
        self.tell(slave, read, Requester::default()).await?;
        Ok(result.await.unwrap_or_default())
    }

    pub(super) fn shared(&self) -> &Shared {
        &self.0
    }

    pub(crate) fn table(&self) -> &Table {
        &self.0.setup.table
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.0.setup.folder
    }

    pub(crate) fn transfer_defaults(&self) -> crate::transfer::Defaults<'_> {
        let Setup { folder, inbound, applies_modes, .. } = &self.0.setup;
        crate::transfer::Defaults { working: folder, inbound, applies_modes: *applies_modes }
    }

    pub(crate) fn state_dir(&self) -> &Path {
        &self.0.setup.state_dir
    }

    pub(crate) fn ports(&self) -> &Ports {
        &self.0.ports
    }

    pub(crate) fn redactor(&self) -> &Redactor {
        &self.0.redactor
    }

    pub(crate) fn masked(&self, failure: Failure) -> Failure {
        failure.map_text(|text| self.0.redactor.mask_str(text).into_owned())
    }

    pub(crate) fn set_secrets(&self, secrets: HashMap<Name, Text>) {
        self.0.redactor.set(secrets.values().map(|secret| secret.to_vec()).collect());
        *self.0.secrets.write() = secrets;
    }

    pub(crate) fn secret(&self, name: &str) -> Result<Value> {
        let secrets = self.0.secrets.read();
        secrets.get(&Name::new(name)).cloned().map(Value::Text).ok_or_else(|| {
            let hint = match secrets.is_empty() {
                true => " (`wpl run` reads one only with --config)".to_owned(),
                false => did_you_mean(name, secrets.keys()),
            };
            Fault::Script.because(format!("the configuration has no secret {}{hint}", quoted(name)))
        })
    }

    pub(crate) fn global(&self, name: &[u8]) -> Option<Value> {
        self.0.globals.lock().values.get(&name.to_ascii_lowercase()).cloned()
    }

    pub(crate) fn set_global(&self, name: &[u8], update: Update) -> Result<()> {
        let (name, globals) = (name.to_ascii_lowercase(), &mut *self.0.globals.lock());
        let slot = globals.values.get(&name);
        let update = update.aimed_at(slot, &[])?;
        let overhead = if slot.is_some() { 0 } else { GLOBAL_OVERHEAD + name.len() };
        if globals.bytes + overhead + update.growth(slot, &[]) > SLAVE_BYTES {
            return Err(Fault::Script.because(format!(
                "the globals may hold at most {} MiB in all",
                SLAVE_BYTES / MIB
            )));
        }
        let mut value = globals.values.remove(&name);
        let before = value.as_ref().map_or(0, Value::weight);
        let outcome = update.apply(&mut value, &[]);
        if let Some(value) = value {
            globals.bytes = globals.bytes + overhead + value.weight() - before;
            globals.values.insert(name, value);
        }
        outcome
    }

    /// Makes a service from a higher layer, such as the database, available to commands.
    pub(crate) fn provide(&self, service: impl Any + Send + Sync) {
        self.0.services.write().push(Arc::new(service));
    }

    pub(crate) fn service<T: Any + Send + Sync>(&self) -> Option<Arc<T>> {
        self.0.services.read().iter().rev().find_map(|service| service.clone().downcast().ok())
    }

    /// Registers an event listener. It is called on the slave's own task, so it must not block.
    pub(crate) fn listen(&self, listener: impl Fn(&RuntimeEvent) + Send + Sync + 'static) {
        self.0.listeners.write().push(Box::new(listener));
    }

    pub(crate) fn notify(&self, notice: &RuntimeEvent) {
        self.0.listeners.read().iter().for_each(|listener| listener(notice));
    }
}
