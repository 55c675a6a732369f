//! Speaks TLS and HTTP on each connection, with limits on what a stranger can hold.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::Request;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

use super::site::Addresses;
use super::{Console, routes};
use crate::daemon::HttpListener;

/// A connection no longer counts once it is a WebSocket, so strangers cannot evict an open page.
const MAX_CONNECTIONS: usize = 256;
/// How long a client has for the TLS handshake, and for the head of each request.
const HEAD_TIME: Duration = Duration::from_secs(30);
const HEAD_BYTES: usize = 32 * 1024;

type Ending = Result<(), Box<dyn Error + Send + Sync>>;

pub(super) async fn serve(console: Arc<Console>, listener: HttpListener) {
    let router = routes::router(console.clone());
    let serve = |stream| {
        let serving = serve_connection(console.clone(), router.clone(), stream);
        async { serving.await.inspect_err(|error| tracing::debug!("a browser has gone: {error}")) }
    };
    listener.serve_each(MAX_CONNECTIONS, serve).await;
}

async fn serve_connection(console: Arc<Console>, router: Router, stream: TcpStream) -> Ending {
    // The echo of a key must not wait for an acknowledgement.
    stream.set_nodelay(true)?;
    let addresses = Addresses { local: stream.local_addr()?.ip(), peer: stream.peer_addr()?.ip() };
    match &console.tls {
        Some(tls) => {
            let stream = tokio::time::timeout(HEAD_TIME, tls.acceptor().accept(stream)).await??;
            serve_http(router, addresses, stream).await
        }
        None => serve_http(router, addresses, stream).await,
    }
}

async fn serve_http(
    router: Router,
    addresses: Addresses,
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
) -> Ending {
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: Request<_>| {
        request.extensions_mut().insert(addresses);
        router.call(request)
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEAD_TIME).max_buf_size(HEAD_BYTES);
    Ok(http.serve_connection(TokioIo::new(stream), service).with_upgrades().await?)
}
