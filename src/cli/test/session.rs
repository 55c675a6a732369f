//! `wpl test-session`: runs test cases for another test runner, such as pytest.
//!
//! The runner starts and ends each case with JSON-RPC on standard input and output. In between, it
//! sends the case's commands to a slave through the control socket.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::{Value as Json, json};
use tokio_util::sync::CancellationToken;
use tracing::level_filters::LevelFilter;

use super::bench::{Bench, BenchOptions, RunningCase};
use super::outcome::{CaseOutcome, ConsoleText};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::limits::REQUEST_BYTES;
use crate::base::name::Name;
use crate::cli::client::Remote;
use crate::cli::terminal;
use crate::control::{Bytes, Lines, Message, RpcError};
use crate::daemon::log_in_foreground;
use crate::lang::Report;
use crate::slave::{CaseBody, ControlSocket, Script, Wpi};

/// Run test cases for the pytest plugin
#[derive(clap::Args)]
pub(in crate::cli) struct TestSession {
    #[command(flatten)]
    bench: BenchOptions,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Begin {
    /// The path of the case's transcripts within their folder.
    name: String,
    /// The process that sends the commands.
    pid: u32,
    /// Where the scripts that the case calls are looked for.
    folder: PathBuf,
}

struct Session {
    bench: Bench,
    case: Option<(RunningCase, CancellationToken)>,
}

impl TestSession {
    /// Serves until standard input ends, as it does when the runner is killed.
    pub async fn run(self, remote: Remote) -> Result<u8> {
        log_in_foreground(LevelFilter::INFO);
        let mut session = Session { bench: Bench::new(self.bench, remote).await?, case: None };
        let mut requests = Lines::new(tokio::io::stdin(), REQUEST_BYTES);
        let outcome = loop {
            let line = tokio::select! {
                line = requests.next() => line,
                _ = session.bench.foreground.signals.next() => Ok(None),
            };
            let reply = match line.map(|line| line.map(|line| serde_json::from_slice(&line))) {
                Ok(Some(Ok(Message { id, method, params, .. }))) => {
                    let reply = session.answer(&method.unwrap_or_default(), params).await;
                    Message::response(id.unwrap_or_default(), reply)
                }
                Ok(Some(Err(error))) => {
                    Message::response(Json::Null, Err(RpcError::not_json(error)))
                }
                Ok(None) => break Ok(0),
                Err(error) => break Err(Fault::Failed.because(format!("standard input: {error}"))),
            };
            terminal::print(reply.to_line())?;
        };
        session.bench.close().await.and(outcome)
    }
}

impl Session {
    async fn answer(&mut self, method: &str, params: Option<Json>) -> Result<Json, RpcError> {
        Ok(match method {
            "begin" => {
                let request = serde_json::from_value(params.unwrap_or_default());
                self.begin(request.map_err(RpcError::bad_params)?).await?
            }
            "consoles" => json!(self.consoles().await?),
            "end" => json!(self.end().await?),
            _ => return Err(RpcError::no_method(method)),
        })
    }

    async fn begin(&mut self, Begin { name, pid, folder }: Begin) -> Result<Json> {
        if self.case.is_some() {
            return Err(Fault::Script.because("the previous case has not been ended"));
        }
        if name.split('/').any(|part| part.is_empty() || part.contains('.')) {
            let why = format!("{} is not a relative path without dots", quoted(&name));
            return Err(Fault::Script.because(why));
        }
        let (runtime, mut report) = (self.bench.foreground.runtime().clone(), Report::default());
        let (script_name, file) = (Name::new("wpl-test"), Some(folder.join("wpl-test.wpl")));
        let script =
            Script::from_text(script_name, file, "the test", b"", runtime.table(), &mut report);
        let socket = runtime.service::<ControlSocket>().map(|socket| socket.0()).transpose()?;
        let done = CancellationToken::new();
        let body = CaseBody::Process { id: pid, done: done.clone() };
        let running =
            self.bench.begin(Path::new(&name), (&script.ok_or(report)?, ""), body).await?;
        let slave = self.case.insert((running, done)).0.slave.name();
        Ok(
            json!({ "socket": socket.map(|path| Bytes::from(path.into_os_string())), "slave": slave }),
        )
    }

    async fn consoles(&self) -> Result<Vec<ConsoleText>> {
        let (running, _) = self.case.as_ref().ok_or_else(no_case)?;
        let consoles = self.bench.foreground.runtime().inspect(&running.slave, Wpi::consoles);
        Ok(consoles.await?.into_iter().map(ConsoleText::from).collect())
    }

    async fn end(&mut self) -> Result<CaseOutcome> {
        let (running, done) = self.case.take().ok_or_else(no_case)?;
        done.cancel();
        Ok(self.bench.finish(&running).await)
    }
}

fn no_case() -> crate::Failure {
    Fault::Script.because("no case has begun")
}
