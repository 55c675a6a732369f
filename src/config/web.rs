//! The `[web]` section, which turns on the console in the browser.

use std::fmt;
use std::net::SocketAddr;

use super::daemon::socket_address;
use super::document::{Item, Table};
use super::fleet::tls_identity;
use super::{Identity, Spanned};
use crate::base::name::Name;
use crate::base::password::PasswordHash;
use crate::control::WebRole;
use crate::lang::Diagnostic;

const ROLES: [(&str, WebRole); 3] =
    [("watch", WebRole::Watch), ("type", WebRole::Type), ("admin", WebRole::Admin)];

/// The settings of the server, which only a restart can change.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct WebConfig {
    pub listen: SocketAddr,
    /// The address that users open, if it is not the one that the daemon listens on.
    pub url: Option<PublicUrl>,
    pub tls: Option<Spanned<Identity>>,
    /// Whether a proxy provides TLS, and gives each client's address in `X-Forwarded-For`.
    pub has_tls_proxy: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct WebAccount {
    pub name: Name,
    pub role: WebRole,
    pub password_hash: PasswordHash,
}

/// A URL in the form in which a browser gives it in `Host` and `Origin`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PublicUrl {
    pub is_https: bool,
    /// The host in lower case, and the port unless it is the scheme's default.
    pub authority: String,
    /// This starts and ends with a slash.
    path: String,
}

impl PublicUrl {
    pub fn parse(text: &str) -> Option<Self> {
        let (scheme, rest) = text.split_once("://")?;
        let (is_https, default_port) = match scheme.to_ascii_lowercase().as_str() {
            "https" => (true, ":443"),
            "http" => (false, ":80"),
            _ => return None,
        };
        let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
        let has_only = |text: &str, marks: &str| {
            text.chars().all(|it| it.is_ascii_alphanumeric() || marks.contains(it))
        };
        if authority.is_empty() || !has_only(authority, "-._:[]") || !has_only(path, "-._~/%") {
            return None;
        }
        let authority = authority.strip_suffix(default_port).unwrap_or(authority);
        let path = format!("/{path}").trim_end_matches('/').to_owned() + "/";
        Some(Self { is_https, authority: authority.to_ascii_lowercase(), path })
    }

    pub fn origin(&self) -> String {
        format!("{}://{}", if self.is_https { "https" } else { "http" }, self.authority)
    }
}

impl fmt::Display for PublicUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.origin(), self.path)
    }
}

/// Reads the section. The console is off unless it has `listen`.
pub(super) fn read(table: &mut Table, accounts: &mut Vec<WebAccount>) -> Option<WebConfig> {
    let section = table.item;
    *accounts = table.named("users", |name, item| item.table(|it| account(name, it, section))?);
    let (url, tls) = (table.get("url").and_then(public_url), tls_identity(table));
    let tls = tls.zip(table.get("tls_cert")).map(|(identity, item)| item.spanned(identity));
    let proxy = table.get("tls_proxy").filter(|item| item.boolean() == Some(true));
    let item = table.get("listen")?;
    let listen = socket_address(item)?;
    if !cfg!(feature = "web") {
        return item.refuse("this wpl was built without the `web` feature");
    }
    let is_https = url.as_ref().map(|url| url.is_https);
    match (proxy, &tls) {
        (Some(proxy), _) if is_https != Some(true) => proxy.refuse(
            "`tls_proxy` needs the proxy's address in `url`, as in url = \"https://lab.example.org\"",
        ),
        (None, None) if !listen.ip().to_canonical().is_loopback() => item.refuse(
            "passwords would cross the network unencrypted: give `tls_cert` and `tls_key`, or set \
             `tls_proxy = true` if a proxy provides TLS",
        ),
        (None, Some(_)) if is_https == Some(false) => {
            table.refuse("with `tls_cert`, `url` must start with https://")
        }
        _ => Some(WebConfig { listen, url, tls, has_tls_proxy: proxy.is_some() }),
    }
}

fn public_url(item: Item) -> Option<PublicUrl> {
    let url = PublicUrl::parse(item.text()?);
    url.or_else(|| item.must_be("an address such as \"https://lab.example.org:8443\""))
}

fn account(name: Name, table: &mut Table, section: Item) -> Option<WebAccount> {
    let role = table.require("role").and_then(|item| item.choice(&ROLES));
    let (hash, password) = (table.get("password_hash"), table.get("password"));
    let hash = hash.filter(|hash| hash.is_text() && password.is_none()).and_then(Item::text);
    let Some(password_hash) = hash.and_then(|hash| PasswordHash::parse(hash.as_bytes()).ok())
    else {
        // The error is reported on the section, because the user's own line may show a password.
        let message = format!("the user `{name}` needs an Argon2 hash in `password_hash`");
        let help = "`wpl web --hash-password` prints one; the password itself does not belong here";
        section.note(Diagnostic::error(section.key_span, message).help(help));
        return None;
    };
    Some(WebAccount { name, role: role?, password_hash })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_written_as_a_browser_writes_it() {
        let written = |text| PublicUrl::parse(text).map(|url| url.to_string());
        assert_eq!(written("HTTPS://Lab.Example:443").unwrap(), "https://lab.example/");
        assert_eq!(written("http://[::1]:8080/Rig/").unwrap(), "http://[::1]:8080/Rig/");
        for bad in ["lab.example", "ftp://lab", "https://", "https://ann@lab", "https://lab/?a"] {
            assert_eq!(written(bad), None, "{bad}");
        }
    }
}
