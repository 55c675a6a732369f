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

use super::{Fleet, subject, trouble};
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::control::{Data, Outcome, RpcError};

const JOBS: &str = "WPL_JOBS";
const RESULTS: &str = "WPL_RESULTS";
/// Jobs that may wait, and results that are kept.
const MOST_MESSAGES: i64 = 100_000;
const RESULT_LIFE: Duration = Duration::from_secs(7 * 24 * 3600);
/// Every free port of a pool has one request waiting.
const MOST_PORTS: i64 = 100_000;
/// How often a result is looked up, in case its announcement was missed.
const LOOK_UP: Duration = Duration::from_secs(2);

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

/// As in the reply to a `launch` that waits.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Verdict {
    Result(Outcome),
    Error(RpcError),
}

/// The fleet's jobs and results.
#[derive(Clone)]
pub(crate) struct Queue {
    fleet: Fleet,
    jetstream: Context,
}

impl Queue {
    pub fn new(fleet: &Fleet) -> Self {
        Self { fleet: fleet.clone(), jetstream: jetstream::new(fleet.nats.clone()) }
    }

    /// Makes the streams, unless an operator or another host has.
    async fn streams(&self) -> Result<stream::Stream> {
        let limited = |name: &str, subjects: &str| stream::Config {
            name: name.into(),
            subjects: vec![subjects.into()],
            max_messages: MOST_MESSAGES,
            ..stream::Config::default()
        };
        let results =
            stream::Config { max_age: RESULT_LIFE, ..limited(RESULTS, subject::ALL_RESULTS) };
        let jobs = stream::Config {
            retention: RetentionPolicy::WorkQueue,
            discard: DiscardPolicy::New,
            ..limited(JOBS, subject::ALL_JOBS)
        };
        let unusable = |error| trouble(error).about("jobs need JetStream (`nats-server -js`)");
        self.jetstream.get_or_create_stream(results).await.map_err(unusable)?;
        self.jetstream.get_or_create_stream(jobs).await.map_err(unusable)
    }

    /// The consumer that a pool's hosts share. A job goes to another after `failover` of silence.
    pub async fn offer_pool(&self, pool: &Name, failover: Duration) -> Result<PullConsumer> {
        let consumer = pull::Config {
            durable_name: Some(subject::token(pool)),
            filter_subject: subject::jobs(pool),
            ack_policy: AckPolicy::Explicit,
            ack_wait: failover,
            max_ack_pending: MOST_PORTS,
            max_waiting: MOST_PORTS,
            ..pull::Config::default()
        };
        self.streams().await?.create_consumer(consumer).await.map_err(trouble)
    }

    /// The pools that some host has offered, now or earlier.
    pub async fn pools(&self) -> Result<Vec<Name>> {
        let names = self.streams().await?.consumer_names();
        names.map_ok(|name| Name::new(&name)).try_collect().await.map_err(trouble)
    }

    /// A job or a result as a payload that the server will take.
    pub fn encode(&self, what: &str, message: &impl Serialize) -> Result<Vec<u8>> {
        let payload = serde_json::json!(message).to_string().into_bytes();
        self.fleet.check_size(what, payload.len()).map(|()| payload)
    }

    /// Stores a job, and gives its place in the stream. It is safe to repeat.
    pub async fn add(&self, pool: &Name, id: &Name, job: &[u8]) -> Result<u64> {
        self.store(subject::jobs(pool), id, job).await
    }

    /// Removes a job. A host that has begun it goes on.
    pub async fn remove(&self, place: u64) -> Result<()> {
        let jobs = self.jetstream.get_stream_no_info(JOBS).await.map_err(trouble)?;
        jobs.delete_message(place).await.map(drop).map_err(trouble)
    }

    /// Stores a result. It is safe to repeat.
    pub async fn conclude(&self, id: &Name, result: &[u8]) -> Result<()> {
        self.store(subject::result(id), id, result).await.map(drop)
    }

    async fn store(&self, subject: String, id: &Name, payload: &[u8]) -> Result<u64> {
        if !self.fleet.is_connected() {
            return Err(trouble("the link is down"));
        }
        let message = PublishMessage::build().message_id(id).payload(payload.to_vec().into());
        let sent = self.jetstream.send_publish(subject, message).await.map_err(trouble)?;
        Ok(sent.await.map_err(trouble)?.sequence)
    }

    pub async fn result(&self, id: &Name) -> Result<Option<JobResult>> {
        let results = self.jetstream.get_stream_no_info(RESULTS).await.map_err(trouble)?;
        match results.get_last_raw_message_by_subject(&subject::result(id)).await {
            Ok(stored) => serde_json::from_slice(&stored.payload).map(Some).map_err(|_| {
                Fault::Failed.because(format!("the result of job {id} cannot be understood"))
            }),
            Err(error) if error.kind() == LastRawMessageErrorKind::NoMessageFound => Ok(None),
            Err(error) => Err(trouble(error)),
        }
    }

    /// Waits for a job's result, through any restart of the server.
    pub async fn await_result(&self, id: &Name) -> Result<JobResult> {
        let mut news = self.fleet.nats.subscribe(subject::result(id)).await.map_err(trouble)?;
        loop {
            if self.fleet.is_connected()
                && let Ok(Some(result)) = self.result(id).await
            {
                return Ok(result);
            }
            if let Ok(announced) = timeout(LOOK_UP, news.next()).await {
                let announced = announced.ok_or_else(|| trouble("the connection has ended"))?;
                if let Ok(result) = serde_json::from_slice(&announced.payload) {
                    return Ok(result);
                }
            }
        }
    }
}
