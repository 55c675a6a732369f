//! Outbound connections: `tcp://`, `telnet://` and `rfc2217://`.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::io::ReadBuf;
use tokio::net::{TcpStream, UnixStream};
use tokio::time::timeout;

use super::com_port::{self, Report};
use super::connection::Connection;
use super::slot::{ConnectionSlot, Purpose};
use super::small_window;
use super::telnet::{self, Role, Telnet};
use crate::base::fault::{Fault, Result};
use crate::base::settings::Settings;
use crate::transport::{
    Address, Calls, InputSignal, OutputSignal, Port, TerminalInfo, output_stalled,
};

/// How long a plain line may take to connect. A `Dial` has its own timeout.
const CONNECT_TIME: Duration = Duration::from_secs(15);
/// How long an RFC 2217 server may take to answer.
const ANSWER_TIME: Duration = Duration::from_secs(5);

/// How long an RFC 2217 server may take to work through the data in its socket.
const BACKLOG_TIME: Duration = Duration::from_secs(120);
/// What such a server may hold once it has: a driver's buffer, an adapter's, and one read.
const SERVER_BYTES: usize = 10 * 1024;

/// The protocol that is spoken on a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dialect {
    Raw,
    Telnet,
    Rfc2217,
}

/// Returns a port that connects to `address` when it is first used or dialled.
pub(crate) fn connect(address: &Address, dialect: Dialect) -> Arc<dyn Port> {
    Arc::new(Remote::new(address.clone(), address.to_string(), dialect))
}

/// Returns a port that speaks RFC 2217 on a connected Unix socket. Messages call the far end
/// `peer`.
pub(crate) async fn over_unix_socket(socket: UnixStream, peer: &str) -> Result<Arc<dyn Port>> {
    // Apart from its options, which may fail, a connection uses only the calls of any stream
    // socket.
    let socket = socket.into_std().map(OwnedFd::from).map(std::net::TcpStream::from);
    let socket = socket.and_then(TcpStream::from_std);
    let socket = socket.map_err(|error| Fault::NoPort.because(format!("{peer}: {error}")))?;
    let remote = Remote::new(None, peer.to_owned(), Dialect::Rfc2217);
    let connection = Connection::start(socket, Some(Role::ComPortClient));
    remote.negotiate_com_port(&connection).await?;
    remote.slot.insert(connection, Purpose::Line);
    Ok(Arc::new(remote))
}

struct Remote {
    /// This is `None` if the port was given its one connection.
    address: Option<Address>,
    /// The far end, as messages name it.
    peer: String,
    dialect: Dialect,
    slot: ConnectionSlot,
    /// Held while connecting, so that a reader and a writer share one connection.
    connecting: tokio::sync::Mutex<()>,
    /// The terminal for which the next connection is made.
    terminal: Mutex<TerminalInfo>,
}

impl Remote {
    fn new(address: impl Into<Option<Address>>, peer: String, dialect: Dialect) -> Self {
        let (slot, connecting, terminal) = Default::default();
        Self { address: address.into(), peer, dialect, slot, connecting, terminal }
    }

    async fn open(&self, fault: Fault) -> Result<Connection> {
        let address = self.address.as_ref().ok_or_else(|| Purpose::Line.ended())?;
        let terminal = std::mem::take(&mut *self.terminal.lock());
        let connected = match terminal.is_on_modem {
            true => small_window::connect(address).await,
            false => TcpStream::connect((address.host.as_str(), address.port)).await,
        };
        let socket = connected
            .map_err(|error| fault.because(format!("cannot connect to {}: {error}", self.peer)))?;
        let role = match self.dialect {
            Dialect::Raw => None,
            Dialect::Telnet => Some(Role::Client),
            Dialect::Rfc2217 => Some(Role::ComPortClient),
        };
        Ok(Connection::start_with(socket, role.map(|role| Telnet::open_for(role, terminal))))
    }

    /// Returns the current connection, or else connects as a plain line.
    async fn connection(&self) -> Result<Arc<Connection>> {
        let _guard = self.connecting.lock().await;
        if let Some(connection) = self.slot.connection() {
            return Ok(connection);
        }
        let connection =
            timeout(CONNECT_TIME, self.open(Fault::NoPort)).await.map_err(|_| {
                Fault::NoPort.because(format!("cannot connect to {}: no answer", self.peer))
            })??;
        if self.dialect == Dialect::Rfc2217 {
            self.negotiate_com_port(&connection).await?;
        }
        Ok(self.slot.insert(connection, Purpose::Line))
    }

    async fn negotiate_com_port(&self, connection: &Connection) -> Result<()> {
        timeout(ANSWER_TIME, connection.await_report(|report| report.agreed.is_some())).await.ok();
        let agreed = connection.report().borrow().agreed;
        let problem = match agreed {
            Some(true) if connection.command(com_port::watch_signals()).await => {
                // The answer shows whether this server can be asked how far it has read.
                connection.send_mark().await;
                return Ok(());
            }
            _ if connection.has_ended() => "closed the connection (is its port in use?)",
            _ => "does not speak RFC 2217 (try telnet:// or tcp://)",
        };
        Err(Fault::NoPort.because(format!("{} {problem}", self.peer)))
    }

    /// Returns the connection, if it leads to an RFC 2217 server that answers timing marks.
    fn marking_server(&self) -> Option<Arc<Connection>> {
        self.slot.connection().filter(|connection| {
            self.dialect == Dialect::Rfc2217 && connection.report().borrow().marks > 0
        })
    }

    async fn command(&self, command: Vec<u8>) -> Result<()> {
        let sent = self.connection().await?.command(command).await;
        if sent { Ok(()) } else { Err(Purpose::Line.ended()) }
    }
}

#[async_trait]
impl Port for Remote {
    fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        self.slot.poll_read(cx, buffer)
    }

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        self.slot.poll_write(cx, bytes)
    }

    async fn connect(&self) -> Result<()> {
        self.connection().await.map(drop)
    }

    async fn configure(&self, settings: Settings) -> Result<()> {
        if self.dialect != Dialect::Rfc2217 {
            return Ok(());
        }
        let connection = self.connection().await?;
        connection.report().send_modify(Report::forget_settings);
        self.command(com_port::configure(settings)).await?;
        if timeout(ANSWER_TIME, connection.await_report(Report::has_all_settings)).await.is_err() {
            tracing::warn!("{} has not acknowledged its port's settings", self.peer);
        }
        match connection.report().borrow().refused(settings) {
            Some(setting) => Err(Fault::Failed.because(format!(
                "{} did not accept the {setting} of {} {}",
                self.peer, settings.baud, settings.format
            ))),
            None => Ok(()),
        }
    }

    fn unsent(&self) -> Result<usize> {
        Ok(self.slot.unsent())
    }

    async fn flush(&self) -> Result<()> {
        self.slot.flush().await?;
        let Some(connection) = self.marking_server() else { return Ok(()) };
        let mark = connection.send_mark().await;
        let answered =
            timeout(BACKLOG_TIME, connection.await_report(|report| report.marks >= mark));
        answered.await.map_err(|_| output_stalled("the last"))
    }

    fn hidden_capacity(&self) -> usize {
        match (self.dialect, self.marking_server()) {
            (Dialect::Rfc2217, Some(_)) => SERVER_BYTES,
            (Dialect::Rfc2217, None) => usize::MAX,
            _ => 0,
        }
    }

    async fn set_signal(&self, signal: OutputSignal, on: bool) -> Result<()> {
        match self.dialect {
            // Do not wait for an answer: a server whose port has no control signals sends none.
            Dialect::Rfc2217 => self.command(com_port::set_signal(signal, on)).await,
            _ => Err(Fault::Failed.because("this port has no modem lines (rfc2217:// has)")),
        }
    }

    async fn set_signals(&self, dtr: bool, rts: bool) -> Result<()> {
        if self.dialect != Dialect::Rfc2217 {
            return self.set_signal(OutputSignal::Dtr, dtr).await;
        }
        let commands = [(OutputSignal::Dtr, dtr), (OutputSignal::Rts, rts)];
        self.command(commands.map(|(signal, on)| com_port::set_signal(signal, on)).concat()).await
    }

    fn signal(&self, signal: InputSignal) -> Result<Option<bool>> {
        Ok(self.slot.connection().and_then(|open| open.report().borrow().signal(signal)))
    }

    async fn set_break(&self, on: bool) -> Result<()> {
        match self.dialect {
            Dialect::Rfc2217 => self.command(com_port::set_break(on)).await,
            Dialect::Telnet if on => self.command(telnet::BREAK.to_vec()).await,
            Dialect::Telnet => Ok(()),
            Dialect::Raw => {
                Err(Fault::Failed.because("this port cannot send a break (telnet:// can)"))
            }
        }
    }

    fn calls(&self) -> Option<&dyn Calls> {
        // An RFC 2217 port is a serial port, and may have a real modem on it.
        (self.dialect != Dialect::Rfc2217).then_some(self)
    }

    async fn close(&self) -> Result<()> {
        self.slot.close().await;
        Ok(())
    }
}

#[async_trait]
impl Calls for Remote {
    async fn dial(&self) -> Result<()> {
        self.slot.close().await;
        self.slot.insert(self.open(Fault::NoConnect).await?, Purpose::Call);
        Ok(())
    }

    fn describe_terminal(&self, terminal: TerminalInfo) {
        *self.terminal.lock() = terminal;
    }

    async fn wait_ring(&self) -> Result<String> {
        Err(Fault::Script.because("this port only makes calls: take them on a listen:// port"))
    }

    async fn answer(&self) -> Result<()> {
        self.wait_ring().await.map(drop)
    }

    async fn hang_up(&self) {
        self.slot.close().await;
    }
}
