//! The shared handle through which other tasks reach a slave.

use std::sync::{Arc, OnceLock};

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::SetOnce;

use super::inbox::mailbox::Mailbox;
use super::{Activity, MailboxEnd, Script, ScriptSet};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::Name;
use crate::lang::Value;

/// A handle to a slave's public port. Clones refer to the same slave.
#[derive(Clone)]
pub struct Slave(Arc<Shared>);

struct Shared {
    id: u64,
    name: Name,
    start: String,
    started: Timestamp,
    mailbox: Mailbox,
    activity: Mutex<Activity>,
    /// The scripts as they were before the reload that changed this slave.
    outdated: OnceLock<Arc<ScriptSet>>,
    restart_state: Mutex<RestartState>,
    ending: SetOnce<Ending>,
}

/// How far a slave that a reload has changed is from being restarted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum RestartState {
    #[default]
    NotNeeded,
    WhenIdle,
    /// The slave has stopped itself, so that the supervisor can start it again.
    Done,
}

/// How a slave ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Ending {
    /// It reached a top-level `Return`. This holds the value, if there was one.
    Returned(Option<Value>),
    /// It ran `Exit` with this status.
    Exited(u8),
    /// It raised an error that nothing caught.
    Failed(Failure),
    /// It was stopped.
    Stopped,
}

impl Ending {
    /// Returns the exit status that `wpl run` uses for this ending.
    pub fn status(&self) -> u8 {
        match self {
            Self::Returned(_) => 0,
            Self::Exited(status) => *status,
            Self::Failed(failure) => failure.fault().status(),
            Self::Stopped => Fault::Aborted.status(),
        }
    }

    /// Returns the value or the error that `Join` reports for this ending.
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
            restart_state: Mutex::default(),
            ending: SetOnce::new(),
        }))
    }

    /// Returns the slave's name, which is also the name of its public port.
    pub fn name(&self) -> &str {
        self.0.name.as_str()
    }

    /// Adds a message to the back of the slave's mailbox.
    pub fn post(&self, message: impl Into<Value>) -> Result<()> {
        self.deliver(message.into(), MailboxEnd::Back)
    }

    /// Asks the slave to stop. Its deferred commands still run.
    pub fn stop(&self) {
        self.0.mailbox.stop();
    }

    /// Makes the slave's current wait or transfer fail.
    pub fn abort(&self) {
        self.0.mailbox.abort();
    }

    /// Waits until the slave has ended and released its port.
    pub async fn ended(&self) -> Ending {
        self.0.ending.wait().await.clone()
    }

    pub(crate) fn deliver(&self, message: Value, end: MailboxEnd) -> Result<()> {
        self.0.mailbox.post(message, end).map_err(|failure| failure.about(self.name()))
    }

    /// Returns the error for a request that the slave did not finish within `time`.
    pub(crate) fn request_timed_out(&self, time: crate::Time) -> Failure {
        Fault::Timeout.because(format!(
            "{} did not finish the command within {time}, so it was aborted or never started (a command that \
             waits or uses the line starts only when the slave is idle)",
            self.name()
        ))
    }

    /// Returns the error for a wait for the slave's end that timed out after `time`.
    pub(crate) fn join_timed_out(&self, time: crate::Time) -> Failure {
        Fault::Timeout.because(format!("waited {time} for {} to end", self.name()))
    }

    /// Distinguishes this run from other runs under the same name.
    pub(crate) fn id(&self) -> u64 {
        self.0.id
    }

    pub(crate) fn key(&self) -> &Name {
        &self.0.name
    }

    /// Returns the `script!label` at which the slave started.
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

    /// Makes the slave keep using `scripts`, whatever is loaded later.
    pub(crate) fn pin_scripts(&self, scripts: Arc<ScriptSet>) {
        self.0.outdated.get_or_init(|| scripts);
    }

    pub(crate) fn is_outdated(&self) -> bool {
        self.0.outdated.get().is_some()
    }

    pub(crate) fn restart_state(&self) -> RestartState {
        *self.0.restart_state.lock()
    }

    pub(crate) fn restart_when_idle(&self) {
        let mut restart_state = self.0.restart_state.lock();
        if *restart_state == RestartState::NotNeeded {
            *restart_state = RestartState::WhenIdle;
        }
        self.0.mailbox.wake();
    }

    pub(super) fn stop_for_restart(&self) {
        *self.0.restart_state.lock() = RestartState::Done;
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
        // Only the slave's own task calls this, and only once, so the cell is empty.
        let _ = self.0.ending.set(ending);
    }
}
