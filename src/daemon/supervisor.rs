//! Supervises one configured slave: starts it, restarts it and runs its schedule.

use std::path::PathBuf;
use std::sync::Arc;

use futures_util::future::OptionFuture;
use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::Instant;
use tracing::Instrument;

use super::back_off::BackOff;
use super::clock::Clock;
use super::loaded::Plan;
use super::status::last_run;
use crate::base::fault::{Fault, Result};
use crate::base::time::{Deadline, Time};
use crate::config::Restart;
use crate::control::{LastRun, SlaveState};
use crate::slave::{Deny, Ending, Launch, RestartState, Runtime, Slave};
use crate::store::Store;

const MAX_PENDING_CONTROLS: usize = 16;
/// After a run of this length, a restarted slave's failure counts as a new one.
const RECOVERY_TIME: std::time::Duration = std::time::Duration::from_secs(600);

/// A handle to a supervisor task. When the last handle is dropped, the task ends and leaves its
/// slave running.
#[derive(Clone)]
pub(super) struct Supervisor {
    plan: watch::Sender<Arc<Plan>>,
    /// A channel allocates room for 32 messages at once, so they are boxed.
    controls: mpsc::Sender<Box<Control>>,
    status: Arc<Mutex<SupervisorStatus>>,
}

/// The part of a slave's status that only its supervisor knows.
#[derive(Clone, Default)]
pub(super) struct SupervisorStatus {
    /// The state to show while the slave is not running.
    pub state: SlaveState,
    pub restarts: u64,
    pub next_run: Option<Timestamp>,
    pub last_run: Option<LastRun>,
}

enum Control {
    Launch(Box<Launch>, Deny, oneshot::Sender<Result<Slave>>),
    Stop(oneshot::Sender<Option<Slave>>),
}

impl Supervisor {
    pub fn spawn(runtime: Runtime, plan: Arc<Plan>, state_dir: PathBuf) -> Self {
        let span = tracing::error_span!(parent: None, "slave", slave = plan.config.name.as_str());
        let (controls, inbox) = mpsc::channel(MAX_PENDING_CONTROLS);
        let supervisor =
            Self { plan: watch::Sender::new(plan.clone()), controls, status: Arc::default() };
        let task = SupervisorTask {
            runtime,
            plan,
            state_dir,
            status: supervisor.status.clone(),
            run: None,
            clock: None,
            restart_at: Deadline::Never,
            back_off: BackOff::default(),
            is_stopped: false,
            launch_deny: Deny::default(),
            has_run: false,
            is_failure_handled: false,
        };
        tokio::spawn(task.supervise(supervisor.plan.subscribe(), inbox).instrument(span));
        supervisor
    }

    pub fn plan(&self) -> Arc<Plan> {
        self.plan.borrow().clone()
    }

    pub fn change_plan(&self, plan: Arc<Plan>) {
        self.plan.send_replace(plan);
    }

    pub fn status(&self) -> SupervisorStatus {
        self.status.lock().clone()
    }

    /// Starts the slave now. `deny` applies to this run and to its restarts.
    pub async fn launch(&self, launch: Launch, deny: Deny) -> Result<Slave> {
        let launched = self.control(|reply| Control::Launch(Box::new(launch), deny, reply)).await;
        launched.unwrap_or_else(|| Err(Fault::Failed.because("the slave is no longer configured")))
    }

    /// Cancels any pending restart, and returns the slave if it is running.
    pub async fn stop(&self) -> Option<Slave> {
        self.control(Control::Stop).await?
    }

    async fn control<T>(&self, control: impl FnOnce(oneshot::Sender<T>) -> Control) -> Option<T> {
        let (reply, replied) = oneshot::channel();
        self.controls.send(Box::new(control(reply))).await.ok()?;
        replied.await.ok()
    }
}

struct SupervisorTask {
    runtime: Runtime,
    plan: Arc<Plan>,
    state_dir: PathBuf,
    status: Arc<Mutex<SupervisorStatus>>,
    run: Option<Run>,
    clock: Option<Clock>,
    restart_at: Deadline,
    back_off: BackOff,
    /// The slave was stopped on purpose, so only a launch or its schedule starts it again.
    is_stopped: bool,
    /// The deny list of the last launch. A restart must not free the slave from its launcher's
    /// limits.
    launch_deny: Deny,
    has_run: bool,
    /// `on_failure` has been started for the failure that the slave's restarts are repeating.
    is_failure_handled: bool,
}

struct Run {
    slave: Slave,
    began: Instant,
}

impl SupervisorTask {
    async fn supervise(
        mut self,
        mut plans: watch::Receiver<Arc<Plan>>,
        mut controls: mpsc::Receiver<Box<Control>>,
    ) {
        // The rare steps are boxed, so that a supervisor that only waits uses little memory.
        Box::pin(self.apply_plan()).await;
        loop {
            self.publish();
            let slave = self.run.as_ref().map(|run| run.slave.clone());
            let clock = self.clock.as_mut().filter(|_| slave.is_none());
            tokio::select! {
                biased;
                Some(ending) = OptionFuture::from(slave.as_ref().map(Slave::ended)) => {
                    Box::pin(self.ended(&ending)).await;
                }
                changed = plans.changed() => {
                    if changed.is_err() {
                        return;
                    }
                    self.plan = plans.borrow_and_update().clone();
                    Box::pin(self.apply_plan()).await;
                }
                Some(control) = controls.recv() => Box::pin(self.handle(*control)).await,
                () = self.restart_at.passed() => {
                    self.status.lock().restarts += 1;
                    Box::pin(self.start()).await;
                }
                Some(()) = OptionFuture::from(clock.map(Clock::due)) => {
                    (self.launch_deny, self.is_failure_handled) = (Deny::default(), false);
                    Box::pin(self.start()).await;
                }
            }
        }
    }

    async fn apply_plan(&mut self) {
        let config = &self.plan.config;
        self.clock = match config.schedule.clone().filter(|_| config.autostart) {
            Some(schedule) => Some(Clock::start(&config.name, schedule, &self.state_dir).await),
            None => None,
        };
        self.back_off = BackOff::default();
        let is_wanted = self.starts_automatically() && !self.is_stopped;
        match &self.run {
            // A scheduled job is left to finish, because it may be idle in the middle of its work.
            Some(run) if config.schedule.is_none() && !config.is_run_once => {
                run.slave.restart_when_idle()
            }
            None if is_wanted || self.restart_at != Deadline::Never => self.start().await,
            _ => {}
        }
    }

    fn starts_automatically(&self) -> bool {
        let config = &self.plan.config;
        config.autostart && config.schedule.is_none() && !(config.is_run_once && self.has_run)
    }

    async fn handle(&mut self, control: Control) {
        match control {
            Control::Launch(mut launch, deny, reply) => {
                (self.back_off, self.is_failure_handled) = (BackOff::default(), false);
                launch.deny = launch.deny.union(&deny);
                let _ = reply.send(self.launch(*launch).await.inspect(|_| self.launch_deny = deny));
            }
            Control::Stop(reply) => {
                (self.restart_at, self.is_stopped) = (Deadline::Never, true);
                self.publish();
                let _ = reply.send(self.run.as_ref().map(|run| run.slave.clone()));
            }
        }
    }

    async fn launch(&mut self, launch: Launch) -> Result<Slave> {
        let slave = self.runtime.launch(launch).await?;
        self.run = Some(Run { slave: slave.clone(), began: Instant::now() });
        (self.restart_at, self.is_stopped, self.has_run) = (Deadline::Never, false, true);
        Ok(slave)
    }

    async fn start(&mut self) {
        self.restart_at = Deadline::Never;
        let deny = self.plan.launch.deny.union(&self.launch_deny);
        if let Err(failure) = self.launch(Launch { deny, ..self.plan.launch.clone() }).await {
            tracing::error!("cannot start: {failure}");
            self.ended(&Ending::Failed(failure)).await;
        }
    }

    async fn ended(&mut self, ending: &Ending) {
        let run = self.run.take();
        let last_run = last_run(ending, self.runtime.redactor());
        if let Some(store) = self.runtime.service::<Store>() {
            store.save_last_run(self.plan.config.name.as_str(), serde_json::json!(last_run));
        }
        self.status.lock().last_run = Some(last_run.clone());
        self.clock.iter_mut().for_each(Clock::skip_due);
        let restart_state =
            run.as_ref().map_or(RestartState::NotNeeded, |run| run.slave.restart_state());
        self.is_stopped |= restart_state != RestartState::Done
            && run.as_ref().is_some_and(|run| run.slave.is_stopping());
        let is_reconfigured = restart_state == RestartState::Done
            || restart_state == RestartState::WhenIdle && self.starts_automatically();
        let restart = self.plan.config.restart;
        if self.is_stopped {
            return;
        }
        let has_recovered = run.as_ref().is_some_and(|run| run.began.elapsed() >= RECOVERY_TIME);
        let has_failed = last_run.status != 0 && !is_reconfigured;
        if has_failed && (has_recovered || !self.is_failure_handled) {
            self.start_failure_handler(last_run).await;
        }
        self.is_failure_handled = has_failed;
        if is_reconfigured {
            self.restart_at = Time::seconds(0).deadline();
        } else if restart == Restart::Always
            || restart == Restart::OnFailure && ending.status() != 0
        {
            let delay = Time::from(
                self.back_off.after(ending, run.map(|run| run.began.elapsed()).unwrap_or_default()),
            );
            tracing::info!("restarts in {delay}");
            self.restart_at = delay.deadline();
        }
    }

    /// Starts `on_failure` as a slave of its own, with the failed slave's variables and limits.
    async fn start_failure_handler(&self, LastRun { status, fault, error, .. }: LastRun) {
        let (config, failed) = (&self.plan.config, &self.plan.launch);
        let Some(start) = &config.on_failure else { return };
        let error = error.unwrap_or_else(|| format!("it exited with status {status}"));
        let args = [config.name.to_string(), error, fault.unwrap_or(Fault::Failed).to_string()];
        let launch = Launch {
            name: format!("{}-failed", config.name),
            start: start.value.clone(),
            args: args.map(Into::into).into(),
            ports: Arc::default(),
            deny: failed.deny.union(&self.launch_deny),
            ..failed.clone()
        };
        if let Err(failure) = self.runtime.launch(launch).await {
            tracing::error!("cannot start `on_failure`: {failure}");
        }
    }

    fn publish(&self) {
        let mut status = self.status.lock();
        let scheduled = self.clock.as_ref().and_then(Clock::next_run);
        (status.state, status.next_run) = match (self.restart_at, &status.last_run) {
            (Deadline::At(moment), _) => (
                SlaveState::Restarting,
                Timestamp::now().checked_add(moment.duration_since(Instant::now())).ok(),
            ),
            _ if scheduled.is_some() => (SlaveState::Scheduled, scheduled),
            _ if self.run.is_some() && !self.is_stopped => (SlaveState::Stopping, None),
            (_, Some(last)) if !self.is_stopped => {
                (if last.status == 0 { SlaveState::Ended } else { SlaveState::Failed }, None)
            }
            _ => (SlaveState::Stopped, None),
        };
    }
}
