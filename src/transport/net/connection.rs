//! One TCP connection, with a task that optionally speaks telnet on it.

use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use parking_lot::Mutex;
use rustix::net::sockopt;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, DuplexStream, ReadBuf};
use tokio::net::TcpStream;
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use super::com_port::Report;
use super::telnet::{self, Decoded, Role, Telnet};
use crate::base::fault::{Fault, Result};
use crate::base::time::Time;
use crate::transport::serial::queued_output;

const BUFFER_BYTES: usize = 16 * 1024;
/// How long a connection that we have closed may take to deliver its remaining output.
const LINGER: Duration = Duration::from_secs(5);
/// TCP keepalive settings, which detect a vanished peer within two minutes.
const PROBE_AFTER: Duration = Duration::from_secs(60);
const PROBE_EVERY: Duration = Duration::from_secs(10);
const PROBES: u32 = 6;
/// The same limit while data is unacknowledged, when TCP sends no keepalives.
const UNACKNOWLEDGED_MILLISECONDS: u32 = 120_000;

/// The data side of a connection. Dropping it closes the connection after pending output.
pub(super) struct Connection {
    data: Mutex<DuplexStream>,
    shared: Arc<Shared>,
}

struct Shared {
    telnet: Option<Mutex<Telnet>>,

    requests: mpsc::Sender<Request>,
    report: watch::Sender<Report>,
    unsent: AtomicUsize,
    has_sent_data: AtomicBool,
    /// The number of timing marks that have been sent.
    marks: AtomicU64,
    /// We have closed the connection.
    closed: CancellationToken,
    /// The peer has closed the connection.
    ended: CancellationToken,
    /// No more output will be sent.
    flushed: CancellationToken,
}

/// Work for the connection's task, which does it after sending the data written so far.
enum Request {
    /// Sends a telnet command.
    Command(Vec<u8>),
    CountUnacknowledged(oneshot::Sender<usize>),
}

impl Connection {
    /// Starts serving `socket`, as telnet if there is a role and otherwise as raw bytes.
    pub fn start(socket: TcpStream, role: Option<Role>) -> Self {
        Self::start_with(socket, role.map(Telnet::open))
    }

    /// Like [`Self::start`], given the telnet session and the bytes that open it.
    pub fn start_with(socket: TcpStream, telnet: Option<(Telnet, Vec<u8>)>) -> Self {
        if let Err(error) = set_socket_options(&socket) {
            tracing::debug!(%error, "cannot set a socket's options");
        }
        let (telnet, greeting) = telnet.unzip();
        let (requests, queued) = mpsc::channel(16);
        let shared = Arc::new(Shared {
            telnet: telnet.map(Mutex::new),
            requests,
            report: watch::Sender::default(),
            unsent: AtomicUsize::new(0),
            has_sent_data: AtomicBool::new(false),
            marks: AtomicU64::new(0),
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
        let outcome = Pin::new(&mut *self.data.lock()).poll_write(cx, bytes).map(io::Result::ok);
        let taken = if let Poll::Ready(Some(count)) = outcome { count } else { 0 };
        self.shared.unsent.fetch_sub(bytes.len() - taken, Ordering::Relaxed);
        outcome
    }

    /// Sends a telnet command after the data written so far. Returns `false` if the connection has
    /// ended.
    pub async fn command(&self, command: Vec<u8>) -> bool {
        self.shared.requests.send(Request::Command(command)).await.is_ok()
    }

    /// Sends a timing mark, and returns its number.
    pub async fn send_mark(&self) -> u64 {
        self.command(telnet::MARK.to_vec()).await;
        self.shared.marks.fetch_add(1, Ordering::Relaxed) + 1
    }

    /// Waits until the peer's TCP has acknowledged all output, or the connection has ended. Fails
    /// if it acknowledges nothing for `stall`.
    pub async fn await_acknowledgement(&self, stall: Duration) -> Result<()> {
        let count = || async {
            let (reply, count) = oneshot::channel();
            self.shared.requests.send(Request::CountUnacknowledged(reply)).await.ok();
            count.await.unwrap_or(0)
        };
        let (mut fewest, mut deadline) = (usize::MAX, Instant::now() + stall);
        let mut pause = Duration::from_millis(1);
        while Instant::now() < deadline {
            match timeout_at(deadline, count()).await {
                Ok(0) => return Ok(()),
                Ok(count) if count < fewest => (fewest, deadline) = (count, Instant::now() + stall),
                _ => {}
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(Duration::from_millis(50));
        }
        Err(Fault::Timeout.because(format!(
            "the far end has not acknowledged the last output for {} (it is gone, or not reading)",
            Time::For(stall)
        )))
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
        requests: mpsc::Receiver<Request>,
    ) {
        let _on_exit = (self.ended.drop_guard_ref(), self.flushed.drop_guard_ref());
        let peer = socket.peer_addr();
        let (from_peer, mut to_peer) = socket.split();
        let (from_line, to_line) = tokio::io::split(data);
        let sending = async {
            if to_peer.write_all(&greeting).await.is_ok() {
                // A failed write also shows up in `receive`, after the remaining input.
                self.send(from_line, requests, to_peer).await.ok();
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
        () = lingered => {} }
        // Our own close is preceded by a wait for acknowledgement, which reports any loss.
        let undelivered = self.unsent.load(Ordering::Relaxed) + queued_output(&socket).unwrap_or(0);
        if let Ok(peer) = peer
            && undelivered > 0
            && self.has_sent_data.load(Ordering::Relaxed)
            && !self.closed.is_cancelled()
        {
            tracing::warn!(
                "the connection to {peer} ended before the last {undelivered} bytes were \
                 acknowledged"
            );
        }
    }

    async fn send(
        &self,
        mut line: impl AsyncRead + Unpin,
        mut requests: mpsc::Receiver<Request>,
        mut peer: WriteHalf<'_>,
    ) -> io::Result<()> {
        let mut report = self.report.subscribe();
        loop {
            report.wait_for(|report| !report.suspended).await.ok();
            tokio::select! {
                // The order ensures that neither a command nor the close overtakes data.
                biased;
                data = read_output(&mut line) => {
                    let data = &data?;
                    if data.is_empty() {
                        break;
                    }
                    let encoded = self.telnet.as_ref().map(|telnet| telnet.lock().encode(data));
                    self.has_sent_data.store(true, Ordering::Relaxed);
                    peer.write_all(encoded.as_deref().unwrap_or(data)).await?;
                    self.unsent.fetch_sub(data.len(), Ordering::Relaxed);
                }
                Some(request) = requests.recv() => match request {
                    Request::Command(command) => peer.write_all(&command).await?,
                    Request::CountUnacknowledged(reply) => {
                        reply.send(queued_output(peer.as_ref())?).ok();
                    }
                },
                () = self.closed.cancelled() => break,
            }
        }
        peer.shutdown().await
    }

    async fn receive(&self, peer: ReadHalf<'_>, mut line: impl AsyncWrite + Unpin) {
        while let Some(input) = read_input(&peer).await {
            let Decoded { data, replies, .. } = self.decode(input);
            if !replies.is_empty() {
                self.requests.send(Request::Command(replies)).await.ok();
            }
            self.closed.run_until_cancelled(line.write_all(&data)).await;
        }
    }

    fn decode(&self, input: Vec<u8>) -> Decoded {
        let Some(mut telnet) = self.telnet.as_ref().map(Mutex::lock) else {
            return Decoded { data: input, ..Decoded::default() };
        };
        let decoded = telnet.decode(&input);
        self.report.send_modify(|report| {
            report.agreed = telnet.com_port_agreed();
            report.marks += decoded.marks;
            if report.agreed == Some(true) {
                decoded.com_port_messages().for_each(|message| report.note(message));
            }
        });
        decoded
    }
}

/// Reads what the line has written. Like [`read_input`], it holds no buffer while it waits, which
/// makes an idle connection 32 KiB smaller.
async fn read_output(line: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    poll_fn(|cx| {
        let mut space = [MaybeUninit::uninit(); BUFFER_BYTES];
        let mut buffer = ReadBuf::uninit(&mut space);
        Pin::new(&mut *line).poll_read(cx, &mut buffer).map_ok(|()| buffer.filled().to_vec())
    })
    .await
}

/// Reads from a socket, until its input ends. Tokio's own `read` takes a short read to mean that
/// nothing is left, but a read also stops short at urgent data.
async fn read_input(socket: &ReadHalf<'_>) -> Option<Vec<u8>> {
    loop {
        socket.readable().await.ok()?;
        let mut input = Vec::with_capacity(BUFFER_BYTES);
        match socket.try_read_buf(&mut input) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            outcome => return matches!(outcome, Ok(1..)).then_some(input),
        }
    }
}

/// Prepares a socket for a line's traffic, and for noticing a peer that has vanished.
pub(crate) fn set_socket_options(socket: &TcpStream) -> io::Result<()> {
    // Telnet's Synch is sent as urgent data, of which the kernel would otherwise remove one byte.
    sockopt::set_socket_oobinline(socket, true)?;
    sockopt::set_tcp_user_timeout(socket, UNACKNOWLEDGED_MILLISECONDS)?;
    socket.set_nodelay(true)?;
    sockopt::set_socket_keepalive(socket, true)?;
    sockopt::set_tcp_keepidle(socket, PROBE_AFTER)?;
    sockopt::set_tcp_keepintvl(socket, PROBE_EVERY)?;
    Ok(sockopt::set_tcp_keepcnt(socket, PROBES)?)
}
