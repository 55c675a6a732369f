//! The addresses of NATS servers, and the login for them.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use async_nats::ServerAddr;

use crate::base::fault::{Failure, Fault, Result};

/// One server URL, or the comma-separated URLs of a cluster.
#[derive(Clone, Debug)]
pub(crate) struct Servers(pub Vec<ServerAddr>);

impl FromStr for Servers {
    type Err = Failure;

    /// An error never quotes the URL, because it may contain a password.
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
    /// Returns the `user:password@` or `token@` part of a URL.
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
        let format = |at: &ServerAddr| format!("{}://{}:{}", at.scheme(), at.host(), at.port());
        f.write_str(&self.0.iter().map(format).collect::<Vec<_>>().join(","))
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
    fn a_url_that_is_not_a_nats_server_is_refused() {
        for url in ["", "nats://", "http://a", "ws://a", "a,,b", "nats://a:99999"] {
            assert!(url.parse::<Servers>().is_err(), "{url}");
        }
    }
}
