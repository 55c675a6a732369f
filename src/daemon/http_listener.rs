//! Accepts the clients of the daemon's HTTP servers, who have not shown who they are.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};

/// The pause after `accept` fails, as it does when descriptors run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(crate) struct HttpListener {
    listener: TcpListener,
    /// The address in use, in which the system may have chosen the port number.
    pub address: SocketAddr,
}

impl HttpListener {
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let listener = std::net::TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        Ok(Self { address: listener.local_addr()?, listener: TcpListener::from_std(listener)? })
    }

    /// Runs `serve` for each client. A client beyond `max_clients` evicts the oldest, so that
    /// stalled clients cannot lock others out.
    pub async fn serve_each<Serving: Future<Output: Send> + Send + 'static>(
        self,
        max_clients: usize,
        serve: impl Fn(TcpStream) -> Serving,
    ) {
        let (mut clients, mut by_age) = (JoinSet::new(), VecDeque::<AbortHandle>::new());
        loop {
            let Ok((stream, _)) = self.listener.accept().await else {
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            };
            while clients.try_join_next().is_some() {}
            by_age.retain(|client| !client.is_finished());
            if by_age.len() >= max_clients {
                by_age.pop_front().iter().for_each(AbortHandle::abort);
            }
            by_age.push_back(clients.spawn(serve(stream)));
        }
    }
}
