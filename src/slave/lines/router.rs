//! Lets a foreground command put another port in place of the one that a script names.

use async_trait::async_trait;

use crate::base::fault::Result;
use crate::base::name::Name;
use crate::line::PortConfig;
use crate::slave::Runtime;

#[async_trait]
pub(crate) trait PortRouter: Send + Sync {
    /// Returns the port for the `line` of `slave`. The script has named it `text`, which means
    /// `resolved` in this process.
    async fn route(
        &self,
        slave: &Name,
        line: &Name,
        text: &str,
        resolved: Result<PortConfig>,
    ) -> Result<PortConfig>;
}

/// The service that records or replays lines, or reaches their ports through a daemon.
pub(crate) struct Routing(pub std::sync::Arc<dyn PortRouter>);

impl Runtime {
    /// Returns the port that `text` stands for, on the `line` of `slave`.
    pub(in crate::slave) async fn port_for(
        &self,
        slave: &Name,
        line: &Name,
        text: &str,
    ) -> Result<PortConfig> {
        let resolved = self.ports().resolve(text, self.folder());
        match self.service::<Routing>() {
            Some(routing) => routing.0.route(slave, line, text, resolved).await,
            None => resolved,
        }
    }
}
