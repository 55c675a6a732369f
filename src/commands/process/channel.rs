//! JSON-RPC with a child program: one request of ours at a time, and its callbacks until it
//! replies.

use std::collections::VecDeque;
use std::io::ErrorKind;

use serde_json::Value as Json;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};

use super::program::no_pipes;
use crate::base::child::{self, Child};
use crate::base::escape::{quoted, shortened};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::{MIB, PROGRAM_MESSAGE_BYTES};
use crate::base::time::{Deadline, Time};
use crate::control::{Lines, Message, Method, RpcError};

/// The maximum length of a parser's error message, which may quote the input.
const MAX_DETAIL_LENGTH: usize = 200;

pub(in crate::commands) struct Channel {
    lines: Lines<Box<dyn AsyncRead + Send + Sync + Unpin>>,
    writer: Box<dyn AsyncWrite + Send + Sync + Unpin>,
    unsent: VecDeque<u8>,
    last_id: u64,
}

pub(in crate::commands) enum Incoming {
    Reply(Result<Json, RpcError>),
    Callback { id: Option<Json>, method: String, params: Json },
}

impl Channel {
    pub(super) fn new(
        reader: impl AsyncRead + Send + Sync + Unpin + 'static,
        writer: impl AsyncWrite + Send + Sync + Unpin + 'static,
    ) -> Self {
        let lines = Lines::new(Box::new(reader) as Box<_>, PROGRAM_MESSAGE_BYTES);
        Self { lines, writer: Box::new(writer), unsent: VecDeque::new(), last_id: 0 }
    }

    /// Buffers a request, which is sent by the next [`Self::receive`].
    pub fn send_request(&mut self, request: &impl Method) {
        self.last_id += 1;
        self.unsent.extend(Message::request(self.last_id, request).to_line());
    }

    pub(super) fn answer(&mut self, id: Json, outcome: Result<Json, RpcError>) {
        self.unsent.extend(Message::response(id, outcome).to_line());
    }

    /// Returns the program's next message, or the reason why there is none within `timeout`. This
    /// is cancellation safe.
    pub async fn receive(&mut self, program: &mut Child, timeout: Time) -> Result<Incoming> {
        let deadline = timeout.deadline();
        match deadline.timeout(self.next_line()).await.transpose()? {
            Some(Some(line)) => self.parse(&line),
            Some(None) => Err(cause_of_end(program, deadline).await),
            None => {
                Err(Fault::Timeout
                    .because(format!("it has not answered within {timeout} (`timeout`)")))
            }
        }
    }

    async fn next_line(&mut self) -> Result<Option<Vec<u8>>> {
        // If the program has stopped reading, its output or its exit status explains why.
        if self.writer.write_all_buf(&mut self.unsent).await.is_err() {
            self.unsent.clear();
        }
        self.lines.next().await.map_err(|error| match error.kind() {
            ErrorKind::FileTooLarge => Fault::Failed.because(format!(
                "it floods its output: a message may hold at most {} MiB",
                PROGRAM_MESSAGE_BYTES / MIB
            )),
            _ => no_pipes(error),
        })
    }

    fn parse(&self, line: &[u8]) -> Result<Incoming> {
        let invalid = |what: &str| {
            Fault::Failed.because(format!("it wrote {}, which is not {what}", quoted(line)))
        };
        let message = serde_json::from_slice::<Message>(line).ok();
        match message.filter(|message| message.jsonrpc == Message::VERSION) {
            None => Err(invalid("a JSON-RPC 2.0 message")),
            Some(Message { id, method: Some(method), params, .. }) => {
                let params = params.unwrap_or_else(|| Json::Object(serde_json::Map::new()));
                Ok(Incoming::Callback { id, method, params })
            }
            Some(Message { id, result, error, .. }) => (error.map(Err).or(result.map(Ok)))
                .filter(|_| id == Some(self.last_id.into()))
                .map(Incoming::Reply)
                .ok_or_else(|| invalid(&format!("a reply to request {}", self.last_id))),
        }
    }

    /// Deserialises the result of a request.
    pub fn reply_to<M: Method>(result: Json) -> Result<M::Reply> {
        serde_json::from_value(result).map_err(|error| {
            let detail = shortened(error.to_string().as_bytes(), MAX_DETAIL_LENGTH);
            Fault::Failed.because(format!("its reply to `{}` is invalid: {detail}", M::NAME))
        })
    }
}

async fn cause_of_end(program: &mut Child, deadline: Deadline) -> Failure {
    match deadline.timeout(program.wait()).await.map(|status| child::check(status?)) {
        Some(Err(failure)) => failure,
        Some(Ok(())) => Fault::Failed.because("it exited without an answer"),
        None => Fault::Failed.because("it closed its output without an answer"),
    }
}
