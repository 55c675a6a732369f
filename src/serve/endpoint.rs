//! The syntax of the addresses in a port's `serve`.

use std::fmt;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::transport::Dialect;

const SCHEMES: [(&str, Dialect); 3] =
    [("rfc2217", Dialect::Rfc2217), ("telnet", Dialect::Telnet), ("tcp", Dialect::Raw)];

/// Where clients find a port.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Endpoint {
    Network(Dialect, SocketAddr),
    /// A pseudo-terminal, with a symbolic link at this path.
    Pty(PathBuf),
}

impl Endpoint {
    /// Parses an address. A relative path starts at `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Self> {
        let network = || {
            let (scheme, address) = text.split_once("://")?;
            let (_, dialect) = SCHEMES.iter().find(|(known, _)| *known == scheme)?;
            let address = address.trim_end_matches('/').replacen("localhost:", "127.0.0.1:", 1);
            Some(Self::Network(*dialect, address.parse().ok()?))
        };
        let link = text.strip_prefix("pty:").filter(|path| !path.is_empty());
        link.map(|path| Self::Pty(folder.join(path).components().collect()))
            .or_else(network)
            .ok_or_else(|| {
                Fault::Script.because(format!(
                "{} is not an address to serve on: write rfc2217://, telnet:// or tcp:// with an \
                 IP address and a port, or pty:PATH",
                quoted(text)
            ))
            })
    }

    /// Whether other hosts can reach it.
    pub fn is_public(&self) -> bool {
        matches!(self, Self::Network(_, address) if !address.ip().to_canonical().is_loopback())
    }

    /// Whether the two cannot be served at the same time.
    pub fn clashes_with(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Network(_, own), Self::Network(_, other)) => own == other && own.port() != 0,
            _ => self == other,
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Network(dialect, address) => {
                let scheme = SCHEMES.iter().find(|(_, known)| known == dialect);
                write!(f, "{}://{address}", scheme.map_or("", |(scheme, _)| scheme))
            }
            Self::Pty(link) => write!(f, "pty:{}", link.display()),
        }
    }
}
