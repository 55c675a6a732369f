//! A line at the far end of a connection that we make: `tcp://`, `telnet://` and `rfc2217://`.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use async_trait::async_trait;
use tokio::io::ReadBuf;
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::com_port::{self, Report};
use super::connection::Connection;
use super::jack::{Jack, Purpose};
use super::telnet::{self, Role};
use crate::base::fault::{Fault, Result};
use crate::base::settings::Settings;
use crate::line::Address;
use crate::line::port::{Calls, InputSignal, OutputSignal, Port};

/// How long a plain line may take to connect. A `Dial` has its own limit.
const CONNECT_TIME: Duration = Duration::from_secs(15);
/// How long an RFC 2217 server may take to answer.
const ANSWER_TIME: Duration = Duration::from_secs(5);

/// What is spoken on a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dialect {
    Raw,
    Telnet,
    Rfc2217,
}

/// A port that connects to `address` when it is first used, or dialled.
pub(crate) fn connect(address: &Address, dialect: Dialect) -> Arc<dyn Port> {
    let connecting = tokio::sync::Mutex::default();
    Arc::new(Remote { address: address.clone(), dialect, jack: Jack::default(), connecting })
}

struct Remote {
    address: Address,
    dialect: Dialect,
    jack: Jack,
    /// Held while connecting, so that a reader and a writer make one connection between them.
    connecting: tokio::sync::Mutex<()>,
}

impl Remote {
    async fn open(&self, fault: Fault) -> Result<Connection> {
        let socket =
            TcpStream::connect((self.address.host.as_str(), self.address.port)).await.map_err(
                |error| fault.because(format!("cannot connect to {}: {error}", self.address)),
            )?;
        let role = match self.dialect {
            Dialect::Raw => None,
            Dialect::Telnet => Some(Role::Client),
            Dialect::Rfc2217 => Some(Role::ComPortClient),
        };
        Ok(Connection::start(socket, role))
    }

    /// The present connection, or else a new one as a plain line.
    async fn connection(&self) -> Result<Arc<Connection>> {
        let _alone = self.connecting.lock().await;
        if let Some(connection) = self.jack.connection() {
            return Ok(connection);
        }
        let connection =
            timeout(CONNECT_TIME, self.open(Fault::NoPort)).await.map_err(|_| {
                Fault::NoPort.because(format!("cannot connect to {}: no answer", self.address))
            })??;
        if self.dialect == Dialect::Rfc2217 {
            self.take_control(&connection).await?;
        }
        Ok(self.jack.plug(connection, Purpose::Line))
    }

    async fn take_control(&self, connection: &Connection) -> Result<()> {
        timeout(ANSWER_TIME, connection.await_report(|report| report.agreed.is_some())).await.ok();
        let agreed = connection.report().borrow().agreed;
        let problem = match agreed {
            Some(true) if connection.command(com_port::watch_signals()).await => return Ok(()),
            _ if connection.has_ended() => "closed the connection (is its port in use?)",
            _ => "does not speak RFC 2217 (try telnet:// or tcp://)",
        };
        Err(Fault::NoPort.because(format!("{} {problem}", self.address)))
    }

    async fn command(&self, command: Vec<u8>) -> Result<()> {
        let sent = self.connection().await?.command(command).await;
        if sent { Ok(()) } else { Err(Purpose::Line.ended()) }
    }
}

#[async_trait]
impl Port for Remote {
    fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        self.jack.poll_read(cx, buffer)
    }

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        self.jack.poll_write(cx, bytes)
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
            tracing::warn!("{} has not acknowledged its port's settings", self.address);
        }
        match connection.report().borrow().refused(settings) {
            Some(setting) => Err(Fault::Failed.because(format!(
                "{} does not keep the {setting} of {} {}",
                self.address, settings.baud, settings.format
            ))),
            None => Ok(()),
        }
    }

    fn unsent(&self) -> Result<usize> {
        Ok(self.jack.unsent())
    }

    async fn set_signal(&self, signal: OutputSignal, on: bool) -> Result<()> {
        match self.dialect {
            // No answer is awaited: a server whose port has no modem lines sends none.
            Dialect::Rfc2217 => self.command(com_port::set_signal(signal, on)).await,
            _ => Err(Fault::Failed.because("this port has no modem lines (rfc2217:// has)")),
        }
    }

    fn signal(&self, signal: InputSignal) -> Result<Option<bool>> {
        Ok(self.jack.connection().and_then(|open| open.report().borrow().signal(signal)))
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
        self.jack.unplug().await;
        Ok(())
    }
}

#[async_trait]
impl Calls for Remote {
    async fn dial(&self) -> Result<()> {
        self.jack.unplug().await;
        self.jack.plug(self.open(Fault::NoConnect).await?, Purpose::Call);
        Ok(())
    }

    async fn wait_ring(&self) -> Result<String> {
        Err(Fault::Script.because("this port only makes calls: take them on a listen:// port"))
    }

    async fn answer(&self) -> Result<()> {
        self.wait_ring().await.map(drop)
    }

    async fn hang_up(&self) {
        self.jack.unplug().await;
    }
}
