//! Listening sockets, and the callers who wait on them for a free slave.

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
use crate::line::Address;
use crate::line::port::Port;

/// How long a caller waits when every slave has a call: one of them may be saying goodbye.
const GRACE: Duration = Duration::from_millis(500);
/// How long a caller waits for a slave that has no call, but is not yet back at `WaitRing`.
const PATIENCE: Duration = Duration::from_secs(10);
/// How often waiting callers are looked over, while there are any.
const REVIEW: Duration = Duration::from_millis(100);
const WAITING_CALLERS: usize = 256;
const BACKLOG: u32 = 1024;

/// The process's listening sockets. Each stays open while slaves come and go.
#[derive(Default)]
pub(crate) struct Listeners(Mutex<HashMap<Address, Listening>>);

struct Listening {
    switchboard: Arc<Switchboard>,
    _accepting: DropGuard,
}

impl Listeners {
    /// A port that takes its share of the calls to `address`.
    pub async fn open(&self, address: &Address, busy_message: &[u8]) -> Result<Arc<dyn Port>> {
        let switchboard = self.switchboard(address).await.map_err(|error| {
            Fault::NoPort.because(format!("cannot listen on {address}: {error}"))
        })?;
        let line = Arc::new(Inbound::new(Arc::clone(&switchboard)));
        let mut state = switchboard.state.lock();
        state.busy_message = busy_message.to_vec();
        state.lines.retain(|line| line.strong_count() > 0);
        state.lines.push(Arc::downgrade(&line));
        Ok(line)
    }

    /// Stops listening on every address but those that are `wanted`. Calls in progress go on.
    pub fn retain(&self, wanted: impl Fn(&Address) -> bool) {
        self.0.lock().retain(|address, _| wanted(address));
    }

    async fn switchboard(&self, address: &Address) -> io::Result<Arc<Switchboard>> {
        let mut found = tokio::net::lookup_host((address.host.as_str(), address.port)).await?;
        let local = found.next().ok_or(io::ErrorKind::AddrNotAvailable)?;
        let mut listeners = self.0.lock();
        if let Some(listening) = listeners.get(address) {
            return Ok(Arc::clone(&listening.switchboard));
        }
        let listener = listen(local)?;
        tracing::info!("listening for calls on {}", listener.local_addr()?);
        let switchboard = Arc::new(Switchboard::default());
        let stop = CancellationToken::new();
        tokio::spawn(
            stop.clone().run_until_cancelled_owned(Arc::clone(&switchboard).run(listener)),
        );
        let listening =
            Listening { switchboard: Arc::clone(&switchboard), _accepting: stop.drop_guard() };
        listeners.insert(address.clone(), listening);
        Ok(switchboard)
    }
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// Somebody who has connected and has not been answered.
pub(super) struct Caller {
    pub socket: TcpStream,
    pub address: IpAddr,
    since: Instant,
}

impl Caller {
    fn is_there(&self) -> bool {
        let peeked = rustix::net::recv(&self.socket, &mut [0], RecvFlags::PEEK);
        matches!(peeked, Ok((1.., _)) | Err(Errno::WOULDBLOCK))
    }

    fn turn_away(&self, message: &[u8]) {
        tracing::info!("no line is free for a call from {}", self.address);
        // Unread input would turn the close into a reset, which can cost the caller the message.
        rustix::net::recv(&self.socket, &mut [0; 4096], RecvFlags::empty()).ok();
        rustix::net::send(&self.socket, message, SendFlags::NOSIGNAL).ok();
    }
}

/// Hands the callers of one address to its slaves, in order.
#[derive(Default)]
pub(super) struct Switchboard {
    state: Mutex<State>,
    arrival: Notify,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<Caller>,
    lines: Vec<Weak<Inbound>>,
    busy_message: Vec<u8>,
    /// When a line was last seen without a call.
    last_hope: Option<Instant>,
}

impl Switchboard {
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
        std::iter::from_fn(|| state.waiting.pop_front()).find(Caller::is_there)
    }

    async fn run(self: Arc<Self>, listener: TcpListener) {
        loop {
            let anyone_waits = self.state.lock().review();
            tokio::select! {
                accepted = listener.accept() => match accepted {
                    Ok((socket, peer)) => self.admit(socket, peer.ip()),
                    Err(error) => {
                        // Most likely we are out of descriptors, and trying again at once would spin.
                        tracing::warn!("cannot take a call: {error}");
                        tokio::time::sleep(GRACE).await;
                    }
                },
                () = tokio::time::sleep(REVIEW), if anyone_waits => {}
            }
        }
    }

    fn admit(&self, socket: TcpStream, address: IpAddr) {
        let caller = Caller { socket, address, since: Instant::now() };
        let mut state = self.state.lock();
        if state.waiting.len() < WAITING_CALLERS {
            state.waiting.push_back(caller);
            self.arrival.notify_waiters();
        } else {
            caller.turn_away(&state.busy_message);
        }
    }
}

impl State {
    /// Turns away those who have waited long enough, and says whether any are left.
    fn review(&mut self) -> bool {
        if self.waiting.is_empty() {
            return false;
        }
        // A call that is over at once frees its line for the next in the queue, so one line
        // without a call is hope for all. So is none at all: its slave may be restarting.
        let mut lines = self.lines.iter().filter_map(Weak::upgrade).peekable();
        if lines.peek().is_none() || lines.any(|line| !line.is_in_call()) {
            self.last_hope = Some(Instant::now());
        }
        let hopeless = self.last_hope.is_none_or(|moment| moment.elapsed() >= GRACE);
        let limit = if hopeless { GRACE } else { PATIENCE };
        self.waiting.retain(|caller| {
            let (there, patient) = (caller.is_there(), caller.since.elapsed() < limit);
            if there && !patient {
                caller.turn_away(&self.busy_message);
            }
            there && patient
        });
        !self.waiting.is_empty()
    }
}
