//! Serves the requests that arrive from the fleet, each in its own task.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use async_nats::Subject;
use futures_util::StreamExt;
use serde_json::{Value as Json, json};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::NatsConnection;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::{MIB, REQUEST_BYTES};
use crate::control::Message;
use crate::daemon::{Access, Caller, Daemon, Policy};
use crate::fleet::subject::{self, DISCOVERY, Verb};
use crate::fleet::{DENY_HEADER, Fleet, LEASE, Presence, nats_error};

const MAX_CALLS: usize = 1024;

struct RequestServer<'a> {
    daemon: &'a Arc<Daemon>,
    fleet: &'a Fleet,
    policy: &'a Arc<Policy>,
    /// The calls in progress, by reply subject. Sending on one renews it, and removing it cancels
    /// it.
    leases: HashMap<String, watch::Sender<()>>,
    calls: JoinSet<()>,
}

/// Serves until the daemon's slaves have unwound and the last replies have been sent.
pub(super) async fn serve(
    daemon: &Arc<Daemon>,
    connection: &NatsConnection,
    fleet: &Fleet,
    policy: &Arc<Policy>,
) -> Result<()> {
    let (host, nats) = (&connection.config.host, &fleet.nats);
    // Subscribe in a queue group, so that even two daemons with one name never both run a request.
    let requests = nats.queue_subscribe(subject::every_verb_to(host), "wpl".into()).await;
    let mut requests = requests.map_err(nats_error)?;
    let mut discoveries = nats.subscribe(DISCOVERY).await.map_err(nats_error)?;
    // Nobody answers this request. Once the server says so, it has processed both subscriptions.
    let _ = nats.request(nats.new_inbox(), "".into()).await;
    connection.has_joined.store(true, Ordering::Relaxed);
    tracing::info!("fleet: joined as {host}");
    let mut server =
        RequestServer { daemon, fleet, policy, leases: HashMap::new(), calls: JoinSet::new() };
    loop {
        tokio::select! {
            Some(message) = requests.next() => server.handle(message).await,
            Some(message) = discoveries.next() => {
                let presence = json!(Presence { host: host.to_string() });
                reply(fleet, message.reply, presence.to_string().into()).await;
            }
            Some(_) = server.calls.join_next() => server.leases.retain(|_, lease| !lease.is_closed()),
            () = daemon.unwound.cancelled() => break,
        }
    }
    drop((requests, discoveries));
    while server.calls.join_next().await.is_some() {}
    Ok(())
}

impl RequestServer<'_> {
    async fn handle(&mut self, message: async_nats::Message) {
        let about = || str::from_utf8(&message.payload).unwrap_or_default();
        match Verb::of(&message.subject) {
            Some(Verb::Call) => self.begin(message).await,
            Some(Verb::Withdraw) => drop(self.leases.remove(about())),
            Some(Verb::Renew) => {
                let is_alive = self.leases.get(about()).is_some_and(|lease| lease.send(()).is_ok());
                reply(self.fleet, message.reply, is_alive.to_string().into()).await;
            }
            None => {}
        }
    }

    async fn begin(&mut self, message: async_nats::Message) {
        if let Err(failure) = self.check_room(&message) {
            return reply(self.fleet, message.reply, refusal(&[], failure)).await;
        }
        let key =
            message.reply.as_ref().map_or_else(|| self.fleet.nats.new_inbox(), Subject::to_string);
        let renewals = self.leases.entry(key).or_default().subscribe();
        let caller = self.caller_of(&message);
        let call = answer(self.daemon.clone(), self.fleet.clone(), message, caller, renewals);
        self.calls.spawn(call);
    }

    fn check_room(&self, message: &async_nats::Message) -> Result<()> {
        let reason = if message.payload.len() > REQUEST_BYTES {
            format!("a request may hold at most {} MiB", REQUEST_BYTES / MIB)
        } else if self.calls.len() >= MAX_CALLS {
            format!("this host is busy with {MAX_CALLS} requests, the most that it takes at once")
        } else {
            return Ok(());
        };
        Err(Fault::Failed.because(reason))
    }

    fn caller_of(&self, message: &async_nats::Message) -> Caller {
        let lists = message.headers.iter().flat_map(|headers| headers.get_all(DENY_HEADER));
        let names = lists.flat_map(|list| list.as_str().split(','));
        // A command that this host does not have cannot run here anyway.
        let denied = names.filter_map(|name| self.daemon.runtime().table().token(name.trim()).ok());
        let deny = self.policy.deny.union(&denied.collect());
        Caller { access: Access::Fleet(self.policy.clone()), deny, ..Caller::default() }
    }
}

async fn answer(
    daemon: Arc<Daemon>,
    fleet: Fleet,
    message: async_nats::Message,
    mut caller: Caller,
    mut renewals: watch::Receiver<()>,
) {
    let expired = async { while let Ok(Ok(())) = timeout(LEASE, renewals.changed()).await {} };
    let answered = tokio::select! {
        biased;
        line = daemon.answer_line(&message.payload, &mut caller) => Ok(line),
        () = expired => Err(Fault::Aborted.because(format!(
            "the request was withdrawn, or not renewed for {} s", LEASE.as_secs()
        ))),
    };
    let checked = answered.and_then(|line| {
        if !caller.subscriptions.is_empty() {
            return Err(Fault::Failed
                .because("streams of notifications are available only on the host's own socket"));
        }
        fleet.check_size("the reply", line.as_ref().map_or(0, Vec::len)).map(|()| line)
    });
    if let Some(line) = checked.unwrap_or_else(|failure| Some(refusal(&message.payload, failure))) {
        reply(&fleet, message.reply, line).await;
    }
    // Drop this only now, so that a renewal is never refused before the reply has been sent.
    drop(renewals);
}

fn refusal(request: &[u8], failure: Failure) -> Vec<u8> {
    let id = serde_json::from_slice::<Message>(request).ok().and_then(|request| request.id);
    Message::response(id.unwrap_or(Json::Null), Err(failure.into())).to_line()
}

async fn reply(fleet: &Fleet, to: Option<Subject>, payload: Vec<u8>) {
    if let Some(to) = to
        && let Err(error) = fleet.nats.publish(to, payload.into()).await
    {
        tracing::debug!("fleet: a reply is lost: {error}");
    }
}
