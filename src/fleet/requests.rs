//! The caller's side of a request to a host.
//!
//! NATS has no connection between the two sides whose closing would show that one has gone. The
//! caller therefore renews its request while it waits, and each side gives up on the other after
//! [`LEASE`].

use std::time::Duration;

use async_nats::{HeaderMap, RequestErrorKind, StatusCode};
use async_trait::async_trait;
use futures_util::{FutureExt, StreamExt};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use tokio::time::{Instant, sleep, timeout};

use super::subject::{DISCOVERY, Verb};
use super::{Fleet, nats_error};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::Name;
use crate::control::{HostRequest, HostRouter, Message, RpcError};

/// How long a request lasts without being renewed.
pub(crate) const LEASE: Duration = Duration::from_secs(30);
const RENEWAL: Duration = Duration::from_secs(2);
/// How long the process waits at exit for the server to accept its last messages.
const LAST_FLUSH: Duration = Duration::from_secs(2);

/// The header that lists the commands which a request may not run, separated by commas.
pub(crate) const DENY_HEADER: &str = "Wpl-Deny";

/// A host's answer to a discovery request.
#[derive(Serialize, Deserialize)]
pub(crate) struct Presence {
    pub host: String,
}

impl Fleet {
    /// Returns the hosts that answer within `wait`, sorted by name.
    pub async fn discover_hosts(&self, wait: Duration) -> Result<Vec<Name>> {
        let inbox = self.nats.new_inbox();
        let mut answers = self.nats.subscribe(inbox.clone()).await.map_err(nats_error)?;
        self.nats.publish_with_reply(DISCOVERY, inbox, "".into()).await.map_err(nats_error)?;
        let mut hosts = std::collections::BTreeSet::new();
        let _ = timeout(wait, async {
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

    async fn send_and_wait(&self, host: &Name, request: HostRequest) -> Result<Vec<u8>> {
        // The client would buffer the request, and it would run long after the caller gave up.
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
        let mut replies = self.nats.subscribe(inbox.clone()).await.map_err(nats_error)?;
        self.nats
            .publish_with_reply_and_headers(
                Verb::Call.to(host),
                inbox.clone(),
                headers,
                line.into(),
            )
            .await
            .map_err(nats_error)?;
        let mut pending = Pending { fleet: self, host, inbox, is_answered: false };
        let reply = tokio::select! {
            biased;
            reply = replies.next() => reply.ok_or_else(|| nats_error("the connection has ended"))?,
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

#[async_trait]
impl HostRouter for Fleet {
    async fn exchange(&self, host: &Name, request: HostRequest) -> Result<Result<Json, RpcError>> {
        let reply =
            self.send_and_wait(host, request).await.map_err(|failure| failure.about(host))?;
        match serde_json::from_slice(&reply) {
            Ok(Message { error: Some(error), .. }) => Ok(Err(error)),
            Ok(Message { result: Some(result), .. }) => Ok(Ok(result)),
            _ => Err(Fault::Failed.because(format!("{host}: its reply cannot be understood"))),
        }
    }

    async fn flush(&self) {
        if self.is_connected() {
            let _ = tokio::time::timeout(LAST_FLUSH, self.nats.flush()).await;
        }
    }
}

/// A request that has been sent. Dropping it before the answer cancels it.
struct Pending<'a> {
    fleet: &'a Fleet,
    host: &'a Name,
    inbox: String,
    is_answered: bool,
}

impl Pending<'_> {
    /// Renews the request, and returns when no reply can arrive any more.
    async fn keep_renewing(&self) -> Failure {
        let mut last_renewed = Instant::now();
        let reason = loop {
            sleep(RENEWAL).await;
            let renewal =
                self.fleet.nats.request(Verb::Renew.to(self.host), self.inbox.clone().into());
            match timeout(LEASE.saturating_sub(last_renewed.elapsed()), renewal).await {
                Ok(Ok(answer)) if answer.payload == "true" => last_renewed = Instant::now(),
                Ok(Ok(_)) => break "the request or its reply was lost",
                Ok(Err(error)) if error.kind() == RequestErrorKind::NoResponders => {
                    break "it has left the fleet";
                }
                Ok(Err(_)) if last_renewed.elapsed() < LEASE => {}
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
            // This only buffers the message. If the buffer is full, the lease ends the request.
            let _ = tokio::task::unconstrained(withdrawal).now_or_never();
        }
    }
}
