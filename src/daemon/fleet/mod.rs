//! The daemon's place in a fleet: requests in and out, events, and the jobs of its pools.

mod courier;
mod desk;
mod events;
mod link;
mod policy;
mod worker;

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value as Json;
use tokio::task::JoinSet;

use events::Events;
pub(super) use link::Link;
pub(super) use policy::Policy;
use worker::Worker;

use super::Daemon;
use crate::base::fault::{Fault, Result};
use crate::control::RpcError;
use crate::control::fleet::{Fleet, Request};

/// The pause after NATS has refused or failed.
const RETRY: Duration = Duration::from_secs(1);
/// How long a daemon that ends takes to give back its jobs and send its last replies.
const FAREWELL: Duration = Duration::from_secs(5);

/// The task that keeps a daemon in its fleet.
pub(super) struct Membership(JoinSet<()>);

impl Daemon {
    /// Joins the fleet, if there is one, as soon as NATS can be reached.
    pub(super) fn join_fleet(self: &Arc<Self>) {
        let Some(link) = self.fleet.clone() else { return };
        let events = Events::listen(&self.runtime, link.config.host.clone());
        let task = JoinSet::from_iter([take_part(self.clone(), link, events)]);
        *self.membership.lock() = Some(Membership(task));
    }

    /// To be called once the slaves have unwound.
    pub(super) async fn leave_fleet(&self) {
        let membership = self.membership.lock().take();
        if let Some(Membership(mut task)) = membership {
            let _ = tokio::time::timeout(FAREWELL, task.join_next()).await;
        } else if let Some(link) = &self.fleet {
            link.flush().await;
        }
    }

    /// Passes a local client's request on, if it names a `host/slave`.
    pub(super) async fn forward(
        &self,
        method: &str,
        params: &mut Json,
    ) -> Option<Result<Json, RpcError>> {
        let host = Request::take_host(params)?;
        let request = Request { method: method.into(), params: params.take(), denied: Vec::new() };
        let exchanged = async {
            let link = self.fleet.as_ref().ok_or_else(|| {
                Fault::Failed.because(format!(
                    "{host} is another host, and this daemon has no [fleet]: use --fleet URL"
                ))
            })?;
            link.fleet().await?.exchange(&host, request).await
        };
        Some(exchanged.await.unwrap_or_else(|failure| Err(failure.into())))
    }
}

async fn take_part(daemon: Arc<Daemon>, link: Arc<Link>, events: Events) {
    let Some(fleet) = daemon.shutdown.run_until_cancelled(enter(&link)).await else { return };
    let policy = Arc::new(Policy::of(&link.config, daemon.runtime.table(), |_, _| {}));
    let workers = link
        .config
        .pools
        .iter()
        .flat_map(|pool| Worker::for_each_port(&daemon, &link, &fleet, &policy, pool));
    let workers: JoinSet<_> = workers.map(Worker::work).collect();
    let (served, ..) = tokio::join!(
        desk::serve(&daemon, &link, &fleet, &policy),
        events.publish(&fleet, &daemon.unwound),
        workers.join_all(),
    );
    if let Err(failure) = served {
        tracing::error!("fleet: requests are not served: {failure}");
    }
    fleet.flush().await;
}

/// Waits until NATS answers, and no other daemon has this one's name.
async fn enter(link: &Link) -> Fleet {
    let host = &link.config.host;
    loop {
        match link.fleet().await {
            Ok(fleet) if !fleet.has_host(host).await => return fleet,
            Ok(_) => link.complaints.make(format!(
                "another daemon is called {host}: give this one its own `host` in [fleet]"
            )),
            Err(failure) => link.complaints.make(failure),
        }
        tokio::time::sleep(RETRY).await;
    }
}
