//! Requests for the daemons on other hosts. The `fleet` module delivers them.

use async_trait::async_trait;
use serde_json::Value as Json;

use super::{Method, RpcError};
use crate::base::fault::Result;
use crate::base::name::Name;
use crate::slave::RemoteSlave;

/// A way to reach other hosts.
#[async_trait]
pub(crate) trait HostRouter: Send + Sync {
    /// Sends a request and returns the host's reply. Dropping the future cancels the request.
    async fn exchange(&self, host: &Name, request: HostRequest) -> Result<Result<Json, RpcError>>;

    /// Waits briefly for buffered messages, such as cancellations, to be sent.
    async fn flush(&self);
}

/// A control request for another host.
pub(crate) struct HostRequest {
    pub method: String,
    pub params: Json,
    /// The commands that the request may not run.
    pub denied: Vec<String>,
}

impl HostRequest {
    pub fn of<M: Method>(request: &M) -> Self {
        Self { method: M::NAME.into(), params: serde_json::json!(request), denied: Vec::new() }
    }

    /// Removes and returns the host from a `name` parameter of the form `host/slave`.
    pub fn take_host(params: &mut Json) -> Option<Name> {
        let name = params.get_mut("name")?;
        let RemoteSlave { host, slave } = RemoteSlave::parse(name.as_str()?.as_bytes())?;
        *name = slave.into();
        Some(host)
    }
}
