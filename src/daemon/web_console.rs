//! What the daemon needs from the web console. The `web` module, which sits above, implements it.

use std::sync::Arc;

use async_trait::async_trait;

use super::Daemon;
use crate::base::fault::{Fault, Result};
use crate::control::{LoginLink, WebLink, WebRole};

#[async_trait]
pub(crate) trait WebConsole: Send + Sync {
    /// Applies a configuration that has been reloaded. A failure leaves the server as it was.
    async fn reload(&self, daemon: &Daemon) -> Result<()>;

    fn login_link(&self, role: WebRole) -> Result<LoginLink>;
}

impl Daemon {
    /// Tells the daemon of its web console. Call it once, before [`Self::start`].
    pub fn set_web_console(&self, console: Arc<dyn WebConsole>) {
        self.web_console.get_or_init(|| console);
    }

    pub fn login_link(&self, request: &WebLink) -> Result<LoginLink> {
        let console = self.web_console.get().ok_or_else(|| {
            Fault::Failed.because(
                "the web console is off: put listen = \"127.0.0.1:8080\" in the [web] section of \
                 the configuration, and restart the daemon",
            )
        })?;
        console.login_link(request.role)
    }
}
