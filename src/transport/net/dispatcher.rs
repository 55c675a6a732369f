//! Listening sockets, and the callers who are waiting on them for a free slave.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use rustix::io::Errno;
use rustix::net::{RecvFlags, SendFlags};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Notify;
use tokio::time::Instant;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::inbound::Inbound;
use crate::base::fault::{Fault, Result};
use crate::transport::{Address, Port};

/// How long a caller waits when every slave is in a call, in case one is about to finish.
const BUSY_WAIT: Duration = Duration::from_millis(500);
/// How long a caller waits for a slave that has no call but is not back at `WaitRing` yet.
const READY_WAIT: Duration = Duration::from_secs(10);
/// How often the waiting callers are checked.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);
const MAX_WAITING_CALLERS: usize = 256;
const BACKLOG: u32 = 1024;

/// The process's listening sockets. Each stays open while slaves come and go.
#[derive(Default)]
pub(crate) struct Listeners(Mutex<HashMap<Address, Listening>>);

struct Listening {
    dispatcher: Arc<CallDispatcher>,
    _accepting: DropGuard,
}

impl Listeners {
    /// Returns a port that takes calls to `address`, in turn with the other such ports.
    pub async fn open(&self, address: &Address, busy_message: &[u8]) -> Result<Arc<dyn Port>> {
        let dispatcher = self.dispatcher(address).await.map_err(|error| {
            Fault::NoPort.because(format!("cannot listen on {address}: {error}"))
        })?;
        let line = Arc::new(Inbound::new(Arc::clone(&dispatcher)));
        let mut state = dispatcher.state.lock();
        state.busy_message = busy_message.to_vec();
        state.lines.retain(|line| line.strong_count() > 0);
        state.lines.push(Arc::downgrade(&line));
        Ok(line)
    }

    /// Stops listening on every address that is not `wanted`. Calls in progress continue.
    pub fn retain(&self, wanted: impl Fn(&Address) -> bool) {
        self.0.lock().retain(|address, _| wanted(address));
    }

    async fn dispatcher(&self, address: &Address) -> io::Result<Arc<CallDispatcher>> {
        let mut found = tokio::net::lookup_host((address.host.as_str(), address.port)).await?;
        let local = found.next().ok_or(io::ErrorKind::AddrNotAvailable)?;
        let mut listeners = self.0.lock();
        if let Some(listening) = listeners.get(address) {
            return Ok(Arc::clone(&listening.dispatcher));
        }
        let listener = listen(local)?;
        tracing::info!("listening for calls on {}", listener.local_addr()?);
        let dispatcher = Arc::new(CallDispatcher::default());
        let stop = CancellationToken::new();
        tokio::spawn(stop.clone().run_until_cancelled_owned(Arc::clone(&dispatcher).run(listener)));
        let listening =
            Listening { dispatcher: Arc::clone(&dispatcher), _accepting: stop.drop_guard() };
        listeners.insert(address.clone(), listening);
        Ok(dispatcher)
    }
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    // Connections inherit this, so urgent data stays in place while a caller waits for a slave.
    rustix::net::sockopt::set_socket_oobinline(&socket, true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// A caller who has connected and has not been answered.
pub(super) struct Caller {
    pub socket: TcpStream,
    pub address: IpAddr,
    since: Instant,
}

impl Caller {
    fn is_connected(&self) -> bool {
        let peeked = rustix::net::recv(&self.socket, &mut [0], RecvFlags::PEEK);
        matches!(peeked, Ok((1.., _)) | Err(Errno::WOULDBLOCK))
    }

    fn reject(&self, message: &[u8]) {
        tracing::info!("no line is free for a call from {}", self.address);
        // Unread input would turn the close into a reset, and the caller might miss the message.
        rustix::net::recv(&self.socket, &mut [0; 4096], RecvFlags::empty()).ok();
        rustix::net::send(&self.socket, message, SendFlags::NOSIGNAL).ok();
    }
}

/// Hands the callers on one address to its slaves, in order of arrival.
#[derive(Default)]
pub(super) struct CallDispatcher {
    state: Mutex<State>,
    arrival: Notify,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<Caller>,
    lines: Vec<Weak<Inbound>>,
    busy_message: Vec<u8>,
    /// When a line was last seen to be without a call.
    last_free: Option<Instant>,
}

impl CallDispatcher {
    pub async fn next_caller(&self) -> Caller {
        loop {
            let arrival = self.arrival.notified();
            if let Some(caller) = self.first_waiting() {
                return caller;
            }
            arrival.await;
        }
    }

    fn first_waiting(&self) -> Option<Caller> {
        let mut state = self.state.lock();
        std::iter::from_fn(|| state.waiting.pop_front()).find(Caller::is_connected)
    }

    async fn run(self: Arc<Self>, listener: TcpListener) {
        loop {
            let anyone_waits = self.state.lock().expire_callers();
            tokio::select! {
                accepted = listener.accept() => match accepted {
                    Ok((socket, peer)) => self.enqueue(socket, peer.ip()),
                    Err(error) => {
                        // We are probably out of descriptors, and retrying immediately would spin.
                        tracing::warn!("cannot take a call: {error}");
                        tokio::time::sleep(BUSY_WAIT).await;
                    }
                },
                () = tokio::time::sleep(CHECK_INTERVAL), if anyone_waits => {}
            }
        }
    }

    fn enqueue(&self, socket: TcpStream, address: IpAddr) {
        let caller = Caller { socket, address, since: Instant::now() };
        let mut state = self.state.lock();
        if state.waiting.len() < MAX_WAITING_CALLERS {
            state.waiting.push_back(caller);
            self.arrival.notify_waiters();
        } else {
            caller.reject(&state.busy_message);
        }
    }
}

impl State {
    /// Rejects the callers who have waited too long, and returns whether any are left.
    fn expire_callers(&mut self) -> bool {
        if self.waiting.is_empty() {
            return false;
        }
        // A very short call frees its line for the next caller, so one free line is a reason for
        // all of them to wait. So is having no lines at all, because a slave may be restarting.
        let mut lines = self.lines.iter().filter_map(Weak::upgrade).peekable();
        if lines.peek().is_none() || lines.any(|line| !line.is_in_call()) {
            self.last_free = Some(Instant::now());
        }
        let all_busy = self.last_free.is_none_or(|moment| moment.elapsed() >= BUSY_WAIT);
        let limit = if all_busy { BUSY_WAIT } else { READY_WAIT };
        self.waiting.retain(|caller| {
            let (is_connected, may_wait) = (caller.is_connected(), caller.since.elapsed() < limit);
            if is_connected && !may_wait {
                caller.reject(&self.busy_message);
            }
            is_connected && may_wait
        });
        !self.waiting.is_empty()
    }
}
