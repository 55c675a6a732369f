//! What the daemon needs from the fleet. The `fleet` module, which sits above, implements it.

use std::sync::Arc;

use async_trait::async_trait;
use serde_json::Value as Json;

use super::Daemon;
use crate::base::fault::{Fault, Result};
use crate::control::{HostRequest, HostRouter, RpcError};

/// A daemon's membership in a fleet.
#[async_trait]
pub(crate) trait FleetMembership: Send + Sync {
    /// Starts serving the fleet's requests and jobs, as soon as it can be reached.
    fn join(&self, daemon: Arc<Daemon>);

    /// Whether the daemon is connected, and answering under its host name.
    fn is_up(&self) -> bool;

    /// Returns the way to other hosts, and connects first if necessary.
    async fn router(&self) -> Result<Arc<dyn HostRouter>>;

    /// Returns unfinished jobs and sends the last replies. Call it once the slaves have unwound.
    async fn leave(&self);
}

impl Daemon {
    /// Makes the daemon a member of a fleet. Call it once, before [`Self::start`].
    pub fn set_fleet(&self, fleet: Box<dyn FleetMembership>) {
        self.fleet.get_or_init(|| fleet);
    }

    /// Forwards a local client's request, if it names a `host/slave`.
    pub(super) async fn forward(
        &self,
        method: &str,
        params: &mut Json,
    ) -> Option<Result<Json, RpcError>> {
        let host = HostRequest::take_host(params)?;
        let request =
            HostRequest { method: method.into(), params: params.take(), denied: Vec::new() };
        let exchanged = async {
            let fleet = self.fleet.get().ok_or_else(|| {
                Fault::Failed.because(format!(
                    "{host} is another host, and this daemon has no [fleet]: use --fleet URL"
                ))
            })?;
            fleet.router().await?.exchange(&host, request).await
        };
        Some(exchanged.await.unwrap_or_else(|failure| Err(failure.into())))
    }
}
