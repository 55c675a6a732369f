//! A WebSocket that carries the control protocol, with one request in each message.

use std::collections::VecDeque;
use std::pin::pin;
use std::time::Duration;

use axum::extract::ws::{CloseFrame, Message as Frame, WebSocket, WebSocketUpgrade, close_code};
use axum::response::Response;
use futures_util::StreamExt;
use futures_util::stream::{BoxStream, SelectAll};
use serde_json::Value as Json;
use tokio::time::{Instant, timeout, timeout_at};

use super::routes::Refusal;
use super::session::LoggedIn;
use crate::base::escape::shortened;
use crate::control::{Message, RpcError};
use crate::daemon::{Access, Caller, only_reads};

const MAX_REQUEST_BYTES: usize = 64 * 1024;
/// How many requests may wait behind one that is being answered.
const MAX_WAITING_REQUESTS: usize = 16;
const MAX_SUBSCRIPTIONS: usize = 2;
/// A browser that has been silent for this long is pinged, which also keeps proxies from closing
/// the connection.
const PING_INTERVAL: Duration = Duration::from_secs(30);
/// A browser that takes no message, or answers no ping, for this long is disconnected.
const STALL_TIME: Duration = Duration::from_secs(60);
const LOGGED_BYTES: usize = 200;

/// Why a connection ends. The browser is told, if it is still there.
type Closed = &'static str;
const GONE: Closed = "the browser has gone";

pub(super) async fn upgrade(
    login: LoggedIn,
    request: WebSocketUpgrade,
) -> Result<Response, Refusal> {
    let permit = login.session.quota.add_connection().await?;
    let request = request.max_message_size(MAX_REQUEST_BYTES).max_frame_size(MAX_REQUEST_BYTES);
    Ok(request.read_buffer_size(4096).on_upgrade(|socket| async move {
        serve(&login, socket).await;
        drop(permit);
    }))
}

async fn serve(login: &LoggedIn, mut socket: WebSocket) {
    let mut connection = Connection {
        login,
        socket: &mut socket,
        waiting: VecDeque::new(),
        notifications: SelectAll::new(),
        ping_at: Instant::now() + PING_INTERVAL,
        is_pinged: false,
        last_logged: String::new(),
    };
    let reason = tokio::select! {
        biased;
        () = login.session.until_over() => "the session has ended",
        () = login.daemon.unwound.cancelled() => "the daemon has ended",
        Err(reason) = connection.serve() => reason,
    };
    drop(connection);
    let goodbye = CloseFrame { code: close_code::POLICY, reason: reason.into() };
    timeout(Duration::from_secs(1), socket.send(Frame::Close(Some(goodbye)))).await.ok();
}

struct Connection<'a> {
    login: &'a LoggedIn,
    socket: &'a mut WebSocket,
    waiting: VecDeque<Json>,
    /// These are produced only as fast as the browser takes them, so nothing piles up.
    notifications: SelectAll<BoxStream<'static, Message>>,
    ping_at: Instant,
    is_pinged: bool,
    last_logged: String,
}

impl Connection<'_> {
    async fn serve(&mut self) -> Result<(), Closed> {
        let LoggedIn { session, daemon } = self.login;
        let mut caller = Caller { access: Access::Web(session.user.clone()), ..Caller::default() };
        loop {
            let Some(request) = self.waiting.pop_front() else {
                self.attend(std::future::pending::<()>()).await?;
                continue;
            };
            let method = request["method"].as_str().unwrap_or_default();
            let reply = if only_reads(method) {
                // The database would go on with a query that is dropped, and nobody would pay.
                session.quota.read(daemon.answer(request, &mut caller)).await
            } else {
                if session.user.may(method) {
                    self.log(&request);
                }
                self.complete(session.quota.run(daemon.answer(request, &mut caller))).await?
            };
            if let Some(reply) = reply {
                self.send(&reply).await?;
            }
            self.notifications.extend(caller.subscriptions.drain(..));
            if self.notifications.len() > MAX_SUBSCRIPTIONS {
                return Err("a connection may have two subscriptions");
            }
        }
    }

    /// Waits for `work`, which is dropped if the browser goes away.
    async fn complete<T>(&mut self, work: impl Future<Output = T>) -> Result<T, Closed> {
        let mut work = pin!(work);
        loop {
            if let Some(outcome) = self.attend(&mut work).await? {
                return Ok(outcome);
            }
        }
    }

    /// Waits for `work`, or else handles one message in either direction.
    async fn attend<T>(&mut self, work: impl Future<Output = T>) -> Result<Option<T>, Closed> {
        let quota = &self.login.session.quota;
        let may_read = self.waiting.len() < MAX_WAITING_REQUESTS;
        tokio::select! {
            biased;
            outcome = work => return Ok(Some(outcome)),
            frame = timeout_at(self.ping_at, self.socket.recv()), if may_read => match frame {
                Ok(Some(Ok(frame))) => self.receive(frame).await?,
                Ok(Some(Err(_))) => return Err("a message was malformed, or longer than 64 KiB"),
                Ok(None) => return Err(GONE),
                Err(_) if self.is_pinged => return Err(GONE),
                Err(_) => {
                    (self.ping_at, self.is_pinged) = (Instant::now() + STALL_TIME, true);
                    self.send_frame(Frame::Ping(Default::default())).await?;
                }
            },
            Some(notification) = quota.run(self.notifications.next()) => self.send(&notification).await?,
        }
        Ok(None)
    }

    async fn receive(&mut self, frame: Frame) -> Result<(), Closed> {
        self.login.session.quota.admit_message().await;
        (self.ping_at, self.is_pinged) = (Instant::now() + PING_INTERVAL, false);
        if let Frame::Text(_) | Frame::Binary(_) = frame {
            match serde_json::from_slice(&frame.into_data()) {
                Ok(request) => self.waiting.push_back(request),
                Err(error) => {
                    self.send(&Message::response(Json::Null, Err(RpcError::not_json(error))))
                        .await?;
                }
            }
        }
        Ok(())
    }

    async fn send(&mut self, message: &Message) -> Result<(), Closed> {
        let text = self.login.session.quota.run(async { serde_json::to_string(message) }).await;
        self.send_frame(Frame::text(text.unwrap_or_default())).await
    }

    async fn send_frame(&mut self, frame: Frame) -> Result<(), Closed> {
        timeout(STALL_TIME, self.socket.send(frame)).await.ok().and_then(Result::ok).ok_or(GONE)
    }

    /// Logs who asks for what. A run of keys is logged once, and without the keys.
    fn log(&mut self, request: &Json) {
        let params = &request["params"];
        let words = [&request["method"], &params["name"], &params["port"], &params["action"]];
        let words: Vec<_> = words.into_iter().filter_map(Json::as_str).collect();
        let action = shortened(words.join(" ").as_bytes(), LOGGED_BYTES);
        if action != self.last_logged || request["method"] != "type" {
            tracing::info!("{} requests: {action}", self.login.session.user);
            self.last_logged = action;
        }
    }
}
