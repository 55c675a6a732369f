//! One TCP connection, with a task that optionally speaks telnet on it.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use parking_lot::Mutex;
use rustix::net::sockopt;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use super::com_port::Report;
use super::telnet::{Decoded, Role, Telnet};

const BUFFER_BYTES: usize = 16 * 1024;
/// How long a connection that we have closed may take to deliver its remaining output.
const LINGER: Duration = Duration::from_secs(5);
/// TCP keepalive settings, which detect a vanished peer within two minutes.
const PROBE_AFTER: Duration = Duration::from_secs(60);
const PROBE_EVERY: Duration = Duration::from_secs(10);
const PROBES: u32 = 6;

/// The data side of a connection. Dropping it closes the connection after pending output.
pub(super) struct Connection {
    data: Mutex<DuplexStream>,
    shared: Arc<Shared>,
}

struct Shared {
    telnet: Option<Mutex<Telnet>>,
    /// Telnet commands on their way to the peer.
    commands: mpsc::Sender<Vec<u8>>,
    report: watch::Sender<Report>,
    unsent: AtomicUsize,
    /// We have closed the connection.
    closed: CancellationToken,
    /// The peer has closed the connection.
    ended: CancellationToken,
    /// No more output will be sent.
    flushed: CancellationToken,
}

impl Connection {
    /// Starts serving `socket`, as telnet if there is a role and otherwise as raw bytes.
    pub fn start(socket: TcpStream, role: Option<Role>) -> Self {
        if let Err(error) = restore_settings(&socket) {
            tracing::debug!(%error, "cannot set a socket's options");
        }
        let (telnet, greeting) = role.map(Telnet::open).unzip();
        let (commands, queued) = mpsc::channel(16);
        let shared = Arc::new(Shared {
            telnet: telnet.map(Mutex::new),
            commands,
            report: watch::Sender::default(),
            unsent: AtomicUsize::new(0),
            closed: CancellationToken::new(),
            ended: CancellationToken::new(),
            flushed: CancellationToken::new(),
        });
        let (near, far) = tokio::io::duplex(BUFFER_BYTES);
        tokio::spawn(Arc::clone(&shared).serve(socket, far, greeting.unwrap_or_default(), queued));
        Self { data: Mutex::new(near), shared }
    }

    /// Reads data. Returns `false` at the end of the stream.
    pub fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<bool> {
        let before = buffer.filled().len();
        let outcome = ready!(Pin::new(&mut *self.data.lock()).poll_read(cx, buffer));
        Poll::Ready(outcome.is_ok() && buffer.filled().len() > before)
    }

    /// Writes data, unless the connection has ended.
    pub fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<Option<usize>> {
        if self.has_ended() {
            return Poll::Ready(None);
        }
        // Count the bytes first, so that the task never subtracts more than was added.
        self.shared.unsent.fetch_add(bytes.len(), Ordering::Relaxed);
        let outcome = Pin::new(&mut *self.data.lock()).poll_write(cx, bytes).map(Result::ok);
        let taken = if let Poll::Ready(Some(count)) = outcome { count } else { 0 };
        self.shared.unsent.fetch_sub(bytes.len() - taken, Ordering::Relaxed);
        outcome
    }

    /// Sends a telnet command after the data written so far. Returns `false` if the connection has
    /// ended.
    pub async fn command(&self, command: Vec<u8>) -> bool {
        self.shared.commands.send(command).await.is_ok()
    }

    pub fn allow_raw(&self) {
        self.shared.telnet.iter().for_each(|telnet| telnet.lock().allow_raw());
    }

    pub fn unsent(&self) -> usize {
        if self.has_ended() { 0 } else { self.shared.unsent.load(Ordering::Relaxed) }
    }

    pub fn has_ended(&self) -> bool {
        self.shared.ended.is_cancelled()
    }

    pub fn report(&self) -> &watch::Sender<Report> {
        &self.shared.report
    }

    /// Waits until the server's report satisfies `enough`, or the connection ends.
    pub async fn await_report(&self, enough: impl FnMut(&Report) -> bool) {
        let mut report = self.shared.report.subscribe();
        self.shared.ended.run_until_cancelled(report.wait_for(enough)).await;
    }

    /// Closes the connection, and waits until pending output has been handed to the kernel.
    pub async fn close(&self) {
        self.shared.closed.cancel();
        self.shared.flushed.cancelled().await;
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.shared.closed.cancel();
    }
}

impl Shared {
    async fn serve(
        self: Arc<Self>,
        mut socket: TcpStream,
        data: DuplexStream,
        greeting: Vec<u8>,
        commands: mpsc::Receiver<Vec<u8>>,
    ) {
        let _on_exit = (self.ended.drop_guard_ref(), self.flushed.drop_guard_ref());
        let (from_peer, mut to_peer) = socket.split();
        let (from_line, to_line) = tokio::io::split(data);
        let sending = async {
            if to_peer.write_all(&greeting).await.is_ok() {
                // A failed write also shows up in `receive`, after the remaining input.
                self.send(from_line, commands, to_peer).await.ok();
            }
            self.flushed.cancel();
            std::future::pending().await
        };
        // Keep reading after our close, because unread input would reset the socket and lose
        // output.
        let lingered = async {
            self.closed.cancelled().await;
            tokio::time::sleep(LINGER).await;
        };
        tokio::select! {
            biased;
            () = sending => {}
            () = self.receive(from_peer, to_line) => {}
            () = lingered => {}
        }
    }

    async fn send(
        &self,
        mut line: impl AsyncRead + Unpin,
        mut commands: mpsc::Receiver<Vec<u8>>,
        mut peer: impl AsyncWrite + Unpin,
    ) -> io::Result<()> {
        let mut buffer = vec![0; BUFFER_BYTES];
        let mut report = self.report.subscribe();
        loop {
            report.wait_for(|report| !report.suspended).await.ok();
            tokio::select! {
                // The order ensures that neither a command nor the close overtakes data.
                biased;
                count = line.read(&mut buffer) => {
                    let data = &buffer[..count?];
                    if data.is_empty() {
                        break;
                    }
                    let encoded = self.telnet.as_ref().map(|telnet| telnet.lock().encode(data));
                    peer.write_all(encoded.as_deref().unwrap_or(data)).await?;
                    self.unsent.fetch_sub(data.len(), Ordering::Relaxed);
                }
                Some(command) = commands.recv() => peer.write_all(&command).await?,
                () = self.closed.cancelled() => break,
            }
        }
        peer.shutdown().await
    }

    async fn receive(&self, mut peer: impl AsyncRead + Unpin, mut line: impl AsyncWrite + Unpin) {
        let mut buffer = vec![0; BUFFER_BYTES];
        while let Ok(count @ 1..) = peer.read(&mut buffer).await {
            let Decoded { data, replies, .. } = self.decode(&buffer[..count]);
            if !replies.is_empty() {
                self.commands.send(replies).await.ok();
            }
            self.closed.run_until_cancelled(line.write_all(&data)).await;
        }
    }

    fn decode(&self, input: &[u8]) -> Decoded {
        let Some(mut telnet) = self.telnet.as_ref().map(Mutex::lock) else {
            return Decoded { data: input.to_vec(), ..Decoded::default() };
        };
        let decoded = telnet.decode(input);
        self.report.send_modify(|report| {
            report.agreed = telnet.com_port_agreed();
            if report.agreed == Some(true) {
                decoded.com_port.iter().for_each(|message| report.note(message));
            }
        });
        decoded
    }
}

fn restore_settings(socket: &TcpStream) -> io::Result<()> {
    socket.set_nodelay(true)?;
    sockopt::set_socket_keepalive(socket, true)?;
    sockopt::set_tcp_keepidle(socket, PROBE_AFTER)?;
    sockopt::set_tcp_keepintvl(socket, PROBE_EVERY)?;
    Ok(sockopt::set_tcp_keepcnt(socket, PROBES)?)
}
