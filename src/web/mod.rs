//! The console in the browser: one page, which makes control requests over a WebSocket.
//!
//! A request passes `site` (is it meant for this server, and from its own page?), then `session` (who
//! is asking?), and is then answered by the daemon as any other, within the user's role.

mod allowance;
mod download;
mod logins;
mod page;
mod passwords;
mod quota;
mod routes;
mod server;
mod session;
mod site;
mod socket;
mod tls;

use std::sync::{Arc, Weak};

use async_trait::async_trait;

use self::logins::Logins;
use self::passwords::Passwords;
use self::site::Site;
use self::tls::Tls;
use crate::base::fault::{Fault, Result};
use crate::control::{LoginLink, WebRole};
use crate::daemon::{Daemon, HttpListener, WebConsole};

/// What the handlers of all requests share.
struct Console {
    daemon: Weak<Daemon>,
    site: Site,
    tls: Option<Tls>,
    logins: Logins,
    passwords: Passwords,
}

/// Starts the console if the configuration has one. It serves until the slaves have unwound.
pub(crate) async fn start(daemon: &Arc<Daemon>) -> Result<()> {
    let Some(config) = daemon.loaded().config.web.clone() else { return Ok(()) };
    let tls = match config.tls.clone() {
        Some(identity) => Some(Tls::load(identity.value).await?),
        None => None,
    };
    let listener = HttpListener::bind(config.listen)
        .map_err(|error| Fault::Failed.because(format!("web: {}: {error}", config.listen)))?;
    let console = Arc::new(Console {
        daemon: Arc::downgrade(daemon),
        site: Site::new(&config, listener.address),
        tls,
        logins: Logins::default(),
        passwords: Passwords::default(),
    });
    tracing::info!("the web console listens on {} for {}", listener.address, console.site.url());
    daemon.set_web_console(console.clone());
    tokio::spawn(
        daemon.unwound.clone().run_until_cancelled_owned(server::serve(console, listener)),
    );
    Ok(())
}

#[async_trait]
impl WebConsole for Console {
    async fn reload(&self, daemon: &Daemon) -> Result<()> {
        self.logins.keep_only_those_of(&daemon.loaded().config.web_accounts);
        match &self.tls {
            Some(tls) => tls.reload().await,
            None => Ok(()),
        }
    }

    fn login_link(&self, role: WebRole) -> Result<LoginLink> {
        let (token, expires) = self.logins.issue_link(role)?;
        // A browser does not send the fragment, so neither a proxy's log nor a chat program's
        // preview sees the token.
        Ok(LoginLink { url: format!("{}#login={token}", self.site.url()), role, expires })
    }
}
