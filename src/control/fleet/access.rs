//! How a daemon or a client gets onto NATS: its servers, its login and its certificates.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use async_nats::{ConnectOptions, Event, ServerAddr};

use super::{Fleet, trouble};
use crate::base::fault::{Failure, Fault, Result};

/// Three pings without an answer end a connection that has died in silence.
const PING_INTERVAL: Duration = Duration::from_secs(10);
const CONNECT_PATIENCE: Duration = Duration::from_secs(15);
/// Messages that may wait on one subscription. More are dropped.
const WAITING_MESSAGES: usize = 1024;

/// One URL, or those of a cluster with commas between them.
#[derive(Clone, Debug)]
pub(crate) struct Servers(Vec<ServerAddr>);

impl FromStr for Servers {
    type Err = Failure;

    /// A complaint never quotes the URL, since it may hold a password.
    fn from_str(urls: &str) -> Result<Self> {
        let parse = |url: &str| {
            let server = url.trim().parse::<ServerAddr>().ok().filter(|server| {
                matches!(server.scheme(), "nats" | "tls")
                    && server.clone().into_inner().host_str().is_some()
            });
            server.ok_or_else(|| {
                Fault::Script.because("a NATS server is nats://HOST[:PORT] or tls://HOST[:PORT]")
            })
        };
        urls.split(',').map(parse).collect::<Result<_>>().map(Self)
    }
}

impl Servers {
    /// The `user:password@` or `token@` of a URL.
    pub fn login(&self) -> Option<Login> {
        let decoded = |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into();
        self.0.iter().find_map(|server| {
            let user = decoded(server.username()?);
            Some(match server.password() {
                Some(password) => Login::Password { user, password: decoded(password) },
                None => Login::Token(user),
            })
        })
    }
}

impl fmt::Display for Servers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spell = |at: &ServerAddr| format!("{}://{}:{}", at.scheme(), at.host(), at.port());
        f.write_str(&self.0.iter().map(spell).collect::<Vec<_>>().join(","))
    }
}

pub(crate) enum Login {
    /// A NATS credentials file.
    Credentials(PathBuf),
    Password {
        user: String,
        password: String,
    },
    Token(String),
}

/// A client's certificate and its key.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Identity {
    pub cert: PathBuf,
    pub key: PathBuf,
}

pub(crate) struct Access {
    pub servers: Servers,
    pub login: Option<Login>,
    pub tls_ca: Option<PathBuf>,
    pub identity: Option<Identity>,
}

impl Access {
    /// Tries each server once. After that has worked the connection comes back by itself, and
    /// `on_event` hears how it fares.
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
            .connection_timeout(CONNECT_PATIENCE)
            .subscription_capacity(WAITING_MESSAGES)
            .event_callback(move |event| {
                on_event(event);
                std::future::ready(())
            });
        let connected = options.connect(self.servers.0.as_slice()).await;
        Ok(Fleet { nats: connected.map_err(|error| trouble(error).about(&self.servers))? })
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
        // The client's own complaint would not say which file it misses.
        for file in self.tls_ca.iter().chain(own_files).collect::<Vec<_>>() {
            tokio::fs::File::open(file).await.map_err(|error| about(file, error))?;
        }
        // Whoever names a certificate does not mean the login to go out in clear.
        if let Some(ca) = &self.tls_ca {
            options = options.add_root_certificates(ca.clone()).require_tls(true);
        }
        if let Some(Identity { cert, key }) = self.identity.clone() {
            options = options.add_client_certificate(cert, key).require_tls(true);
        }
        Ok(options)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_login_in_a_url_is_decoded_and_never_shown() {
        let servers: Servers = "a, tls://me:p%40ss@b:1".parse().unwrap();
        assert_eq!(servers.to_string(), "nats://a:4222,tls://b:1");
        let Some(Login::Password { user, password }) = servers.login() else { panic!() };
        assert_eq!([user, password], ["me", "p@ss"]);
    }

    #[test]
    fn what_names_no_nats_server_is_refused() {
        for url in ["", "nats://", "http://a", "ws://a", "a,,b", "nats://a:99999"] {
            assert!(url.parse::<Servers>().is_err(), "{url}");
        }
    }
}
