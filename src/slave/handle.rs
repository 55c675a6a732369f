//! What others hold of a slave.

use std::sync::{Arc, OnceLock};

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::SetOnce;

use super::mailbox::Mailbox;
use super::{Activity, QueueEnd, Script, ScriptSet};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::Name;
use crate::lang::Value;

/// A slave, as others reach it: by its public port. Clones are the same slave.
#[derive(Clone)]
pub struct Slave(Arc<Shared>);

struct Shared {
    id: u64,
    name: Name,
    start: String,
    started: Timestamp,
    mailbox: Mailbox,
    activity: Mutex<Activity>,
    /// The scripts from before the reload that changed this slave.
    outdated: OnceLock<Arc<ScriptSet>>,
    retirement: Mutex<Retirement>,
    ending: SetOnce<Ending>,
}

/// A slave's way out after a reload.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Retirement {
    #[default]
    NotAsked,
    WhenIdle,
    /// It has stopped itself, to be started anew.
    Done,
}

/// How a slave has ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Ending {
    /// By a top-level `Return`, with its value if it had one.
    Returned(Option<Value>),
    /// By `Exit`, with this status.
    Exited(u8),
    /// By a failure that nothing tried.
    Failed(Failure),
    /// By a stop.
    Stopped,
}

impl Ending {
    /// The exit status that `wpl run` gives for it.
    pub fn status(&self) -> u8 {
        match self {
            Self::Returned(_) => 0,
            Self::Exited(status) => *status,
            Self::Failed(failure) => failure.fault().status(),
            Self::Stopped => Fault::Aborted.status(),
        }
    }

    /// The value or the failure that `Join` gives for it.
    pub fn into_result(self) -> Result<Option<Value>> {
        match self {
            Self::Returned(value) => Ok(value),
            Self::Exited(0) => Ok(None),
            Self::Exited(status) => Err(Fault::Failed
                .because(format!("exited with status {status}"))
                .with_rc(status.into())),
            Self::Failed(failure) => Err(failure),
            Self::Stopped => Err(Fault::Aborted.because("stopped")),
        }
    }
}

impl Slave {
    pub(super) fn new(id: u64, name: Name, start: String) -> Self {
        Self(Arc::new(Shared {
            id,
            name,
            start,
            started: Timestamp::now(),
            mailbox: Mailbox::default(),
            activity: Mutex::default(),
            outdated: OnceLock::new(),
            retirement: Mutex::default(),
            ending: SetOnce::new(),
        }))
    }

    /// Its name, which is also that of its public port.
    pub fn name(&self) -> &str {
        self.0.name.as_str()
    }

    /// Puts a message at the back of its queue.
    pub fn post(&self, message: impl Into<Value>) -> Result<()> {
        self.deliver(message.into(), QueueEnd::Back)
    }

    /// Asks it to end. Its deferred commands still run.
    pub fn stop(&self) {
        self.0.mailbox.stop();
    }

    /// Fails its present wait or transfer.
    pub fn abort(&self) {
        self.0.mailbox.abort();
    }

    /// Waits until it has ended and released its port.
    pub async fn ended(&self) -> Ending {
        self.0.ending.wait().await.clone()
    }

    pub(crate) fn deliver(&self, message: Value, end: QueueEnd) -> Result<()> {
        self.0.mailbox.post(message, end).map_err(|failure| failure.about(self.name()))
    }

    /// The failure of a told command that it has not finished within `time`.
    pub(crate) fn too_slow(&self, time: crate::Time) -> Failure {
        Fault::Timeout.because(format!(
            "{} did not finish the command within {time}, so it was aborted or never began (one that \
             waits, or uses the line, begins only when the slave is idle)",
            self.name()
        ))
    }

    /// The failure of a wait for its end that has taken `time`.
    pub(crate) fn not_ended(&self, time: crate::Time) -> Failure {
        Fault::Timeout.because(format!("waited {time} for {} to end", self.name()))
    }

    /// Tells this life from others under the same name.
    pub(crate) fn id(&self) -> u64 {
        self.0.id
    }

    pub(crate) fn key(&self) -> &Name {
        &self.0.name
    }

    /// Its `script!label`.
    pub(crate) fn start(&self) -> &str {
        &self.0.start
    }

    pub(crate) fn started(&self) -> Timestamp {
        self.0.started
    }

    pub(crate) fn ending(&self) -> Option<&Ending> {
        self.0.ending.get()
    }

    pub(crate) fn activity(&self) -> Activity {
        self.0.activity.lock().clone()
    }

    pub(crate) fn queued(&self) -> usize {
        self.0.mailbox.queued()
    }

    pub(crate) fn is_stopping(&self) -> bool {
        self.0.mailbox.is_stopping()
    }

    /// Lets it go on with `scripts`, whatever is loaded from now on.
    pub(crate) fn keep_to(&self, scripts: Arc<ScriptSet>) {
        self.0.outdated.get_or_init(|| scripts);
    }

    pub(crate) fn is_outdated(&self) -> bool {
        self.0.outdated.get().is_some()
    }

    pub(crate) fn retirement(&self) -> Retirement {
        *self.0.retirement.lock()
    }

    pub(crate) fn retire_when_idle(&self) {
        let mut retirement = self.0.retirement.lock();
        if *retirement == Retirement::NotAsked {
            *retirement = Retirement::WhenIdle;
        }
        self.0.mailbox.ring();
    }

    pub(super) fn retire_now(&self) {
        *self.0.retirement.lock() = Retirement::Done;
        self.stop();
    }

    pub(super) fn outdated_script(&self, name: &Name) -> Option<Arc<Script>> {
        self.0.outdated.get()?.get(name).cloned()
    }

    pub(super) fn mailbox(&self) -> &Mailbox {
        &self.0.mailbox
    }

    pub(super) fn show(&self, change: impl FnOnce(&mut Activity)) {
        change(&mut self.0.activity.lock());
    }

    pub(super) fn end(&self, ending: Ending) {
        self.show(|activity| *activity = Activity::default());
        // Only its own task ends a slave, and only once.
        let _ = self.0.ending.set(ending);
    }
}
