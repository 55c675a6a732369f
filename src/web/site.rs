//! The addresses at which the console may be opened, and the checks that keep other sites out.

use std::net::{IpAddr, SocketAddr};

use axum::http::header::{HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName};

use crate::config::{PublicUrl, WebConfig};

/// The two ends of a TCP connection.
#[derive(Clone, Copy)]
pub(super) struct Addresses {
    pub local: IpAddr,
    pub peer: IpAddr,
}

/// What is known about a request that is meant for this site.
#[derive(Clone)]
pub(super) struct Visit {
    /// The client's address, as the proxy gives it if there is one.
    pub client: IpAddr,
    /// Whether the request says that it comes from the console's own page.
    pub is_from_page: bool,
    pub is_https: bool,
    /// The port that the browser has connected to, which a tunnel may have changed.
    pub port: Option<u16>,
}

pub(super) struct Site {
    public_url: Option<PublicUrl>,
    address: SocketAddr,
    has_tls: bool,
    has_proxy: bool,
    machine_name: String,
}

impl Site {
    pub fn new(config: &WebConfig, address: SocketAddr) -> Self {
        Self {
            public_url: config.url.clone(),
            address,
            has_tls: config.tls.is_some(),
            has_proxy: config.has_tls_proxy,
            machine_name: rustix::system::uname().nodename().to_string_lossy().to_ascii_lowercase(),
        }
    }

    /// Returns the address to give to users.
    pub fn url(&self) -> String {
        let (scheme, port) = (self.scheme(), self.address.port());
        match &self.public_url {
            Some(url) => url.to_string(),
            None if self.is_on_every_interface() => {
                format!("{scheme}://{}:{port}/", self.machine_name)
            }
            None => format!("{scheme}://{}/", self.address),
        }
    }

    /// Checks `Host` and `Origin`, and returns why the request is refused if it is.
    pub fn admit(&self, headers: &HeaderMap, addresses: Addresses) -> Result<Visit, &'static str> {
        let host = only_value(headers, HOST).and_then(|host| host.parse::<Authority>().ok());
        // Any site can make its own name resolve to this server, and then counts as its origin.
        let host = host.filter(|host| self.is_own_host(host, addresses.local)).ok_or(
            "this server does not answer to that host name: put the address that you use in `url`, \
             in the [web] section",
        )?;
        let direct_origin = format!("{}://{host}", self.scheme());
        let public_origin = self.public_url.as_ref().map(PublicUrl::origin);
        let origin = only_value(headers, ORIGIN)
            .filter(|origin| *origin == direct_origin || Some(*origin) == public_origin.as_deref());
        if origin.is_none() && headers.contains_key(ORIGIN) {
            return Err(
                "requests from other sites are refused; behind a proxy, set `url` in [web]",
            );
        }
        let forwarded = self.has_proxy.then(|| forwarded_for(headers)).flatten();
        let is_public_host = |url: &&PublicUrl| self.has_proxy || url.authority == host.as_str();
        let public_url = self.public_url.as_ref().filter(is_public_host);
        Ok(Visit {
            client: forwarded.unwrap_or(addresses.peer).to_canonical(),
            is_from_page: origin.is_some(),
            is_https: public_url.map_or(self.has_tls, |url| url.is_https),
            port: host.port_u16(),
        })
    }

    fn is_own_host(&self, host: &Authority, local: IpAddr) -> bool {
        let name = host.host().to_ascii_lowercase();
        if let Ok(address) = name.trim_matches(['[', ']']).parse::<IpAddr>()
            && (address.is_loopback() || address == local.to_canonical())
        {
            return true;
        }
        let public =
            self.public_url.as_ref().and_then(|url| url.authority.parse::<Authority>().ok());
        name == "localhost"
            || public.is_some_and(|public| public.host() == name)
            || self.is_on_every_interface() && name == self.machine_name
    }

    fn is_on_every_interface(&self) -> bool {
        self.address.ip().is_unspecified()
    }

    fn scheme(&self) -> &'static str {
        if self.has_tls { "https" } else { "http" }
    }
}

fn only_value(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    let mut values = headers.get_all(name).into_iter();
    values.next().filter(|_| values.next().is_none())?.to_str().ok()
}

/// The client can make up all but the last address, which the proxy adds.
fn forwarded_for(headers: &HeaderMap) -> Option<IpAddr> {
    let last = headers.get_all("x-forwarded-for").into_iter().next_back()?;
    last.to_str().ok()?.rsplit(',').next()?.trim().parse().ok()
}
