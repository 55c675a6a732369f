//! Takes a pool's jobs for one port, and runs each in a new slave.
//!
//! A job is acknowledged only after its result is stored, so it runs at least once.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::consumer::PullConsumer;
use async_nats::jetstream::{AckKind, Message};
use futures_util::StreamExt;
use tokio::time::sleep;

use super::{NatsConnection, RETRY};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::base::time::Time;
use crate::config::Pool;
use crate::control::{Data, Outcome, RpcError};
use crate::daemon::{Daemon, Policy};
use crate::fleet::{Fleet, Job, JobResult, JobStore, Verdict, nats_error};
use crate::lang::Target;
use crate::line::{Claim, Line, PortConfig};
use crate::slave::{Ending, KeptOutput, Launch, Output};

/// How long one pull request for a job waits at the server.
const PULL: Duration = Duration::from_secs(30);
/// How often the server is told that a job is still running.
const HEARTBEAT: Duration = Duration::from_secs(1);
/// How much of the end of a job's output is kept in its result.
const OUTPUT_BYTES: usize = 128 * 1024;

pub(super) struct Worker {
    daemon: Arc<Daemon>,
    connection: Arc<NatsConnection>,
    fleet: Fleet,
    jobs: JobStore,
    policy: Arc<Policy>,
    pool: Name,
    port: PortConfig,
}

/// What to do with a delivered job.
enum Disposition {
    Done,
    /// The job is already running here, and that run will acknowledge it.
    Ignored,
    /// Return the job for another host, because this one is shutting down.
    Returned,
    /// Return the job, because the port is busy or missing.
    NoPort,
}

impl Worker {
    pub fn for_each_port(
        daemon: &Arc<Daemon>,
        connection: &Arc<NatsConnection>,
        fleet: &Fleet,
        policy: &Arc<Policy>,
        pool: &Pool,
    ) -> Vec<Self> {
        let jobs = JobStore::new(fleet);
        let worker = |port: &PortConfig| Self {
            daemon: daemon.clone(),
            connection: connection.clone(),
            fleet: fleet.clone(),
            jobs: jobs.clone(),
            policy: policy.clone(),
            pool: pool.name.clone(),
            port: port.clone(),
        };
        pool.ports.iter().map(worker).collect()
    }

    /// Runs jobs until the daemon shuts down.
    pub async fn work(self) {
        let (shutdown, mut consumer) = (&self.daemon.shutdown, None);
        while let Some(delivery) = shutdown.run_until_cancelled(self.next(&mut consumer)).await {
            let disposition = tokio::select! {
                disposition = self.handle(&delivery.payload) => disposition,
                never = self.send_heartbeats(&delivery) => match never {},
            };
            // If the server misses an acknowledgement, it delivers the job again, which is
            // harmless.
            let _ = match disposition {
                Disposition::Done => delivery.ack().await,
                Disposition::Returned | Disposition::NoPort => {
                    delivery.ack_with(AckKind::Nak(None)).await
                }
                Disposition::Ignored => Ok(()),
            };
            if matches!(disposition, Disposition::NoPort) {
                shutdown.run_until_cancelled(self.await_port()).await;
            }
        }
    }

    async fn next(&self, consumer: &mut Option<PullConsumer>) -> Message {
        loop {
            // A server that restarts forgets the pull request, and may have lost the consumer.
            let mut changes = self.connection.changes.subscribe();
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
                    self.connection.warnings.warn(failure.about(format!("pool {}", self.pool)));
                    sleep(RETRY).await;
                }
            }
            *consumer = None;
        }
    }

    async fn pull(&self, known: &mut Option<PullConsumer>) -> Result<Option<Message>> {
        let consumer = match known {
            Some(consumer) => consumer,
            None => known
                .insert(self.jobs.offer_pool(&self.pool, self.connection.config.failover).await?),
        };
        let batch = consumer.batch().max_messages(1).expires(PULL).messages().await;
        batch.map_err(nats_error)?.next().await.transpose().map_err(nats_error)
    }

    async fn send_heartbeats(&self, delivery: &Message) -> Infallible {
        loop {
            sleep(HEARTBEAT).await;
            if self.fleet.is_connected() {
                let _ = delivery.ack_with(AckKind::Progress).await;
            }
        }
    }

    async fn handle(&self, payload: &[u8]) -> Disposition {
        let (id, job) = match read(payload) {
            Ok(job) => job,
            Err(failure) => {
                tracing::warn!("fleet: pool {}: a job is dropped: {failure}", self.pool);
                return Disposition::Done;
            }
        };
        let slave = Name::new(&format!("job-{id}"));
        if self.daemon.runtime().slave(slave.as_str()).is_ok() {
            return Disposition::Ignored;
        } else if matches!(self.jobs.result(&id).await, Ok(Some(_))) {
            return Disposition::Done;
        }
        let outcome = match self.check_script(&job.start) {
            Err(failure) => Err(failure.into()),
            Ok(()) => {
                let Ok(line) = self.claim(slave.clone(), Time::seconds(0)).await else {
                    return Disposition::NoPort;
                };
                let Some(outcome) = self.run(&slave, job, line).await else {
                    return Disposition::Returned;
                };
                outcome
            }
        };
        self.store_result(&id, outcome).await;
        Disposition::Done
    }

    fn check_script(&self, start: &str) -> Result<()> {
        let loaded = self.daemon.loaded();
        let listed = || loaded.config.scripts.iter().map(|script| script.name.clone()).collect();
        let allowed: Vec<Name> = self.connection.config.job_scripts.clone().unwrap_or_else(listed);
        let first = || self.daemon.runtime().scripts().first().map(|(name, _)| name.clone());
        if Target::parse(start)?.script.or_else(first).is_some_and(|name| allowed.contains(&name)) {
            return Ok(());
        }
        Err(Fault::Script.because(format!(
            "{} does not allow a job to start at {} (add the script to its [scripts], or to \
             `job_scripts`)",
            self.connection.config.host,
            quoted(start)
        )))
    }

    async fn claim(&self, slave: Name, timeout: Time) -> Result<Line> {
        // A reload may have changed the port's settings.
        let loaded = self.daemon.loaded();
        let port = loaded.config.ports.iter().find(|port| port.name == self.port.name);
        let ports = vec![port.unwrap_or(&self.port).clone()];
        self.daemon.runtime().ports().acquire(Claim::new(ports, slave, timeout)).await
    }

    /// Waits until the port is available again.
    async fn await_port(&self) {
        match self.claim(Name::new(&format!("pool-{}", self.pool)), Time::Forever).await {
            Ok(line) => drop(line.release().await),
            Err(failure) => {
                self.connection.warnings.warn(failure.about(format!("pool {}", self.pool)));
                sleep(PULL).await;
            }
        }
    }

    /// Runs a job. Returns `None` if a shutdown interrupted it.
    async fn run(&self, name: &Name, job: Job, line: Line) -> Option<Result<Outcome, RpcError>> {
        let (daemon, output) = (&self.daemon, Arc::new(KeptOutput::last(OUTPUT_BYTES)));
        let vars = daemon.loaded().config.vars.clone();
        let launch = Launch {
            args: job.args.into_iter().map(|Data(value)| value).collect(),
            vars: vars.into_iter().map(|(name, value)| (name.value, value)).collect(),
            ports: [line.config().clone()].into(),
            line: Some(line),
            deny: self.policy.deny.clone(),
            output: Output::Kept(output.clone()),
            ..Launch::new(name.as_str(), job.start)
        };
        let ending = match daemon.runtime().launch(launch).await {
            Ok(slave) => slave.ended().await,
            Err(failure) => Ending::Failed(failure),
        };
        if daemon.shutdown.is_cancelled() && ending.status() != 0 {
            return None;
        }
        Some(daemon.outcome_of(ending, &output))
    }

    /// Stores the result, retrying for as long as NATS is unreachable.
    async fn store_result(&self, id: &Name, outcome: Result<Outcome, RpcError>) {
        let encode = |verdict| {
            let (host, port) =
                (self.connection.config.host.to_string(), self.port.name.to_string());
            self.jobs.encode("the result", &JobResult { id: id.to_string(), host, port, verdict })
        };
        let encoded = encode(outcome.map_or_else(Verdict::Error, Verdict::Result))
            .or_else(|too_large| encode(Verdict::Error(too_large.into())));
        let Ok(result) = encoded.inspect_err(|failure| self.connection.warnings.warn(failure))
        else {
            return;
        };
        while let Err(failure) = self.jobs.store_result(id, &result).await {
            self.connection.warnings.warn(failure.about("cannot store a job's result yet"));
            sleep(RETRY).await;
            if self.fleet.is_connected() {
                // This creates the streams again if the server has lost them.
                let _ = self.jobs.pools().await;
            }
        }
    }
}

fn read(payload: &[u8]) -> Result<(Name, Job)> {
    let job: Job = serde_json::from_slice(payload).map_err(RpcError::bad_request)?;
    Ok((Name::checked(&job.id)?, job))
}
