//! The caller's side of a request to a host.
//!
//! NATS has no connection between the two whose end would show that one has gone. So a caller
//! renews its request while it waits, and each side gives up on the other after [`LEASE`].

use std::time::Duration;

use async_nats::{HeaderMap, RequestErrorKind, StatusCode};
use futures_util::{FutureExt, StreamExt};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use tokio::time::{Instant, sleep, timeout};

use super::subject::{ROLL_CALL, Verb};
use super::{Fleet, trouble};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::Name;
use crate::control::{Message, Method, RpcError};
use crate::slave::Abroad;

/// How long a request lasts without being renewed.
pub(crate) const LEASE: Duration = Duration::from_secs(30);
const RENEWAL: Duration = Duration::from_secs(2);
/// Lists, with commas, the commands that a request may not lead to.
pub(crate) const DENY_HEADER: &str = "Wpl-Deny";

/// A host's answer to the roll call.
#[derive(Serialize, Deserialize)]
pub(crate) struct Presence {
    pub host: String,
}

pub(crate) struct Request {
    pub method: String,
    pub params: Json,
    pub denied: Vec<String>,
}

impl Request {
    pub fn of<M: Method>(request: &M) -> Self {
        Self { method: M::NAME.into(), params: serde_json::json!(request), denied: Vec::new() }
    }

    /// Takes the host out of a `name` that is `host/slave`.
    pub fn take_host(params: &mut Json) -> Option<Name> {
        let name = params.get_mut("name")?;
        let Abroad { host, slave } = Abroad::parse(name.as_str()?.as_bytes())?;
        *name = slave.into();
        Some(host)
    }
}

impl Fleet {
    /// The hosts that answer within `patience`, in order.
    pub async fn roll_call(&self, patience: Duration) -> Result<Vec<Name>> {
        let inbox = self.nats.new_inbox();
        let mut answers = self.nats.subscribe(inbox.clone()).await.map_err(trouble)?;
        self.nats.publish_with_reply(ROLL_CALL, inbox, "".into()).await.map_err(trouble)?;
        let mut hosts = std::collections::BTreeSet::new();
        let _ = timeout(patience, async {
            while let Some(answer) = answers.next().await
                && answer.status != Some(StatusCode::NO_RESPONDERS)
            {
                let presence = serde_json::from_slice::<Presence>(&answer.payload).ok();
                hosts.extend(presence.and_then(|presence| Name::checked(&presence.host).ok()));
            }
        })
        .await;
        Ok(hosts.into_iter().collect())
    }

    /// Whether some daemon answers under this name.
    pub async fn has_host(&self, host: &Name) -> bool {
        self.nats.request(Verb::Renew.to(host), "".into()).await.is_ok()
    }

    /// The host's reply. Dropping the future withdraws the request.
    pub async fn exchange(&self, host: &Name, request: Request) -> Result<Result<Json, RpcError>> {
        let reply = self.converse(host, request).await.map_err(|failure| failure.about(host))?;
        match serde_json::from_slice(&reply) {
            Ok(Message { error: Some(error), .. }) => Ok(Err(error)),
            Ok(Message { result: Some(result), .. }) => Ok(Ok(result)),
            _ => Err(Fault::Failed.because(format!("{host}: its reply cannot be understood"))),
        }
    }

    async fn converse(&self, host: &Name, request: Request) -> Result<Vec<u8>> {
        // The client would keep the request, and have it done long after its caller gave up.
        if !self.is_connected() {
            return Err(Fault::Failed.because("the link to NATS is down"));
        }
        let mut headers = HeaderMap::new();
        if !request.denied.is_empty() {
            headers.insert(DENY_HEADER, request.denied.join(","));
        }
        let call = Message::notification(&request.method, &request.params);
        let line = Message { id: Some(1.into()), ..call }.to_line();
        self.check_size("the request", line.len())?;
        let inbox = self.nats.new_inbox();
        let mut replies = self.nats.subscribe(inbox.clone()).await.map_err(trouble)?;
        self.nats
            .publish_with_reply_and_headers(
                Verb::Call.to(host),
                inbox.clone(),
                headers,
                line.into(),
            )
            .await
            .map_err(trouble)?;
        let mut pending = Pending { fleet: self, host, inbox, is_answered: false };
        let reply = tokio::select! {
            biased;
            reply = replies.next() => reply.ok_or_else(|| trouble("the connection has ended"))?,
            failure = pending.keep_renewing() => return Err(failure),
        };
        pending.is_answered = true;
        match reply.status {
            Some(StatusCode::NO_RESPONDERS) => {
                Err(Fault::Failed.because("no host of this name is in the fleet"))
            }
            _ => Ok(reply.payload.into()),
        }
    }
}

/// A request that has been sent. Dropping it before the answer withdraws it.
struct Pending<'a> {
    fleet: &'a Fleet,
    host: &'a Name,
    inbox: String,
    is_answered: bool,
}

impl Pending<'_> {
    /// Returns when no reply can come any more.
    async fn keep_renewing(&self) -> Failure {
        let mut heard = Instant::now();
        let reason = loop {
            sleep(RENEWAL).await;
            let renewal =
                self.fleet.nats.request(Verb::Renew.to(self.host), self.inbox.clone().into());
            match timeout(LEASE.saturating_sub(heard.elapsed()), renewal).await {
                Ok(Ok(answer)) if answer.payload == "true" => heard = Instant::now(),
                Ok(Ok(_)) => break "the request or its reply was lost",
                Ok(Err(error)) if error.kind() == RequestErrorKind::NoResponders => {
                    break "it has left the fleet";
                }
                Ok(Err(_)) if heard.elapsed() < LEASE => {}
                _ => break "it has stopped answering",
            }
        };
        Fault::Failed.because(format!("{reason}, so the request may or may not have been done"))
    }
}

impl Drop for Pending<'_> {
    fn drop(&mut self) {
        if !self.is_answered {
            let inbox = std::mem::take(&mut self.inbox);
            let withdrawal = self.fleet.nats.publish(Verb::Withdraw.to(self.host), inbox.into());
            // It only joins the client's queue. If that is full, the lease ends the request.
            let _ = tokio::task::unconstrained(withdrawal).now_or_never();
        }
    }
}
