//! One client: its requests in order, and the notifications that it has asked for.

use std::io::{self, ErrorKind};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::{BoxStream, SelectAll};
use rustix::event::{PollFd, PollFlags, Timespec};
use serde_json::Value as Json;
use tokio::io::AsyncWriteExt;
use tokio::net::UnixStream;
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};
use tokio_util::sync::CancellationToken;

use super::Daemon;
use super::fleet::Policy;
use crate::base::limits::{MIB, REQUEST_BYTES};
use crate::control::{Lines, Message, RpcError};
use crate::slave::{Deny, Teller};

/// How often a client that has ended its input is checked for having gone altogether.
const HANG_UP_POLL: Duration = Duration::from_millis(100);
const MOST_SUBSCRIPTIONS: usize = 64;
/// A loop of process ids can be read while they are being reused.
const LONGEST_LINEAGE: usize = 64;

/// What a request may know of its client, and leave with it.
#[derive(Default)]
pub(super) struct Caller {
    pub pid: Option<u32>,
    /// What it may ask, if it calls through the fleet.
    pub policy: Option<Arc<Policy>>,
    /// Commands that its request may not lead to.
    pub deny: Deny,
    /// Streams of notifications, which flow once the reply has been sent.
    pub subscriptions: Vec<BoxStream<'static, Message>>,
}

impl Caller {
    pub fn teller(&self) -> Teller {
        Teller { lineage: self.lineage(), deny: self.deny.clone(), ..Teller::default() }
    }

    /// The client's process, its ancestors and their process groups.
    fn lineage(&self) -> Arc<[u32]> {
        let mut lineage = Vec::new();
        let mut next = self.pid;
        while let Some(pid) = next.filter(|pid| *pid > 1 && lineage.len() < LONGEST_LINEAGE) {
            let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
            // After the name, which may hold anything, come the state, the parent and the group.
            let mut fields = stat
                .rsplit(')')
                .next()
                .unwrap_or_default()
                .split_whitespace()
                .skip(1)
                .map(str::parse);
            next = fields.next().and_then(Result::ok);
            lineage.extend([pid].into_iter().chain(fields.next().and_then(Result::ok)));
        }
        lineage.into()
    }
}

struct Connection {
    lines: Lines<OwnedReadHalf>,
    writer: OwnedWriteHalf,
    notifications: SelectAll<BoxStream<'static, Message>>,
}

pub(super) async fn serve(daemon: Arc<Daemon>, stream: UnixStream, closing: CancellationToken) {
    let pid = stream.peer_cred().ok().and_then(|peer| peer.pid()?.try_into().ok());
    let (reader, writer) = stream.into_split();
    let mut connection = Connection {
        lines: Lines::new(reader, REQUEST_BYTES),
        writer,
        notifications: SelectAll::new(),
    };
    if let Err(error) = connection.converse(&daemon, pid, &closing).await {
        tracing::debug!("a client has gone: {error}");
    }
}

impl Connection {
    async fn converse(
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
            if self.notifications.len() + caller.subscriptions.len() > MOST_SUBSCRIPTIONS {
                return Err(io::Error::other("it has too many subscriptions"));
            }
            self.notifications.extend(caller.subscriptions);
        }
    }

    /// Waits for `work` and passes notifications on. If the client goes, `work` is dropped.
    async fn while_connected<T>(&mut self, work: impl Future<Output = T>) -> io::Result<T> {
        let (mut work, mut gone) = (pin!(work), pin!(gone(&mut self.lines)));
        loop {
            tokio::select! {
                biased;
                outcome = &mut work => return Ok(outcome),
                () = &mut gone => return Err(ErrorKind::BrokenPipe.into()),
                Some(notification) = self.notifications.next() => self.writer.write_all(&notification.to_line()).await?,
            }
        }
    }
}

/// The end of a client's input is not enough: `socat` ends it, and still waits for replies.
async fn gone(lines: &mut Lines<OwnedReadHalf>) {
    lines.stirred().await;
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

impl Daemon {
    /// The line that answers a request or a batch, unless it held only notifications.
    pub(super) async fn answer_line(
        self: &Arc<Self>,
        line: &[u8],
        caller: &mut Caller,
    ) -> Option<Vec<u8>> {
        match serde_json::from_slice(line) {
            Err(error) => {
                Some(Message::response(Json::Null, Err(RpcError::not_json(error))).to_line())
            }
            Ok(Json::Array(batch)) if !batch.is_empty() => {
                let mut replies = Vec::new();
                for request in batch {
                    replies.extend(self.answer(request, caller).await);
                }
                let line = serde_json::to_string(&replies).ok().filter(|_| !replies.is_empty());
                line.map(|line| (line + "\n").into_bytes())
            }
            Ok(request) => self.answer(request, caller).await.map(|reply| reply.to_line()),
        }
    }

    async fn answer(self: &Arc<Self>, request: Json, caller: &mut Caller) -> Option<Message> {
        let id = request.get("id").cloned().unwrap_or_default();
        let is_object = request.is_object();
        let complaint = match serde_json::from_value(request) {
            Ok(Message { jsonrpc, id, method: Some(method), params, .. })
                if jsonrpc == Message::VERSION =>
            {
                let params = params.unwrap_or_else(|| Json::Object(serde_json::Map::new()));
                let outcome = self.dispatch(&method, params, caller).await;
                return Some(Message::response(id?, outcome));
            }
            Ok(_) => r#"it needs "jsonrpc": "2.0" and a "method""#.to_owned(),
            Err(_) if !is_object => "it is not an object".to_owned(),
            Err(error) => error.to_string(),
        };
        Some(Message::response(id, Err(RpcError::bad_request(complaint))))
    }
}
