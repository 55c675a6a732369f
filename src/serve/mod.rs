//! Offers a port to other tools: over TCP, telnet or RFC 2217, or as a local pseudo-terminal.
//!
//! A [`Session`] is one client, whatever it connects through. It watches the port's record until it
//! types or changes a setting. Then it waits for its turn as a slave does, and uses the line
//! itself.

mod endpoint;
mod listener;
mod pty;
mod session;
mod stream;
mod turn;

use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use parking_lot::Mutex;
use tokio::task::JoinHandle;
use tokio::time::sleep;

pub(crate) use self::endpoint::Endpoint;
pub(crate) use self::session::Session;
pub(crate) use self::stream::serve_stream;
use crate::base::fault::{Failure, Result};
use crate::line::{PortConfig, PortStatus, Ports};

/// How long the server that this one replaces gets to let go of the address.
const HANDOVER_TIME: Duration = Duration::from_millis(50);
/// How often an address that cannot be used is tried again.
const RETRY: Duration = Duration::from_secs(1);

/// One address at which a port is served.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ServeConfig {
    pub port: PortConfig,
    pub endpoint: Endpoint,
    /// The networks that may connect. If there are none, only this host may.
    pub allow: Vec<IpNet>,
}

/// The running servers of a daemon.
#[derive(Default)]
pub(crate) struct Servers(Mutex<Vec<(Arc<Server>, JoinHandle<()>)>>);

struct Server {
    config: ServeConfig,
    ports: Ports,
    /// The address in use, in which the system may have chosen the port number, or why there is
    /// none.
    address: Mutex<Option<Result<String>>>,
}

/// An address that is ready for clients.
enum Bound {
    Network(listener::Listener),
    Pty(pty::VirtualPort),
}

impl Servers {
    /// Starts and ends servers to match `configs`. Those that have not changed keep their clients.
    pub fn configure(&self, ports: &Ports, configs: &[ServeConfig]) {
        let mut running = self.0.lock();
        let ended = running.extract_if(.., |(server, _)| !configs.contains(&server.config));
        ended.for_each(|(_, task)| task.abort());
        for config in configs {
            if running.iter().all(|(server, _)| server.config != *config) {
                let (config, ports) = (config.clone(), ports.clone());
                let server = Arc::new(Server { config, ports, address: Mutex::default() });
                // Binding here lets clients connect as soon as the daemon says that it is ready.
                let first_try = server.bind();
                running.push((server.clone(), tokio::spawn(server.run(first_try))));
            }
        }
    }

    /// Ends all servers, and disconnects their clients.
    pub async fn close(&self) {
        let running = std::mem::take(&mut *self.0.lock());
        for (_, task) in running {
            task.abort();
            task.await.ok();
        }
    }

    /// Adds a port's addresses, and any problem with them, to its status.
    pub fn describe(&self, status: &mut PortStatus) {
        let running = self.0.lock();
        for (server, _) in
            running.iter().filter(|(it, _)| it.config.port.name.as_str() == status.name)
        {
            match server.address.lock().clone() {
                Some(Ok(address)) => status.serving.push(address),
                Some(Err(failure)) => drop(status.problem.get_or_insert(failure.to_string())),
                None => {}
            }
        }
    }
}

impl Server {
    fn bind(&self) -> Result<Bound> {
        let ServeConfig { port, endpoint, .. } = &self.config;
        let (bound, address) = match endpoint {
            Endpoint::Network(dialect, address) => listener::Listener::bind(*dialect, *address)
                .map(|listener| (listener.endpoint(), Bound::Network(listener))),
            Endpoint::Pty(link) => pty::VirtualPort::create(link, port.settings.baud)
                .map(|terminal| (endpoint.clone(), Bound::Pty(terminal))),
        }
        .map(|(address, bound)| (bound, address.to_string()))
        .map_err(|failure| failure.about(format!("{}: cannot serve {endpoint}", port.name)))?;
        tracing::info!("{}: serving on {address}", port.name);
        *self.address.lock() = Some(Ok(address));
        Ok(bound)
    }

    async fn run(self: Arc<Self>, mut bound: Result<Bound>) {
        if bound.is_err() {
            sleep(HANDOVER_TIME).await;
            bound = self.bind();
        }
        loop {
            let failure = match bound {
                Ok(Bound::Network(listener)) => match listener.serve(&self).await {},
                Ok(Bound::Pty(terminal)) => terminal.serve(&self).await,
                Err(failure) => failure,
            };
            self.report(failure);
            sleep(RETRY).await;
            bound = self.bind();
        }
    }

    fn report(&self, failure: Failure) {
        let earlier = self.address.lock().replace(Err(failure.clone()));
        if earlier.and_then(Result::err).as_ref() != Some(&failure) {
            tracing::warn!("{failure}");
        }
    }
}
