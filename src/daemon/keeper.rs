//! Looks after one configured slave: starts it, restarts it and keeps its schedule.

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
use super::site::Plan;
use super::status::last_run;
use crate::base::fault::{Fault, Result};
use crate::base::time::{Deadline, Time};
use crate::config::Restart;
use crate::control::{LastRun, SlaveState};
use crate::slave::{Ending, Launch, Retirement, Runtime, Slave};

const WAITING_ORDERS: usize = 16;

/// A handle on the task. When the last is dropped the task ends, and leaves its slave running.
#[derive(Clone)]
pub(super) struct Keeper {
    plan: watch::Sender<Arc<Plan>>,
    orders: mpsc::Sender<Order>,
    standing: Arc<Mutex<Standing>>,
}

/// What `wpl status` shows beyond the running slave itself.
#[derive(Clone, Default)]
pub(super) struct Standing {
    /// The state while it is not running.
    pub state: SlaveState,
    pub restarts: u64,
    pub next_run: Option<Timestamp>,
    pub last_run: Option<LastRun>,
}

enum Order {
    Launch(Box<Launch>, oneshot::Sender<Result<Slave>>),
    Stop(oneshot::Sender<Option<Slave>>),
}

impl Keeper {
    pub fn employ(runtime: Runtime, plan: Arc<Plan>, state_dir: PathBuf) -> Self {
        let span = tracing::error_span!(parent: None, "slave", slave = plan.config.name.as_str());
        let (orders, inbox) = mpsc::channel(WAITING_ORDERS);
        let keeper =
            Self { plan: watch::Sender::new(plan.clone()), orders, standing: Arc::default() };
        let duty = Duty {
            runtime,
            plan,
            state_dir,
            standing: keeper.standing.clone(),
            run: None,
            clock: None,
            restart_at: Deadline::Never,
            back_off: BackOff::default(),
            is_held: false,
        };
        tokio::spawn(duty.keep(keeper.plan.subscribe(), inbox).instrument(span));
        keeper
    }

    pub fn plan(&self) -> Arc<Plan> {
        self.plan.borrow().clone()
    }

    pub fn change_plan(&self, plan: Arc<Plan>) {
        self.plan.send_replace(plan);
    }

    pub fn standing(&self) -> Standing {
        self.standing.lock().clone()
    }

    pub async fn launch(&self, launch: Launch) -> Result<Slave> {
        let launched = self.order(|reply| Order::Launch(Box::new(launch), reply)).await;
        launched.unwrap_or_else(|| Err(Fault::Failed.because("the slave is no longer configured")))
    }

    /// Calls off any restart, and gives the slave that is running.
    pub async fn stop(&self) -> Option<Slave> {
        self.order(Order::Stop).await?
    }

    async fn order<T>(&self, order: impl FnOnce(oneshot::Sender<T>) -> Order) -> Option<T> {
        let (reply, replied) = oneshot::channel();
        self.orders.send(order(reply)).await.ok()?;
        replied.await.ok()
    }
}

struct Duty {
    runtime: Runtime,
    plan: Arc<Plan>,
    state_dir: PathBuf,
    standing: Arc<Mutex<Standing>>,
    run: Option<Run>,
    clock: Option<Clock>,
    restart_at: Deadline,
    back_off: BackOff,
    /// It has been stopped on purpose, so only a launch or its schedule starts it again.
    is_held: bool,
}

struct Run {
    slave: Slave,
    began: Instant,
}

impl Duty {
    async fn keep(
        mut self,
        mut plans: watch::Receiver<Arc<Plan>>,
        mut orders: mpsc::Receiver<Order>,
    ) {
        self.take_up_plan().await;
        loop {
            self.publish();
            let slave = self.run.as_ref().map(|run| run.slave.clone());
            let clock = self.clock.as_mut().filter(|_| slave.is_none());
            tokio::select! {
                biased;
                Some(ending) = OptionFuture::from(slave.as_ref().map(Slave::ended)) => self.ended(&ending),
                changed = plans.changed() => {
                    if changed.is_err() {
                        return;
                    }
                    self.plan = plans.borrow_and_update().clone();
                    self.take_up_plan().await;
                }
                Some(order) = orders.recv() => self.obey(order).await,
                () = self.restart_at.passed() => {
                    self.standing.lock().restarts += 1;
                    self.start().await;
                }
                Some(()) = OptionFuture::from(clock.map(Clock::due)) => self.start().await,
            }
        }
    }

    async fn take_up_plan(&mut self) {
        let config = &self.plan.config;
        self.clock = match config.schedule.clone().filter(|_| config.autostart) {
            Some(schedule) => Some(Clock::start(&config.name, schedule, &self.state_dir).await),
            None => None,
        };
        self.back_off = BackOff::default();
        let is_wanted = self.starts_by_itself() && !self.is_held;
        match &self.run {
            // A job is left to finish, since it may be idle in the middle of its work.
            Some(run) if config.schedule.is_none() => run.slave.retire_when_idle(),
            None if is_wanted || self.restart_at != Deadline::Never => self.start().await,
            _ => {}
        }
    }

    fn starts_by_itself(&self) -> bool {
        self.plan.config.autostart && self.plan.config.schedule.is_none()
    }

    async fn obey(&mut self, order: Order) {
        match order {
            Order::Launch(launch, reply) => {
                self.back_off = BackOff::default();
                let _ = reply.send(self.launch(*launch).await);
            }
            Order::Stop(reply) => {
                (self.restart_at, self.is_held) = (Deadline::Never, true);
                self.publish();
                let _ = reply.send(self.run.as_ref().map(|run| run.slave.clone()));
            }
        }
    }

    async fn launch(&mut self, launch: Launch) -> Result<Slave> {
        let slave = self.runtime.launch(launch).await?;
        self.run = Some(Run { slave: slave.clone(), began: Instant::now() });
        (self.restart_at, self.is_held) = (Deadline::Never, false);
        Ok(slave)
    }

    async fn start(&mut self) {
        self.restart_at = Deadline::Never;
        if let Err(failure) = self.launch(self.plan.launch.clone()).await {
            tracing::error!("cannot start: {failure}");
            self.ended(&Ending::Failed(failure));
        }
    }

    fn ended(&mut self, ending: &Ending) {
        let run = self.run.take();
        self.standing.lock().last_run = Some(last_run(ending, self.runtime.redactor()));
        self.clock.iter_mut().for_each(Clock::skip_due);
        let retirement = run.as_ref().map_or(Retirement::NotAsked, |run| run.slave.retirement());
        self.is_held |= retirement != Retirement::Done
            && run.as_ref().is_some_and(|run| run.slave.is_stopping());
        let is_renewed = retirement == Retirement::Done
            || retirement == Retirement::WhenIdle && self.starts_by_itself();
        let restart = self.plan.config.restart;
        if self.is_held {
            return;
        }
        if is_renewed {
            self.restart_at = Time::seconds(0).deadline();
        } else if restart == Restart::Always
            || restart == Restart::OnFailure && ending.status() != 0
        {
            let rest = Time::from(
                self.back_off.after(ending, run.map(|run| run.began.elapsed()).unwrap_or_default()),
            );
            tracing::info!("restarts in {rest}");
            self.restart_at = rest.deadline();
        }
    }

    fn publish(&self) {
        let mut standing = self.standing.lock();
        let scheduled = self.clock.as_ref().and_then(Clock::next_run);
        (standing.state, standing.next_run) = match (self.restart_at, &standing.last_run) {
            (Deadline::At(moment), _) => (
                SlaveState::Restarting,
                Timestamp::now().checked_add(moment.duration_since(Instant::now())).ok(),
            ),
            _ if scheduled.is_some() => (SlaveState::Scheduled, scheduled),
            _ if self.run.is_some() && !self.is_held => (SlaveState::Stopping, None),
            (_, Some(last)) if !self.is_held => {
                (if last.status == 0 { SlaveState::Ended } else { SlaveState::Failed }, None)
            }
            _ => (SlaveState::Stopped, None),
        };
    }
}
