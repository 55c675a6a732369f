//! Jobs and their results, in two JetStream streams.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use async_nats::jetstream::consumer::{AckPolicy, PullConsumer, pull};
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::{
    self, DiscardPolicy, LastRawMessageErrorKind, RetentionPolicy,
};
use async_nats::jetstream::{self, Context};
use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use super::{Fleet, nats_error, subject};
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::control::{Data, Outcome, RpcError};

const JOBS: &str = "WPL_JOBS";
const RESULTS: &str = "WPL_RESULTS";
/// The maximum number of waiting jobs, and of stored results.
const MAX_MESSAGES: i64 = 100_000;
const RESULT_LIFE: Duration = Duration::from_secs(7 * 24 * 3600);
/// Every free port of a pool has one pull request waiting.
const MAX_PORTS: i64 = 100_000;
/// How often a result is polled, in case its announcement was missed.
const POLL_INTERVAL: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
pub(crate) struct Job {
    pub id: String,
    /// `script!label`.
    pub start: String,
    #[serde(default)]
    pub args: Vec<Data>,
}

impl Job {
    pub fn new_id() -> Name {
        // Its keys come from the system's random source.
        Name::new(&format!("{:016x}", RandomState::new().hash_one(())))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct JobResult {
    pub id: String,
    pub host: String,
    pub port: String,
    #[serde(flatten)]
    pub verdict: Verdict,
}

/// A job's outcome, in the same form as the reply to a `launch` that waits.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Verdict {
    Result(Outcome),
    Error(RpcError),
}

/// The fleet's jobs and results.
#[derive(Clone)]
pub(crate) struct JobStore {
    fleet: Fleet,
    jetstream: Context,
}

impl JobStore {
    pub fn new(fleet: &Fleet) -> Self {
        Self { fleet: fleet.clone(), jetstream: jetstream::new(fleet.nats.clone()) }
    }

    /// Creates the streams, unless an operator or another host already has.
    async fn streams(&self) -> Result<stream::Stream> {
        let limited = |name: &str, subjects: &str| stream::Config {
            name: name.into(),
            subjects: vec![subjects.into()],
            max_messages: MAX_MESSAGES,
            ..stream::Config::default()
        };
        let results =
            stream::Config { max_age: RESULT_LIFE, ..limited(RESULTS, subject::ALL_RESULTS) };
        let jobs = stream::Config {
            retention: RetentionPolicy::WorkQueue,
            discard: DiscardPolicy::New,
            ..limited(JOBS, subject::ALL_JOBS)
        };
        let unusable = |error| nats_error(error).about("jobs need JetStream (`nats-server -js`)");
        self.jetstream.get_or_create_stream(results).await.map_err(unusable)?;
        self.jetstream.get_or_create_stream(jobs).await.map_err(unusable)
    }

    /// Creates the consumer that a pool's hosts share. A job is redelivered after `failover`
    /// without a heartbeat.
    pub async fn offer_pool(&self, pool: &Name, failover: Duration) -> Result<PullConsumer> {
        let consumer = pull::Config {
            durable_name: Some(subject::token(pool)),
            filter_subject: subject::jobs(pool),
            ack_policy: AckPolicy::Explicit,
            ack_wait: failover,
            max_ack_pending: MAX_PORTS,
            max_waiting: MAX_PORTS,
            ..pull::Config::default()
        };
        self.streams().await?.create_consumer(consumer).await.map_err(nats_error)
    }

    /// Returns the pools that any host offers or has offered.
    pub async fn pools(&self) -> Result<Vec<Name>> {
        let names = self.streams().await?.consumer_names();
        names.map_ok(|name| Name::new(&name)).try_collect().await.map_err(nats_error)
    }

    /// Encodes a job or a result, and checks that the server will accept its size.
    pub fn encode(&self, what: &str, message: &impl Serialize) -> Result<Vec<u8>> {
        let payload = serde_json::json!(message).to_string().into_bytes();
        self.fleet.check_size(what, payload.len()).map(|()| payload)
    }

    /// Stores a job, and returns its sequence number. This is idempotent.
    pub async fn add(&self, pool: &Name, id: &Name, job: &[u8]) -> Result<u64> {
        self.store(subject::jobs(pool), id, job).await
    }

    /// Removes a job. A host that has already started it continues.
    pub async fn remove(&self, sequence: u64) -> Result<()> {
        let jobs = self.jetstream.get_stream_no_info(JOBS).await.map_err(nats_error)?;
        jobs.delete_message(sequence).await.map(drop).map_err(nats_error)
    }

    /// Stores a result. This is idempotent.
    pub async fn store_result(&self, id: &Name, result: &[u8]) -> Result<()> {
        self.store(subject::result(id), id, result).await.map(drop)
    }

    async fn store(&self, subject: String, id: &Name, payload: &[u8]) -> Result<u64> {
        if !self.fleet.is_connected() {
            return Err(nats_error("the link is down"));
        }
        let message = PublishMessage::build().message_id(id).payload(payload.to_vec().into());
        let sent = self.jetstream.send_publish(subject, message).await.map_err(nats_error)?;
        Ok(sent.await.map_err(nats_error)?.sequence)
    }

    pub async fn result(&self, id: &Name) -> Result<Option<JobResult>> {
        let results = self.jetstream.get_stream_no_info(RESULTS).await.map_err(nats_error)?;
        match results.get_last_raw_message_by_subject(&subject::result(id)).await {
            Ok(stored) => serde_json::from_slice(&stored.payload).map(Some).map_err(|_| {
                Fault::Failed.because(format!("the result of job {id} cannot be understood"))
            }),
            Err(error) if error.kind() == LastRawMessageErrorKind::NoMessageFound => Ok(None),
            Err(error) => Err(nats_error(error)),
        }
    }

    /// Whether a job is waiting, is running or has a result.
    pub async fn knows(&self, id: &Name) -> Result<bool> {
        let (jobs, mut sequence) = (self.streams().await?, 1);
        loop {
            let next =
                jobs.raw_message_builder().sequence(sequence).next_by_subject(subject::ALL_JOBS);
            let stored = match next.send().await {
                Ok(stored) => stored,
                // A job leaves its stream only after its result has been stored.
                Err(error) if error.kind() == LastRawMessageErrorKind::NoMessageFound => {
                    return Ok(self.result(id).await?.is_some());
                }
                Err(error) => return Err(nats_error(error)),
            };
            if serde_json::from_slice::<Job>(&stored.payload)
                .is_ok_and(|job| Name::new(&job.id) == *id)
            {
                return Ok(true);
            }
            sequence = stored.sequence + 1;
        }
    }

    /// Waits for a job's result, even across a restart of the server.
    pub async fn await_result(&self, id: &Name) -> Result<JobResult> {
        let mut news = self.fleet.nats.subscribe(subject::result(id)).await.map_err(nats_error)?;
        loop {
            if self.fleet.is_connected()
                && let Ok(Some(result)) = self.result(id).await
            {
                return Ok(result);
            }
            if let Ok(announced) = timeout(POLL_INTERVAL, news.next()).await {
                let announced = announced.ok_or_else(|| nats_error("the connection has ended"))?;
                if let Ok(result) = serde_json::from_slice(&announced.payload) {
                    return Ok(result);
                }
            }
        }
    }
}
