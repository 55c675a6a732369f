//! Connects to NATS, with the configured servers, login and certificates.

use std::path::PathBuf;
use std::time::Duration;

use async_nats::{ConnectOptions, Event};

use super::{Fleet, nats_error};
use crate::base::fault::{Fault, Result};
use crate::config::{Identity, Login, Servers};

/// Three unanswered pings close a connection that has died silently.
const PING_INTERVAL: Duration = Duration::from_secs(10);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
/// The number of messages that may wait on one subscription. More are dropped.
const WAITING_MESSAGES: usize = 1024;

pub(crate) struct Access {
    pub servers: Servers,
    pub login: Option<Login>,
    pub tls_ca: Option<PathBuf>,
    pub identity: Option<Identity>,
}

impl Access {
    /// Tries each server once. After a success the client reconnects automatically, and reports
    /// changes to `on_event`.
    pub async fn connect(
        self,
        client_name: &str,
        on_event: impl Fn(Event) + Send + Sync + 'static,
    ) -> Result<Fleet> {
        let options = self
            .options()
            .await?
            .name(client_name)
            .ping_interval(PING_INTERVAL)
            .connection_timeout(CONNECT_TIMEOUT)
            .subscription_capacity(WAITING_MESSAGES)
            .event_callback(move |event| {
                on_event(event);
                std::future::ready(())
            });
        let connected = options.connect(self.servers.0.as_slice()).await;
        Ok(Fleet { nats: connected.map_err(|error| nats_error(error).about(&self.servers))? })
    }

    async fn options(&self) -> Result<ConnectOptions> {
        let about = |file: &PathBuf, error: std::io::Error| {
            Fault::Failed.because(format!("{}: {error}", file.display()))
        };
        let mut options = match &self.login {
            None => ConnectOptions::new(),
            Some(Login::Token(token)) => ConnectOptions::with_token(token.clone()),
            Some(Login::Password { user, password }) => {
                ConnectOptions::with_user_and_password(user.clone(), password.clone())
            }
            Some(Login::Credentials(file)) => (ConnectOptions::with_credentials_file(file).await)
                .map_err(|error| about(file, error))?,
        };
        let own_files = self.identity.iter().flat_map(|own| [&own.cert, &own.key]);
        // The client's own error would not say which file is missing.
        for file in self.tls_ca.iter().chain(own_files).collect::<Vec<_>>() {
            tokio::fs::File::open(file).await.map_err(|error| about(file, error))?;
        }
        // A user who configures a certificate does not want the login sent in clear text.
        if let Some(ca) = &self.tls_ca {
            options = options.add_root_certificates(ca.clone()).require_tls(true);
        }
        if let Some(Identity { cert, key }) = self.identity.clone() {
            options = options.add_client_certificate(cert, key).require_tls(true);
        }
        Ok(options)
    }
}
