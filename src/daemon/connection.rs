//! One client of the control socket: its requests, in order, and its notifications.

use std::io::{self, ErrorKind};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::{BoxStream, SelectAll};
use rustix::event::{PollFd, PollFlags, Timespec};
use serde_json::Value as Json;
use tokio::io::AsyncWriteExt;
use tokio::net::UnixStream;
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};
use tokio_util::sync::CancellationToken;

use super::{Caller, Daemon};
use crate::base::limits::{MIB, REQUEST_BYTES};
use crate::control::{Lines, Message, RpcError};
use crate::line::{Loan, Reservation};
use crate::serve::{Session, serve_stream};
use crate::transport::Dialect;

/// How often a client that has closed its writing half is checked for having disconnected.
const HANG_UP_POLL: Duration = Duration::from_millis(100);
const MAX_SUBSCRIPTIONS: usize = 64;

struct Connection {
    lines: Lines<OwnedReadHalf>,
    writer: OwnedWriteHalf,
    notifications: SelectAll<BoxStream<'static, Message>>,
    loans: Vec<Loan>,
    reservations: Vec<Reservation>,
    port_session: Option<Session>,
}

pub(super) async fn serve(daemon: Arc<Daemon>, stream: UnixStream, closing: CancellationToken) {
    let pid = stream.peer_cred().ok().and_then(|peer| peer.pid()?.try_into().ok());
    let (reader, writer) = stream.into_split();
    let mut connection = Connection {
        lines: Lines::new(reader, REQUEST_BYTES),
        writer,
        notifications: SelectAll::new(),
        loans: Vec::new(),
        reservations: Vec::new(),
        port_session: None,
    };
    if let Err(error) = connection.serve(&daemon, pid, &closing).await {
        tracing::debug!("a client has gone: {error}");
    }
    // A client that sees its connection close knows that its loans and reservations have ended.
    join_all(connection.loans.into_iter().map(Loan::end)).await;
    if let Some(session) = connection.port_session {
        let (reader, writer) = (connection.lines.into_reader(), connection.writer);
        let serving = Box::pin(serve_stream(session, Dialect::Rfc2217, reader, writer));
        daemon.shutdown.run_until_cancelled(serving).await;
    } else {
        drop(connection.reservations);
    }
}

impl Connection {
    async fn serve(
        &mut self,
        daemon: &Arc<Daemon>,
        pid: Option<u32>,
        closing: &CancellationToken,
    ) -> io::Result<()> {
        loop {
            let line = tokio::select! {
                biased;
                line = self.lines.next() => line,
                Some(notification) = self.notifications.next() => {
                    self.writer.write_all(&notification.to_line()).await?;
                    continue;
                }
                () = closing.cancelled() => return Ok(()),
            };
            let line = match line {
                Ok(Some(line)) => line,
                Ok(None) if self.notifications.is_empty() => return Ok(()),
                Ok(None) => return self.while_connected(closing.cancelled()).await,
                Err(error) if error.kind() == ErrorKind::FileTooLarge => {
                    let error = RpcError::bad_request(format!(
                        "it may hold at most {} MiB",
                        REQUEST_BYTES / MIB
                    ));
                    return self
                        .writer
                        .write_all(&Message::response(Json::Null, Err(error)).to_line())
                        .await;
                }
                Err(error) => return Err(error),
            };
            let mut caller = Caller { pid, ..Caller::default() };
            if let Some(reply) =
                self.while_connected(daemon.answer_line(&line, &mut caller)).await?
            {
                self.writer.write_all(&reply).await?;
            }
            if self.notifications.len() + caller.subscriptions.len() > MAX_SUBSCRIPTIONS {
                return Err(io::Error::other("it has too many subscriptions"));
            }
            self.notifications.extend(caller.subscriptions);
            self.loans.extend(caller.loans);
            self.reservations.extend(caller.reservations);
            if caller.port_session.is_some() {
                self.port_session = caller.port_session;
                return Ok(());
            }
        }
    }

    /// Waits for `work` and forwards notifications. If the client disconnects, `work` is dropped.
    async fn while_connected<T>(&mut self, work: impl Future<Output = T>) -> io::Result<T> {
        let (mut work, mut disconnected) = (pin!(work), pin!(disconnected(&mut self.lines)));
        loop {
            tokio::select! {
                biased;
                outcome = &mut work => return Ok(outcome),
                () = &mut disconnected => return Err(ErrorKind::BrokenPipe.into()),
                Some(notification) = self.notifications.next() => self.writer.write_all(&notification.to_line()).await?,
            }
        }
    }
}

/// Waits until the client has disconnected. The end of its input is not enough, because `socat`
/// closes its writing half and still waits for replies.
async fn disconnected(lines: &mut Lines<OwnedReadHalf>) {
    lines.readable().await;
    loop {
        let stream: &UnixStream = lines.get_ref().as_ref();
        let mut polled = [PollFd::new(stream, PollFlags::empty())];
        if rustix::event::poll(&mut polled, Some(&Timespec::default())).is_ok_and(|ready| ready > 0)
        {
            return;
        }
        tokio::time::sleep(HANG_UP_POLL).await;
    }
}
