//! `wpl --fleet URL`: the status of every host, and jobs for their pools.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use serde_json::json;
use tokio::time::{Instant, sleep};

use super::client::{Remote, show};
use super::signals::Signals;
use super::{status, terminal};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::{Name, did_you_mean};
use crate::base::time::Time;
use crate::config::{Identity, Login, Servers};
use crate::control::{self, Bytes, Client};
use crate::fleet::{Access, Fleet, Job, JobResult, JobStore, Verdict};
use crate::lang::Target;

/// How long the hosts have to answer a discovery request.
const DISCOVERY_TIME: Duration = Duration::from_secs(1);
/// How long a pool has to appear, because its first host may only just be starting.
const POOL_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a submission is retried while the server is unreachable or refuses it.
const SUBMIT_TIMEOUT: Duration = Duration::from_secs(60);
const JOB_CHECK_INTERVAL: Duration = Duration::from_secs(60);
const RETRY: Duration = Duration::from_millis(500);

/// Connects, using the environment variables that the NATS tools read.
pub(super) async fn connect(url: &str) -> Result<Fleet> {
    let text = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
    let path = |name| text(name).map(PathBuf::from);
    let servers: Servers = url.parse()?;
    let password = text("NATS_USER").zip(text("NATS_PASSWORD"));
    let login = (servers.login())
        .or(path("NATS_CREDS").map(Login::Credentials))
        .or(password.map(|(user, password)| Login::Password { user, password }))
        .or(text("NATS_TOKEN").map(Login::Token));
    let identity =
        path("NATS_CERT").zip(path("NATS_KEY")).map(|(cert, key)| Identity { cert, key });
    Access { servers, login, tls_ca: path("NATS_CA"), identity }.connect("wpl", drop).await
}

/// Shows the status of every host, and then fails if any did not answer.
pub(super) async fn show_hosts(url: &str, as_json: bool) -> Result<u8> {
    let fleet = Arc::new(connect(url).await?);
    let hosts = fleet.discover_hosts(DISCOVERY_TIME).await?;
    if hosts.is_empty() {
        return Err(Fault::Failed.because("no host is in the fleet"));
    }
    let ask = async |host: &Name| {
        Client::through(fleet.clone(), Some(host.clone())).call(&control::Status {}).await
    };
    let replies = join_all(hosts.iter().map(ask)).await;
    let shown = hosts.iter().zip(&replies);
    if as_json {
        let entries = shown.map(|(host, reply)| match reply {
            Ok(status) => json!({ "host": host.as_str(), "status": status }),
            Err(failure) => json!({ "host": host.as_str(), "error": failure }),
        });
        terminal::print_json(&entries.collect::<Vec<_>>())?;
    } else {
        let sections = shown.map(|(host, reply)| match reply {
            Ok(reply) => format!("== {host}: {}", status::render(reply)),
            Err(failure) => format!("== {host}: {failure}\n"),
        });
        terminal::print(sections.collect::<Vec<_>>().join("\n"))?;
    }
    Ok(if replies.iter().all(Result::is_ok) { 0 } else { Fault::Failed.status() })
}

/// Run a job on any host with a free port in a pool (needs --fleet)
#[derive(clap::Args)]
pub(super) struct Submit {
    /// The pool's name
    pool: String,
    /// Where the job starts: script!label, or script!
    start: String,
    /// The script's arguments: $(1), $(2)...
    #[arg(value_name = "ARG", allow_negative_numbers = true)]
    args: Vec<OsString>,
    /// Queue the job and print its id for `wpl result`, instead of waiting for its result
    #[arg(long, conflicts_with = "timeout")]
    no_wait: bool,
    #[command(flatten)]
    waiting: Waiting,
}

/// Wait for the result of a job that was submitted with --no-wait (needs --fleet)
#[derive(clap::Args)]
pub(super) struct Collect {
    /// The job's id
    id: String,
    #[command(flatten)]
    waiting: Waiting,
}

#[derive(clap::Args)]
struct Waiting {
    /// Give up after this long
    #[arg(short, long, value_name = "TIME")]
    timeout: Option<Time>,
    /// Print JSON, with the job's id, host and port
    #[arg(long)]
    json: bool,
}

impl Submit {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        let (pool, id) = (Name::checked(&self.pool)?, Job::new_id());
        Target::parse(&self.start)?;
        let jobs = job_store(&remote).await?;
        let args = self.args.into_iter().map(|arg| Bytes::from(arg).into()).collect();
        let job = jobs.encode("the job", &Job { id: id.to_string(), start: self.start, args })?;
        check_pool(&jobs, &pool).await?;
        let mut signals = Signals::catch()?;
        let sequence =
            signals.unless_interrupted(retry(async || jobs.add(&pool, &id, &job).await)).await?;
        if self.no_wait {
            return match self.waiting.json {
                true => terminal::print_json(&json!({ "id": id.as_str() })),
                false => terminal::print(format!("{id}\n")),
            };
        }
        match self.waiting.wait(&jobs, &id, &mut signals).await {
            Ok(result) => self.waiting.show(result),
            Err(failure) => {
                let state = match jobs.remove(sequence).await {
                    Ok(()) => "it has been withdrawn, unless a host has already started it",
                    Err(_) => "it may still run",
                };
                Err(failure.fault().because(format!("{failure}: {state}")))
            }
        }
    }
}

impl Collect {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        let (id, jobs) = (Name::checked(&self.id)?, job_store(&remote).await?);
        let result = match jobs.result(&id).await? {
            Some(result) => result,
            None => {
                let mut signals = Signals::catch()?;
                tokio::select! {
                    result = self.waiting.wait(&jobs, &id, &mut signals) => result?,
                    failure = unknown_job(&jobs, &id) => return Err(failure),
                }
            }
        };
        self.waiting.show(result)
    }
}

impl Waiting {
    async fn wait(&self, jobs: &JobStore, id: &Name, signals: &mut Signals) -> Result<JobResult> {
        let time = self.timeout.unwrap_or(Time::Forever);
        tokio::select! {
            result = time.deadline().timeout(jobs.await_result(id)) => result.unwrap_or_else(|| {
                Err(Fault::Timeout.because(format!("job {id} has no result after {time}")))
            }),
            _ = signals.next() => Err(Fault::Aborted.because(format!("gave up on job {id}"))),
        }
    }

    fn show(&self, result: JobResult) -> Result<u8> {
        if self.json {
            terminal::print_json(&result)?;
        }
        match result.verdict {
            Verdict::Result(outcome) if self.json => Ok(outcome.status),
            Verdict::Error(error) if self.json => Err(error.into()),
            Verdict::Result(outcome) => show(Ok(outcome), false),
            Verdict::Error(error) => show(Err(error), false),
        }
    }
}

/// Returns once the fleet no longer has the job, or has never had it.
async fn unknown_job(jobs: &JobStore, id: &Name) -> Failure {
    // Another program may only just be submitting it.
    sleep(POOL_TIMEOUT).await;
    while jobs.knows(id).await != Ok(false) {
        sleep(JOB_CHECK_INTERVAL).await;
    }
    Fault::Failed.because(format!(
        "there is no job {id}: it was never submitted, it was withdrawn, or its result has expired"
    ))
}

/// Fails if no host has ever offered the pool, because a job in it would wait forever.
async fn check_pool(jobs: &JobStore, pool: &Name) -> Result<()> {
    let began = Instant::now();
    loop {
        let pools = jobs.pools().await?;
        if pools.contains(pool) {
            return Ok(());
        } else if began.elapsed() > POOL_TIMEOUT {
            let hint = did_you_mean(pool.as_str(), &pools);
            return Err(Fault::NoPort.because(format!("no host has offered a pool {pool}{hint}")));
        }
        sleep(RETRY).await;
    }
}

async fn retry<T>(attempt: impl AsyncFn() -> Result<T>) -> Result<T> {
    let began = Instant::now();
    loop {
        match attempt().await {
            Err(_) if began.elapsed() < SUBMIT_TIMEOUT => sleep(RETRY).await,
            outcome => return outcome.map_err(|failure| failure.about("the job was not queued")),
        }
    }
}

async fn job_store(remote: &Remote) -> Result<JobStore> {
    let missing =
        || Fault::Script.because("jobs go through NATS: name its server with --fleet URL");
    Ok(JobStore::new(&connect(remote.fleet.as_ref().ok_or_else(missing)?).await?))
}
