//! The handlers of the control requests.

use std::sync::Arc;

use futures_util::StreamExt;
use indexmap::IndexMap;
use serde_json::Value as Json;
use tokio::sync::broadcast::error::RecvError;

use super::ports::settings_of;
use super::{Access, Caller, Daemon, logging};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::MIB;
use crate::base::name::{Name, did_you_mean};
use crate::base::time::Time;
use crate::control::{self, Bytes, Data, Done, LogLine, Message, Method, Outcome, RpcError};
use crate::lang::{List, Map, Value};
use crate::slave::{
    Deny, Ending, KeptOutput, Launch, MailboxEnd, Output, Request, Requester, Slave,
};

/// How much of a slave's output is returned to a client that waits for it.
const MAX_OUTPUT_BYTES: usize = 16 * MIB;

type Replied<T> = Result<T, RpcError>;

impl Daemon {
    pub(super) async fn dispatch(
        self: &Arc<Self>,
        method: &str,
        mut params: Json,
        caller: &mut Caller,
    ) -> Replied<Json> {
        match &caller.access {
            Access::Fleet(policy) => policy.check(method)?,
            Access::Web(user) => user.authorize(method, &mut params, self.runtime.ports())?,
            Access::Local => {
                if let Some(reply) = self.forward(method, &mut params).await {
                    return reply;
                }
            }
        }
        macro_rules! route {
            ($($request:ty => |$given:pat_param| $reply:expr,)*) => {
                match method {
                    $(<$request>::NAME => {
                        let $given: $request = serde_json::from_value(params).map_err(RpcError::bad_params)?;
                        let reply: Result<<$request as Method>::Reply, _> = $reply;
                        Ok(serde_json::json!(reply.map_err(|error| self.for_client(error))?))
                    })*
                    _ => Err(RpcError::no_method(method)),
                }
            };
        }
        let runtime = &self.runtime;
        route! {
            control::Ping => |_| Replied::Ok(Done {}),
            control::Status => |_| Replied::Ok(self.status()),
            control::Launch => |request| self.launch(request, &caller.deny).await,
            control::Join => |request| self.join(request).await,
            control::Stop => |request| self.stop(&request.name).await,
            control::Abort => |request| runtime.slave(&request.name).inspect(Slave::abort).map(done),
            control::Tell => |request| self.tell(request, caller.requester()).await,
            control::Post => |request| self.post(request),
            control::Pull => |request| self.pull(request).await,
            control::Vars => |request| self.variables(request).await,
            control::Load => |request| runtime.load_script(&request.name, &request.file).await.map(done),
            control::Unload => |request| runtime.unload_script(&request.name).map(done),
            control::Reload => |_| self.reload().await,
            control::Shutdown => |_| { self.shutdown.cancel(); Replied::Ok(Done {}) },
            control::QueueAdd => |query| self.look_up(query).await,
            control::QueueList => |query| self.look_up(query).await,
            control::QueueRemove => |query| self.look_up(query).await,
            control::QueueImport => |query| self.look_up(query).await,
            control::History => |query| self.look_up(query).await,
            control::Attach => |request| self.attach(request, caller),
            control::Type => |request| self.type_in(request).await,
            control::Break => |request| self.type_break(request).await,
            control::Open => |request| self.keep_open(request, caller),
            control::Screen => |request| self.screen(request, caller),
            control::Transcript => |request| self.transcript_page(request).await,
            control::Connect => |request| self.connect(request, caller),
            control::Describe => |request| self.port(&request.port).map(|port| settings_of(&port)),
            control::Power => |request| self.power(request, caller.describe()).await,
            control::Reserve => |request| self.reserve(request, caller).await,
            control::Release => |request| self.release(request),
            control::Lend => |request| self.lend(request, caller).await,
            control::WebLink => |request| self.login_link(&request),
            control::Logs => |request| Replied::Ok(logs(request, caller)),
        }
    }

    fn for_client(&self, error: impl Into<RpcError>) -> RpcError {
        error.into().map_text(|text| self.runtime.redactor().mask_str(text).into_owned())
    }

    async fn launch(&self, request: control::Launch, deny: &Deny) -> Replied<Outcome> {
        let supervisor = self.supervisors.lock().get(&Name::new(&request.name)).cloned();
        let mut launch = match (&supervisor, &request.start) {
            (Some(supervisor), _) => supervisor.plan().launch.clone(),
            (None, Some(_)) => Launch {
                vars: self.loaded().config.shared_variables().collect(),
                ..Launch::new(&request.name, "").port_wait(Time::Forever)
            },
            (None, None) => return Err(self.not_configured(&request.name).into()),
        };
        if let Some(start) = request.start {
            (launch.start, launch.args) = (start, Vec::new());
        }
        if !request.args.is_empty() {
            launch.args = request.args.into_iter().map(|Data(value)| value).collect();
        }
        (launch.port, launch.reservation) = (request.port, request.reservation);
        let output = Arc::new(KeptOutput::first(MAX_OUTPUT_BYTES));
        if request.wait {
            launch.output = Output::Kept(output.clone());
        }
        let slave = match supervisor {
            Some(supervisor) => supervisor.launch(launch, deny.clone()).await?,
            None => self.runtime.launch(Launch { deny: deny.clone(), ..launch }).await?,
        };
        if !request.wait {
            return Ok(Outcome::default());
        }
        self.outcome_of(slave.ended().await, &output)
    }

    /// Returns the reply to a client that has waited for a slave to end.
    pub fn outcome_of(&self, ending: Ending, output: &KeptOutput) -> Replied<Outcome> {
        let (output, omitted_bytes) = output.take(self.runtime.redactor());
        let (status, result) = match ending {
            Ending::Exited(status) => (status, Ok(None)),
            ending => (0, ending.into_result()),
        };
        match self.outcome(output, result) {
            Ok(outcome) => Ok(Outcome { status, omitted_bytes, ..outcome }),
            Err(error) if omitted_bytes > 0 => Err(error.with("omitted_bytes", &omitted_bytes)),
            Err(error) => Err(error),
        }
    }

    async fn join(&self, request: control::Join) -> Replied<Outcome> {
        let (slave, time) =
            (self.runtime.latest_slave(&request.name)?, control::time_limit(&request.timeout)?);
        let ending = time.deadline().timeout(slave.ended()).await;
        let result = ending.ok_or_else(|| slave.join_timed_out(time))?.into_result();
        self.outcome(Vec::new(), result.map_err(|failure| failure.about(slave.name())))
    }

    fn not_configured(&self, name: &str) -> Failure {
        let hint = did_you_mean(name, self.supervisors.lock().keys());
        Fault::Script.because(format!(
            "no slave called {} is configured{hint}: give the script!label to start it at",
            quoted(name)
        ))
    }

    /// Stops a slave, and returns once it has unwound.
    async fn stop(&self, name: &str) -> Result<Done> {
        let supervisor = self.supervisors.lock().get(&Name::new(name)).cloned();
        let slave = match supervisor {
            Some(supervisor) => supervisor.stop().await.or_else(|| self.runtime.slave(name).ok()),
            None => Some(self.runtime.slave(name)?),
        };
        if let Some(slave) = slave {
            slave.stop();
            slave.ended().await;
        }
        Ok(Done {})
    }

    async fn tell(&self, request: control::Tell, requester: Requester) -> Replied<Outcome> {
        let slave = self.runtime.slave(&request.name)?;
        let time = control::time_limit(&request.timeout)?;
        let request = Request::Statement(request.into_statement(self.runtime.table())?);
        let answer = time.deadline().timeout(self.runtime.tell(&slave, request, requester)).await;
        let answer = answer.ok_or_else(|| slave.request_timed_out(time))??;
        let result = answer.failure.clone().map_or(Ok(answer.result().cloned()), Err);
        let variables = answer
            .builtins
            .iter()
            .map(|(name, value)| (name.name().to_owned(), self.masked_value(value)));
        let output = self.runtime.redactor().mask(&answer.output).into_owned();
        Ok(Outcome { variables: variables.collect(), ..self.outcome(output, result)? })
    }

    fn outcome(&self, masked_output: Vec<u8>, result: Result<Option<Value>>) -> Replied<Outcome> {
        let output = Bytes(masked_output);
        match result {
            Ok(result) => Ok(Outcome {
                output,
                result: result.map(|value| self.masked_value(&value)),
                ..Outcome::default()
            }),
            Err(failure) => Err(RpcError::from(failure).with("output", &output)),
        }
    }

    fn post(&self, request: control::Post) -> Result<Done> {
        let end = if request.front { MailboxEnd::Front } else { MailboxEnd::Back };
        self.runtime.slave(&request.name)?.deliver(request.text.0, end).map(done)
    }

    async fn pull(&self, request: control::Pull) -> Result<control::Pulled> {
        let slave = self.runtime.slave(&request.name)?;
        let message = self.runtime.first_message_of(&slave, request.keep).await?;
        Ok(control::Pulled {
            message: message.map(|it| self.masked_value(&it)),
            queued: slave.queued(),
        })
    }

    async fn variables(&self, request: control::Vars) -> Result<IndexMap<String, Data>> {
        let slave = self.runtime.slave(&request.name)?;
        let variables = self.runtime.variables_of(&slave, request.variable.as_deref()).await?;
        Ok(variables
            .iter()
            .map(|(name, value)| (name.to_string(), self.masked_value(value)))
            .collect())
    }

    /// Returns a value with its secrets masked, for a client.
    pub(crate) fn masked_value(&self, value: &Value) -> Data {
        let redactor = self.runtime.redactor();
        let masked =
            match value {
                _ if redactor.is_empty() => Ok(value.clone()),
                Value::List(items) => {
                    List::of(items.iter().map(|item| self.masked_value(item).0)).map(Value::List)
                }
                Value::Map(map) => Map::of(map.iter().map(|(key, item)| {
                    (redactor.mask(key).into_owned(), self.masked_value(item).0)
                }))
                .map(Value::Map),
                _ => match redactor.mask(&value.to_bytes()) {
                    std::borrow::Cow::Borrowed(_) => Ok(value.clone()),
                    masked => Ok(masked.into_owned().into()),
                },
            };
        // Masking can make a list exceed the size limit of a value.
        Data(masked.unwrap_or_else(|_| crate::base::redact::MASK.into()))
    }
}

fn done<T>(_: T) -> Done {
    Done {}
}

fn logs(request: control::Logs, caller: &mut Caller) -> Vec<LogLine> {
    let is_wanted = move |line: &LogLine| {
        request.name.as_ref().is_none_or(|name| {
            line.slave.as_ref().is_some_and(|slave| slave.eq_ignore_ascii_case(name))
        })
    };
    let (mut past, coming) = logging::follow();
    past.retain(&is_wanted);
    past.drain(..past.len().saturating_sub(request.lines.unwrap_or(usize::MAX)));
    if request.follow {
        let lines = futures_util::stream::unfold(
            (coming, is_wanted),
            |(mut coming, is_wanted)| async move {
                let line = loop {
                    match coming.recv().await {
                        Ok(line) if is_wanted(&line) => break line,
                        Ok(_) => {}
                        Err(RecvError::Lagged(lines)) => break Arc::new(LogLine::of_gap(lines)),
                        Err(RecvError::Closed) => return None,
                    }
                };
                Some((Message::notification(LogLine::NOTIFICATION, &line), (coming, is_wanted)))
            },
        );
        caller.subscriptions.push(lines.boxed());
    }
    past
}
