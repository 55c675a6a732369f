//! The `[fleet]` section, which connects the daemon to others through NATS.

use std::path::PathBuf;
use std::time::Duration;

use super::document::{Item, Table};
use super::{SecretConfig, Spanned, ports};
use crate::base::name::Name;
use crate::line::PortConfig;

const FAILOVER: Duration = Duration::from_secs(30);
/// A host that is running a job sends a heartbeat once per second.
const MIN_FAILOVER: Duration = Duration::from_secs(3);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FleetConfig {
    pub url: String,
    /// This daemon's name in the fleet.
    pub host: Name,
    pub auth: Option<FleetAuth>,
    pub tls_ca: Option<PathBuf>,
    pub tls_identity: Option<Identity>,
    /// The requests that the fleet may make, if `allow` is set.
    pub allow: Option<Vec<Spanned<String>>>,
    /// The commands that no request or job may run, directly or indirectly.
    pub deny: Vec<Spanned<String>>,
    pub pools: Vec<Pool>,
    /// The scripts in which a job may start, if `job_scripts` is set.
    pub job_scripts: Option<Vec<Name>>,
    /// How long a host may be silent before its job goes to another.
    pub failover: Duration,
}

/// A certificate and its key.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Identity {
    pub cert: PathBuf,
    pub key: PathBuf,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum FleetAuth {
    /// A NATS credentials file.
    Credentials(PathBuf),
    Password {
        user: String,
        password: SecretConfig,
    },
    Token(SecretConfig),
}

/// A set of ports that take the jobs submitted under one name.
#[derive(Clone, Debug)]
pub(crate) struct Pool {
    pub name: Name,
    pub ports: Vec<PortConfig>,
}

/// Compares only names. A reload may change a port's settings, because each job looks them up.
impl PartialEq for Pool {
    fn eq(&self, other: &Self) -> bool {
        let name = |port: &PortConfig| port.name.clone();
        self.name == other.name && self.ports.iter().map(name).eq(other.ports.iter().map(name))
    }
}

pub(super) fn read(
    table: &mut Table,
    ports: &[PortConfig],
    secrets: &[SecretConfig],
) -> Option<FleetConfig> {
    let url = table.require("url").and_then(|item| url(item, table));
    let host = table.get("host").and_then(name);
    Some(FleetConfig {
        host: host.unwrap_or_else(machine_name),
        auth: auth(table, secrets),
        tls_ca: table.get("tls_ca").and_then(Item::path),
        tls_identity: tls_identity(table),
        allow: table.get("allow").and_then(|item| item.list(Item::spanned_string)),
        deny: table
            .get("deny")
            .and_then(|item| item.list(Item::spanned_string))
            .unwrap_or_default(),
        job_scripts: table.get("job_scripts").and_then(|item| item.list(name)),
        failover: table.get("failover").and_then(failover).unwrap_or(FAILOVER),
        pools: table
            .named("pools", |name, item| Some(Pool { name, ports: ports::pool(item, ports)? })),
        url: url?,
    })
}

fn name(item: Item) -> Option<Name> {
    item.accept(Name::checked(item.text()?))
}

#[cfg(feature = "fleet")]
fn url(item: Item, table: &Table) -> Option<String> {
    let url = item.string()?;
    match url.parse::<super::Servers>() {
        // Report this on the table, because quoting the line would show a secret.
        _ if url.contains('@') => {
            table.refuse("a login does not belong in `url`: use `user` and `password`, or `token`")
        }
        parsed => item.accept(parsed).map(|_| url),
    }
}

#[cfg(not(feature = "fleet"))]
fn url(_: Item, table: &Table) -> Option<String> {
    table.refuse("this wpl was built without the `fleet` feature")
}

fn failover(item: Item) -> Option<Duration> {
    let time = Some(item.duration()?).filter(|time| *time >= MIN_FAILOVER);
    time.or_else(|| item.must_be(format!("at least {}s", MIN_FAILOVER.as_secs())))
}

/// Returns the host name up to its first dot.
fn machine_name() -> Name {
    let system = rustix::system::uname();
    let name = system.nodename().to_string_lossy();
    Name::checked(name.split('.').next().unwrap_or_default()).unwrap_or_else(|_| Name::new("wpl"))
}

fn auth(table: &mut Table, secrets: &[SecretConfig]) -> Option<FleetAuth> {
    let given = ["credentials", "user", "password", "token"].map(|key| table.get(key));
    let secret = |item: Item| {
        let name = Name::new(item.text()?);
        // Report this on the table, in case the line holds the secret itself.
        secrets.iter().find(|secret| secret.name == name).cloned().or_else(|| {
            table.refuse(format!("`{}` must be the name of an entry in [secrets]", item.key))
        })
    };
    match given {
        [None, None, None, None] => None,
        [Some(file), None, None, None] => file.path().map(FleetAuth::Credentials),
        [None, Some(user), Some(password), None] => {
            let (user, password) = user.string().zip(secret(password))?;
            Some(FleetAuth::Password { user, password })
        }
        [None, None, None, Some(token)] => secret(token).map(FleetAuth::Token),
        _ => table.refuse("give `credentials`, or `user` and `password`, or `token`"),
    }
}

pub(super) fn tls_identity(table: &mut Table) -> Option<Identity> {
    match (table.get("tls_cert"), table.get("tls_key")) {
        (None, None) => None,
        (Some(cert), Some(key)) => {
            cert.path().zip(key.path()).map(|(cert, key)| Identity { cert, key })
        }
        _ => table.refuse("`tls_cert` and `tls_key` must be given together"),
    }
}
