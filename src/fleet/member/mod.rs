//! A daemon's membership in a fleet: requests in and out, events, and the jobs of its pools.

mod connection;
mod events;
mod scripts;
mod server;
mod worker;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::task::JoinSet;

use connection::NatsConnection;
use events::Events;
use worker::Worker;

use super::Fleet;
use crate::base::fault::Result;
use crate::control::HostRouter;
use crate::daemon::{Daemon, FleetMembership, Policy};

/// The pause after NATS has refused a request or failed.
const RETRY: Duration = Duration::from_secs(1);
/// How long a daemon that is shutting down has to return its jobs and send its last replies.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(5);

struct Member {
    connection: Arc<NatsConnection>,
    /// The task that serves the fleet, once the daemon has joined.
    task: Mutex<Option<JoinSet<()>>>,
}

/// Connects `daemon` to the fleet that its configuration names, if any. NATS is not contacted yet.
pub(crate) fn attach(daemon: &Daemon) {
    if let Some(config) = daemon.loaded().config.fleet.clone() {
        let connection = NatsConnection::provide(config, daemon.runtime());
        daemon.set_fleet(Box::new(Member { connection, task: Mutex::default() }));
    }
}

#[async_trait]
impl FleetMembership for Member {
    fn join(&self, daemon: Arc<Daemon>) {
        let events = Events::listen(daemon.runtime(), self.connection.config.host.clone());
        let task = take_part(daemon, self.connection.clone(), events);
        *self.task.lock() = Some(JoinSet::from_iter([task]));
    }

    fn is_up(&self) -> bool {
        self.connection.is_up()
    }

    async fn router(&self) -> Result<Arc<dyn HostRouter>> {
        Ok(Arc::new(self.connection.fleet().await?))
    }

    async fn leave(&self) {
        let task = self.task.lock().take();
        match task {
            Some(mut task) => drop(tokio::time::timeout(LEAVE_TIMEOUT, task.join_next()).await),
            None => self.connection.flush().await,
        }
    }
}

async fn take_part(daemon: Arc<Daemon>, connection: Arc<NatsConnection>, events: Events) {
    let Some(fleet) = daemon.shutdown.run_until_cancelled(enter(&connection)).await else { return };
    let policy = Arc::new(Policy::of(&connection.config, daemon.runtime().table(), |_, _| {}));
    let workers = connection
        .config
        .pools
        .iter()
        .flat_map(|pool| Worker::for_each_port(&daemon, &connection, &fleet, &policy, pool));
    let workers: JoinSet<_> = workers.map(Worker::work).collect();
    let (served, ..) = tokio::join!(
        server::serve(&daemon, &connection, &fleet, &policy),
        events.publish(&fleet, &daemon.unwound),
        workers.join_all(),
    );
    if let Err(failure) = served {
        tracing::error!("fleet: requests are not served: {failure}");
    }
    fleet.flush().await;
}

/// Waits until NATS is reachable and no other daemon has this one's host name.
async fn enter(connection: &NatsConnection) -> Fleet {
    let host = &connection.config.host;
    loop {
        match connection.fleet().await {
            Ok(fleet) if !fleet.has_host(host).await => return fleet,
            Ok(_) => connection.warnings.warn(format!(
                "another daemon is called {host}: give this one its own `host` in [fleet]"
            )),
            Err(failure) => connection.warnings.warn(failure),
        }
        tokio::time::sleep(RETRY).await;
    }
}
