//! Answers one line of JSON-RPC, whichever way it reached the daemon.

use std::sync::Arc;

use futures_util::stream::BoxStream;
use serde_json::Value as Json;

use super::{Daemon, Policy, WebUser};
use crate::base::fault::Fault;
use crate::base::limits::MIB;
use crate::control::{Message, RpcError};
use crate::line::{Loan, Reservation};
use crate::serve::Session;
use crate::slave::{Deny, Requester};

/// Limits the walk up the process tree, which could loop while process ids are being reused.
const MAX_ANCESTRY: usize = 64;

/// Once a batch's replies are this long, its remaining requests are refused.
const MAX_BATCH_REPLY_BYTES: usize = 32 * MIB;

/// The way by which a client has come, which decides what it may ask for.
#[derive(Default)]
pub(crate) enum Access {
    /// The control socket allows everything.
    #[default]
    Local,
    Fleet(Arc<Policy>),
    Web(WebUser),
}

/// What a request handler knows about its client, and the subscriptions that it adds.
#[derive(Default)]
pub(crate) struct Caller {
    pub pid: Option<u32>,
    pub access: Access,
    /// The commands that the request may not run, directly or indirectly.
    pub deny: Deny,
    /// Streams of notifications, which start once the reply has been sent.
    pub subscriptions: Vec<BoxStream<'static, Message>>,
    /// The devices that the client may use until it disconnects.
    pub loans: Vec<Loan>,
    /// The reservations that last until the client disconnects.
    pub reservations: Vec<Reservation>,
    /// The port that the connection carries once the reply has been sent.
    pub port_session: Option<Session>,
}

impl Caller {
    /// Returns the client as messages name it.
    pub fn describe(&self) -> String {
        match (&self.access, self.pid) {
            (Access::Web(user), _) => user.to_string(),
            (_, Some(pid)) => format!("process {pid}"),
            (_, None) => "on the control socket".to_owned(),
        }
    }

    pub fn requester(&self) -> Requester {
        Requester { ancestry: self.ancestry(), deny: self.deny.clone(), ..Requester::default() }
    }

    /// Returns the ids of the client's process, its ancestors and their process groups.
    fn ancestry(&self) -> Arc<[u32]> {
        let mut ancestry = Vec::new();
        let mut next = self.pid;
        while let Some(pid) = next.filter(|pid| *pid > 1 && ancestry.len() < MAX_ANCESTRY) {
            let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
            // The name may contain anything. After it come the state, the parent and the group.
            let mut fields = stat
                .rsplit(')')
                .next()
                .unwrap_or_default()
                .split_whitespace()
                .skip(1)
                .map(str::parse);
            next = fields.next().and_then(Result::ok);
            ancestry.extend([pid].into_iter().chain(fields.next().and_then(Result::ok)));
        }
        ancestry.into()
    }
}

impl Daemon {
    /// Handles one line that holds a request or a batch, and returns the reply line, if one is due.
    pub async fn answer_line(
        self: &Arc<Self>,
        line: &[u8],
        caller: &mut Caller,
    ) -> Option<Vec<u8>> {
        match serde_json::from_slice(line) {
            Err(error) => {
                Some(Message::response(Json::Null, Err(RpcError::not_json(error))).to_line())
            }
            Ok(Json::Array(batch)) if !batch.is_empty() => self.answer_batch(batch, caller).await,
            Ok(request) => self.answer(request, caller).await.map(|reply| reply.to_line()),
        }
    }

    async fn answer_batch(
        self: &Arc<Self>,
        batch: Vec<Json>,
        caller: &mut Caller,
    ) -> Option<Vec<u8>> {
        let mut line = Vec::new();
        for request in batch {
            let reply = match request.get("id") {
                Some(id) if line.len() > MAX_BATCH_REPLY_BYTES => {
                    let limit = MAX_BATCH_REPLY_BYTES / MIB;
                    let failure = Fault::Failed.because(format!(
                        "not run: the replies to this batch have reached {limit} MiB"
                    ));
                    Some(Message::response(id.clone(), Err(failure.into())))
                }
                _ => self.answer(request, caller).await,
            };
            if let Some(reply) = reply {
                line.push(if line.is_empty() { b'[' } else { b',' });
                line.extend(reply.to_line().trim_ascii_end());
            }
            tokio::task::yield_now().await;
        }
        (!line.is_empty()).then(|| {
            line.extend(b"]\n");
            line
        })
    }

    /// Handles one request, and returns the reply, if one is due.
    pub async fn answer(self: &Arc<Self>, request: Json, caller: &mut Caller) -> Option<Message> {
        let id = request.get("id").cloned().unwrap_or_default();
        let is_object = request.is_object();
        let problem = match serde_json::from_value(request) {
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
        Some(Message::response(id, Err(RpcError::bad_request(problem))))
    }
}
