//! A client of a daemon, through its control socket or through the fleet.

use std::collections::VecDeque;
use std::future::pending;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde_json::Value as Json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};
use tokio::time::{sleep, timeout};

use super::{HostRequest, HostRouter, Lines, Message, Method, Ping, RpcError};

use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::REQUEST_BYTES;
use crate::base::name::Name;
use crate::base::time::Time;

/// How often a client that is waiting checks that the daemon is alive, and how long that may take.
const PING_INTERVAL: Duration = Duration::from_secs(2);
const PING_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct Client(Route);

enum Route {
    Socket(Socket),
    /// The name is the host for requests that do not name one.
    Fleet(Arc<dyn HostRouter>, Option<Name>),
}

struct Socket {
    path: PathBuf,
    lines: Lines<OwnedReadHalf>,
    writer: OwnedWriteHalf,
    last_id: u64,
    /// Notifications that arrived while a reply was awaited.
    early: VecDeque<Message>,
}

impl Client {
    pub async fn connect(socket: &Path) -> Result<Self> {
        Ok(Self(Route::Socket(Socket::connect(socket).await?)))
    }

    pub fn through(fleet: Arc<dyn HostRouter>, host: Option<Name>) -> Self {
        Self(Route::Fleet(fleet, host))
    }

    pub async fn call<M: Method>(&mut self, request: &M) -> Result<M::Reply> {
        Ok(self.exchange(request).await??)
    }

    /// Like [`Self::call`], but returns the daemon's error unchanged.
    pub async fn exchange<M: Method>(&mut self, request: &M) -> Result<Result<M::Reply, RpcError>> {
        let reply = match &mut self.0 {
            Route::Socket(socket) => {
                unless_frozen(socket.path.clone(), socket.exchange(request)).await??
            }
            Route::Fleet(fleet, default_host) => {
                let mut request = HostRequest::of(request);
                let host = HostRequest::take_host(&mut request.params).or(default_host.clone());
                let host = host.ok_or_else(|| {
                    Fault::Script.because("with --fleet, name a slave as HOST/NAME, or give --host")
                })?;
                fleet.exchange(&host, request).await?
            }
        };
        match reply {
            Ok(result) => serde_json::from_value(result).map(Ok).map_err(malformed_reply),
            Err(error) => Ok(Err(error)),
        }
    }

    /// Returns the next notification called `method`, or `None` once the daemon has closed the
    /// connection. This is cancellation safe.
    pub async fn notification<T: DeserializeOwned>(&mut self, method: &str) -> Result<Option<T>> {
        match &mut self.0 {
            Route::Socket(socket) => socket.notification(method).await,
            Route::Fleet(..) => Ok(None),
        }
    }

    /// Tells the daemon that no more requests will come, and waits until it has acted on that.
    pub async fn finish(mut self) -> Result<()> {
        if let Route::Socket(socket) = &mut self.0 {
            socket.writer.shutdown().await.ok();
        }
        self.closed().await
    }

    /// Waits until the daemon has closed the socket. Through the fleet it returns immediately.
    pub async fn closed(self) -> Result<()> {
        let Route::Socket(Socket { path, mut lines, .. }) = self.0 else { return Ok(()) };
        unless_frozen(path, async { while let Ok(Some(_)) = lines.next().await {} }).await
    }
}

/// A connection that carries a port after its last request, `connect`.
pub(crate) struct PortConnection {
    path: PathBuf,
    stream: UnixStream,
}

impl PortConnection {
    pub async fn open(path: &Path) -> Result<Self> {
        let stream =
            UnixStream::connect(path).await.map_err(|error| cannot_connect(path, &error))?;
        Ok(Self { path: path.to_owned(), stream })
    }

    pub async fn call<M: Method>(&mut self, request: &M) -> Result<M::Reply> {
        let exchange = async {
            self.stream.write_all(&Message::request(1, request).to_line()).await?;
            // What follows the reply may no longer be JSON, and must stay in the socket.
            let mut line = Vec::new();
            while line.last() != Some(&b'\n') {
                line.push(self.stream.read_u8().await?);
            }
            Ok(line)
        };
        let line = unless_frozen(self.path.clone(), exchange).await?.map_err(broken)?;
        let Message { result, error, .. } =
            serde_json::from_slice(&line).map_err(malformed_reply)?;
        error.map_or(Ok(()), Err)?;
        serde_json::from_value(result.unwrap_or_default()).map_err(malformed_reply)
    }

    pub fn into_stream(self) -> UnixStream {
        self.stream
    }
}

impl Socket {
    async fn connect(socket: &Path) -> Result<Self> {
        let stream =
            UnixStream::connect(socket).await.map_err(|error| cannot_connect(socket, &error))?;
        let (reader, writer) = stream.into_split();
        Ok(Self {
            path: socket.to_owned(),
            lines: Lines::new(reader, usize::MAX),
            writer,
            last_id: 0,
            early: VecDeque::new(),
        })
    }

    async fn exchange<M: Method>(&mut self, request: &M) -> Result<Result<Json, RpcError>> {
        self.last_id += 1;
        let line = Message::request(self.last_id, request).to_line_within(REQUEST_BYTES)?;
        self.writer.write_all(&line).await.map_err(broken)?;
        loop {
            let message =
                self.read().await?.ok_or_else(|| broken(ErrorKind::UnexpectedEof.into()))?;
            match message {
                Message { error: Some(error), .. } => return Ok(Err(error)),
                Message { result: Some(result), .. } => return Ok(Ok(result)),
                notification => self.early.push_back(notification),
            }
        }
    }

    async fn notification<T: DeserializeOwned>(&mut self, method: &str) -> Result<Option<T>> {
        loop {
            let message = match self.early.pop_front() {
                Some(early) => early,
                None => match self.read().await? {
                    Some(message) => message,
                    None => return Ok(None),
                },
            };
            if message.method.as_deref() == Some(method) {
                return serde_json::from_value(message.params.unwrap_or_default())
                    .map(Some)
                    .map_err(malformed_reply);
            }
        }
    }

    async fn read(&mut self) -> Result<Option<Message>> {
        let line = self.lines.next().await.map_err(broken)?;
        line.map(|line| serde_json::from_slice(&line).map_err(malformed_reply)).transpose()
    }
}

/// Awaits `work`, which may rightly take for ever, for as long as the daemon answers other
/// requests.
async fn unless_frozen<T>(socket: PathBuf, work: impl Future<Output = T>) -> Result<T> {
    let frozen = async {
        sleep(PING_INTERVAL).await;
        // A daemon that is shutting down takes no new connection, and closes those that it has.
        let Ok(mut probe) = Socket::connect(&socket).await else { return pending().await };
        loop {
            let mut ping = pin!(probe.exchange(&Ping {}));
            // There are two waits, because one ends at once if this process itself was suspended.
            let mut reply = timeout(PING_TIMEOUT / 2, &mut ping).await;
            if reply.is_err() {
                reply = timeout(PING_TIMEOUT / 2, &mut ping).await;
            }
            match reply {
                Ok(Ok(_)) => sleep(PING_INTERVAL).await,
                Ok(Err(_)) => pending().await,
                Err(_) => return,
            }
        }
    };
    tokio::select! {
        biased;
        outcome = work => Ok(outcome),
        () = frozen => Err(Fault::Timeout.because(format!(
            "{}: the daemon has not answered for {} (is it stopped?); it may still carry out the \
             request",
            socket.display(),
            Time::For(PING_TIMEOUT)
        ))),
    }
}

pub(crate) fn cannot_connect(socket: &Path, error: &io::Error) -> Failure {
    let reason = match error.kind() {
        ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
            "no daemon is listening (start `wpl daemon --config FILE`, or name its socket with --socket or WPL_SOCKET)".into()
        }
        ErrorKind::PermissionDenied => "permission denied (add this user to the daemon's group)".into(),
        _ => error.to_string(),
    };
    Fault::Failed.because(format!("{}: {reason}", socket.display()))
}

fn broken(error: io::Error) -> Failure {
    Fault::Failed.because(format!("the daemon has closed the connection: {error}"))
}

fn malformed_reply(error: serde_json::Error) -> Failure {
    Fault::Failed.because(format!("the daemon's reply cannot be understood: {error}"))
}
