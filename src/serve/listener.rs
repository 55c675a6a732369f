//! Accepts the network clients of a served port.

use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ipnet::IpNet;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::{Endpoint, Server, Session, serve_stream};
use crate::base::fault::{Fault, Result};
use crate::transport::{Dialect, set_socket_options};

/// The pause after `accept` fails, as it does when descriptors run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// The shortest time between two warnings, so that a port scanner cannot fill the log.
const WARNING_INTERVAL: Duration = Duration::from_secs(10);

pub(super) struct Listener {
    socket: TcpListener,
    dialect: Dialect,
    address: SocketAddr,
}

impl Listener {
    pub fn bind(dialect: Dialect, address: SocketAddr) -> Result<Self> {
        let bind = || -> std::io::Result<Self> {
            let socket = std::net::TcpListener::bind(address)?;
            socket.set_nonblocking(true)?;
            Ok(Self {
                dialect,
                address: socket.local_addr()?,
                socket: TcpListener::from_std(socket)?,
            })
        };
        bind().map_err(|error| Fault::Failed.because(error.to_string()))
    }

    pub fn endpoint(&self) -> Endpoint {
        Endpoint::Network(self.dialect, self.address)
    }

    pub async fn serve(self, server: &Server) -> Infallible {
        let (mut clients, mut warned_at) = (JoinSet::new(), None::<Instant>);
        loop {
            let accepted = tokio::select! {
                accepted = self.socket.accept() => accepted,
                Some(_) = clients.join_next() => continue,
            };
            let admitted = match accepted {
                Ok((socket, peer)) => self.admit(server, socket, peer),
                Err(error) => {
                    sleep(ACCEPT_PAUSE).await;
                    Err(Fault::Failed.because(format!("cannot accept a client for now: {error}")))
                }
            };
            match admitted {
                Ok(client) => drop(clients.spawn(client)),
                Err(_) if warned_at.is_some_and(|at| at.elapsed() < WARNING_INTERVAL) => {}
                Err(failure) => {
                    tracing::warn!("{}: {failure}", server.config.port.name);
                    warned_at = Some(Instant::now());
                }
            }
        }
    }

    fn admit(
        &self,
        server: &Server,
        mut socket: TcpStream,
        peer: SocketAddr,
    ) -> Result<impl Future<Output = ()> + use<>> {
        let peer = SocketAddr::new(peer.ip().to_canonical(), peer.port());
        if !is_allowed(peer.ip(), &server.config.allow) {
            return Err(Fault::Failed.because(format!("refused {peer}, which is not in `allow`")));
        }
        if let Err(error) = set_socket_options(&socket) {
            tracing::debug!(%error, "cannot set a socket's options");
        }
        let (through, dialect) = (self.endpoint().to_string(), self.dialect);
        let client = server.ports.add_client(&server.config.port, &peer.to_string(), &through);
        let session =
            Session::new(client.map_err(|failure| failure.about(format!("refused {peer}")))?);
        Ok(async move {
            let (reader, writer) = socket.split();
            serve_stream(session, dialect, reader, writer).await;
        })
    }
}

fn is_allowed(peer: IpAddr, allow: &[IpNet]) -> bool {
    allow.iter().any(|network| network.contains(&peer)) || (allow.is_empty() && peer.is_loopback())
}
