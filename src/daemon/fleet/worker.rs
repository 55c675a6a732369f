//! Takes a pool's jobs for one port, and runs each in a slave of its own.
//!
//! A job leaves the queue only after its result is stored, so it is run at least once.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::consumer::PullConsumer;
use async_nats::jetstream::{AckKind, Message};
use futures_util::StreamExt;
use tokio::time::sleep;

use super::{Link, Policy, RETRY};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::base::time::Time;
use crate::config::Pool;
use crate::control::fleet::{Fleet, Job, JobResult, Queue, Verdict, trouble};
use crate::control::{Data, Outcome, RpcError};
use crate::daemon::Daemon;
use crate::lang::Target;
use crate::line::{Claim, Line, PortConfig};
use crate::slave::{Ending, Launch, Output};

/// How long one request for a job waits at the server.
const PULL: Duration = Duration::from_secs(30);
/// How often the server hears that a job is still running.
const HEARTBEAT: Duration = Duration::from_secs(1);
/// The end of a job's output that goes into its result.
const OUTPUT_BYTES: usize = 128 * 1024;

pub(super) struct Worker {
    daemon: Arc<Daemon>,
    link: Arc<Link>,
    fleet: Fleet,
    queue: Queue,
    policy: Arc<Policy>,
    pool: Name,
    port: PortConfig,
}

/// What becomes of a job that was delivered.
enum Fate {
    Done,
    /// It is running here already, and that run will settle it.
    Ignored,
    /// It goes back for another host, since this one is ending.
    Returned,
    /// It goes back, since the port is taken or missing.
    NoPort,
}

impl Worker {
    pub fn for_each_port(
        daemon: &Arc<Daemon>,
        link: &Arc<Link>,
        fleet: &Fleet,
        policy: &Arc<Policy>,
        pool: &Pool,
    ) -> Vec<Self> {
        let queue = Queue::new(fleet);
        let worker = |port: &PortConfig| Self {
            daemon: daemon.clone(),
            link: link.clone(),
            fleet: fleet.clone(),
            queue: queue.clone(),
            policy: policy.clone(),
            pool: pool.name.clone(),
            port: port.clone(),
        };
        pool.ports.iter().map(worker).collect()
    }

    /// Works until the daemon shuts down.
    pub async fn work(self) {
        let (shutdown, mut consumer) = (&self.daemon.shutdown, None);
        while let Some(delivery) = shutdown.run_until_cancelled(self.next(&mut consumer)).await {
            let fate = tokio::select! {
                fate = self.handle(&delivery.payload) => fate,
                never = self.keep_hold_of(&delivery) => match never {},
            };
            // If the server misses one of these, it delivers the job again, which does no harm.
            let _ = match fate {
                Fate::Done => delivery.ack().await,
                Fate::Returned | Fate::NoPort => delivery.ack_with(AckKind::Nak(None)).await,
                Fate::Ignored => Ok(()),
            };
            if matches!(fate, Fate::NoPort) {
                shutdown.run_until_cancelled(self.await_port()).await;
            }
        }
    }

    async fn next(&self, consumer: &mut Option<PullConsumer>) -> Message {
        loop {
            // A server that restarts forgets the request, and may have lost the consumer.
            let mut changes = self.link.changes.subscribe();
            if !self.fleet.is_connected() {
                let _ = tokio::time::timeout(PULL, changes.changed()).await;
                *consumer = None;
                continue;
            }
            let pulled = tokio::select! {
                pulled = self.pull(consumer) => Some(pulled),
                _ = changes.changed() => None,
            };
            match pulled {
                Some(Ok(Some(delivery))) => return delivery,
                Some(Ok(None)) | None => {}
                Some(Err(failure)) => {
                    self.link.complaints.make(failure.about(format!("pool {}", self.pool)));
                    sleep(RETRY).await;
                }
            }
            *consumer = None;
        }
    }

    async fn pull(&self, known: &mut Option<PullConsumer>) -> Result<Option<Message>> {
        let consumer = match known {
            Some(consumer) => consumer,
            None => {
                known.insert(self.queue.offer_pool(&self.pool, self.link.config.failover).await?)
            }
        };
        let batch = consumer.batch().max_messages(1).expires(PULL).messages().await;
        batch.map_err(trouble)?.next().await.transpose().map_err(trouble)
    }

    async fn keep_hold_of(&self, delivery: &Message) -> Infallible {
        loop {
            sleep(HEARTBEAT).await;
            if self.fleet.is_connected() {
                let _ = delivery.ack_with(AckKind::Progress).await;
            }
        }
    }

    async fn handle(&self, payload: &[u8]) -> Fate {
        let (id, job) = match read(payload) {
            Ok(job) => job,
            Err(failure) => {
                tracing::warn!("fleet: pool {}: a job is dropped: {failure}", self.pool);
                return Fate::Done;
            }
        };
        let slave = Name::new(&format!("job-{id}"));
        if self.daemon.runtime.slave(slave.as_str()).is_ok() {
            return Fate::Ignored;
        } else if matches!(self.queue.result(&id).await, Ok(Some(_))) {
            return Fate::Done;
        }
        let outcome = match self.check_script(&job.start) {
            Err(failure) => Err(failure.into()),
            Ok(()) => {
                let Ok(line) = self.claim(slave.clone(), Time::seconds(0)).await else {
                    return Fate::NoPort;
                };
                let Some(outcome) = self.run(&slave, job, line).await else {
                    return Fate::Returned;
                };
                outcome
            }
        };
        self.conclude(&id, outcome).await;
        Fate::Done
    }

    fn check_script(&self, start: &str) -> Result<()> {
        let site = self.daemon.site();
        let listed = || site.config.scripts.iter().map(|script| script.name.clone()).collect();
        let allowed: Vec<Name> = self.link.config.job_scripts.clone().unwrap_or_else(listed);
        let first = || self.daemon.runtime.scripts().first().map(|(name, _)| name.clone());
        if Target::parse(start)?.script.or_else(first).is_some_and(|name| allowed.contains(&name)) {
            return Ok(());
        }
        Err(Fault::Script.because(format!(
            "{} lets no job start at {} (add the script to its [scripts], or to `job_scripts`)",
            self.link.config.host,
            quoted(start)
        )))
    }

    async fn claim(&self, slave: Name, patience: Time) -> Result<Line> {
        // A reload may have changed the port's settings.
        let site = self.daemon.site();
        let port = site.config.ports.iter().find(|port| port.name == self.port.name);
        let ports = vec![port.unwrap_or(&self.port).clone()];
        let claim = Claim { ports, slave, priority: 0, patience, on_wait: Box::new(|_| {}) };
        self.daemon.runtime.ports().acquire(claim).await
    }

    /// Takes no job until the port could be had again.
    async fn await_port(&self) {
        match self.claim(Name::new(&format!("pool-{}", self.pool)), Time::Forever).await {
            Ok(line) => drop(line.release().await),
            Err(failure) => {
                self.link.complaints.make(failure.about(format!("pool {}", self.pool)));
                sleep(PULL).await;
            }
        }
    }

    /// `None` means that a shutdown has cut the job short.
    async fn run(&self, name: &Name, job: Job, line: Line) -> Option<Result<Outcome, RpcError>> {
        let (daemon, output) = (&self.daemon, Arc::default());
        let vars = daemon.site().config.vars.clone();
        let launch = Launch {
            args: job.args.into_iter().map(|Data(value)| value).collect(),
            vars: vars.into_iter().map(|(name, value)| (name.value, value)).collect(),
            ports: vec![line.config().clone()],
            line: Some(line),
            deny: self.policy.deny.clone(),
            output: Output::Kept(Arc::clone(&output)),
            ..Launch::new(name.as_str(), job.start)
        };
        let ending = match daemon.runtime.launch(launch).await {
            Ok(slave) => slave.ended().await,
            Err(failure) => Ending::Failed(failure),
        };
        if daemon.shutdown.is_cancelled() && ending.status() != 0 {
            return None;
        }
        let output = std::mem::take(&mut *output.lock());
        let output = daemon.runtime.redactor().mask(&output);
        Some(daemon.outcome_of(ending, &output[output.len().saturating_sub(OUTPUT_BYTES)..]))
    }

    /// Stores the result, however long NATS is away.
    async fn conclude(&self, id: &Name, outcome: Result<Outcome, RpcError>) {
        let encode = |verdict| {
            let (host, port) = (self.link.config.host.to_string(), self.port.name.to_string());
            self.queue.encode("the result", &JobResult { id: id.to_string(), host, port, verdict })
        };
        let encoded = encode(outcome.map_or_else(Verdict::Error, Verdict::Result))
            .or_else(|too_large| encode(Verdict::Error(too_large.into())));
        let Ok(result) = encoded.inspect_err(|failure| self.link.complaints.make(failure)) else {
            return;
        };
        while let Err(failure) = self.queue.conclude(id, &result).await {
            self.link.complaints.make(failure.about("a job's result has to wait"));
            sleep(RETRY).await;
            if self.fleet.is_connected() {
                // This makes the streams anew, if the server has lost them.
                let _ = self.queue.pools().await;
            }
        }
    }
}

fn read(payload: &[u8]) -> Result<(Name, Job)> {
    let job: Job = serde_json::from_slice(payload).map_err(RpcError::bad_request)?;
    Ok((Name::checked(&job.id)?, job))
}
