//! JSON-RPC 2.0, with one message per line.

use std::io;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use tokio::io::{AsyncBufReadExt, AsyncRead, BufReader};

use crate::base::escape::{Escaped, quoted, shortened};
use crate::base::fault::{Failure, Fault};
use crate::base::limits::MIB;
use crate::base::redact::Redactor;

/// A request's parameters, with the method's name and reply type.
pub(crate) trait Method: Serialize + DeserializeOwned {
    const NAME: &str;
    type Reply: Serialize + DeserializeOwned;
}

/// A request, a response or a notification.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Message {
    pub jsonrpc: String,
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "present")]
    pub id: Option<Json>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub method: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub params: Option<Json>,
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "present")]
    pub result: Option<Json>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<RpcError>,
}

/// Distinguishes a `null` from an absent member.
fn present<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<Json>, D::Error> {
    Json::deserialize(deserializer).map(Some)
}

impl Message {
    pub const VERSION: &str = "2.0";

    pub fn notification(method: &str, params: &impl Serialize) -> Self {
        let (method, params) = (Some(method.to_owned()), serde_json::to_value(params).ok());
        Self { jsonrpc: Self::VERSION.into(), method, params, ..Self::default() }
    }

    pub fn request<M: Method>(id: u64, params: &M) -> Self {
        Self { id: Some(id.into()), ..Self::notification(M::NAME, params) }
    }

    pub fn response(id: Json, outcome: Result<Json, RpcError>) -> Self {
        let (result, error) =
            outcome.map_or_else(|error| (None, Some(error)), |result| (Some(result), None));
        Self { jsonrpc: Self::VERSION.into(), id: Some(id), result, error, ..Self::default() }
    }

    pub fn to_line(&self) -> Vec<u8> {
        let mut line = serde_json::to_vec(self).unwrap_or_default();
        line.push(b'\n');
        line
    }

    /// Like [`Self::to_line`], but fails if the line is longer than the other end accepts.
    pub fn to_line_within(&self, max_bytes: usize) -> Result<Vec<u8>, Failure> {
        Some(self.to_line()).filter(|line| line.len() <= max_bytes).ok_or_else(|| {
            Fault::Script.because(format!("a request may hold at most {} MiB", max_bytes / MIB))
        })
    }
}

/// A JSON-RPC error. For a [`Failure`], the code is its exit status and the data is the failure
/// itself.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct RpcError {
    code: i64,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    data: Option<Json>,
}

impl RpcError {
    /// The maximum length of a parser's error message, which may quote the input.
    const MAX_DETAIL_LENGTH: usize = 400;

    fn standard(code: i64, what: &str, detail: impl ToString) -> Self {
        let detail: String = detail.to_string().chars().take(Self::MAX_DETAIL_LENGTH).collect();
        Self { code, message: format!("{what}: {}", Escaped(detail.as_bytes())), data: None }
    }

    pub fn not_json(detail: impl ToString) -> Self {
        Self::standard(-32700, "the line is not JSON", detail)
    }

    pub fn bad_request(detail: impl ToString) -> Self {
        Self::standard(-32600, "bad request", detail)
    }

    pub fn no_method(method: &str) -> Self {
        Self::standard(-32601, "there is no such method", quoted(method))
    }

    pub fn bad_params(detail: impl ToString) -> Self {
        Self::standard(-32602, "bad params", detail)
    }

    /// Adds a member to the data.
    pub fn with(mut self, key: &str, value: &impl Serialize) -> Self {
        if let Some(Json::Object(data)) = &mut self.data {
            data.insert(key.to_owned(), json!(value));
        }
        self
    }

    /// Passes the message, and its copy in the data, through `rewrite`.
    pub fn map_text(mut self, rewrite: impl Fn(&str) -> String) -> Self {
        self.message = rewrite(&self.message);
        let message = self.message.clone();
        self.with("message", &message)
    }

    /// Converts an extension's error. Its message is untrusted text, so it is masked and escaped.
    pub fn into_foreign_failure(self, redactor: &Redactor) -> Failure {
        let fault = Fault::ALL.into_iter().find(|fault| i64::from(fault.status()) == self.code);
        let message = shortened(&redactor.mask(self.message.as_bytes()), Self::MAX_DETAIL_LENGTH);
        let failure = fault.unwrap_or(Fault::Failed).because(message);
        let rc = self.member("rc").filter(|rc| *rc != 0).unwrap_or(failure.rc());
        failure.with_rc(rc)
    }

    pub fn member<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        T::deserialize(self.data.as_ref()?.get(key)?).ok()
    }
}

impl From<Failure> for RpcError {
    fn from(failure: Failure) -> Self {
        Self {
            code: failure.fault().status().into(),
            message: failure.to_string(),
            data: Some(json!(failure)),
        }
    }
}

impl From<RpcError> for Failure {
    fn from(error: RpcError) -> Self {
        let failure = error.data.and_then(|data| serde_json::from_value(data).ok());
        failure.unwrap_or_else(|| Fault::Script.because(error.message))
    }
}

/// Reads lines of limited length. Its futures are cancellation safe.
pub(crate) struct Lines<R> {
    reader: BufReader<R>,
    line: Vec<u8>,
    max_bytes: usize,
}

impl<R: AsyncRead + Unpin> Lines<R> {
    pub fn new(reader: R, max_bytes: usize) -> Self {
        Self { reader: BufReader::new(reader), line: Vec::new(), max_bytes }
    }

    /// Returns the next non-blank line, or `None` at the end. A line that is too long is
    /// `FileTooLarge`.
    pub async fn next(&mut self) -> io::Result<Option<Vec<u8>>> {
        loop {
            let arrived = self.reader.fill_buf().await?;
            let (is_over, end) = (arrived.is_empty(), memchr::memchr(b'\n', arrived));
            let taken = end.unwrap_or(arrived.len());
            if self.line.len() + taken > self.max_bytes {
                return Err(io::ErrorKind::FileTooLarge.into());
            }
            self.line.extend_from_slice(&arrived[..taken]);
            self.reader.consume(taken + usize::from(end.is_some()));
            if is_over || end.is_some() {
                let line = Some(std::mem::take(&mut self.line))
                    .filter(|line| !line.trim_ascii().is_empty());
                if is_over || line.is_some() {
                    return Ok(line);
                }
                // Yield, or an endless run of blank lines would starve the timers.
                tokio::task::yield_now().await;
            }
        }
    }

    /// Waits until there is more to read, or the input has ended.
    pub async fn readable(&mut self) {
        let _ = self.reader.fill_buf().await;
    }

    /// Returns the reader, which still holds whatever has arrived after the last line.
    pub fn into_reader(self) -> BufReader<R> {
        self.reader
    }

    pub fn get_ref(&self) -> &R {
        self.reader.get_ref()
    }
}
