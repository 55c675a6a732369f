//! The `[fleet]` section: how the daemon joins others through NATS.

use std::path::PathBuf;

use super::document::{Item, Table};
use super::{Placed, SecretConfig, ports};
use crate::base::name::Name;
use crate::line::PortConfig;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FleetConfig {
    pub url: Placed<String>,
    /// This daemon's name in the fleet.
    pub host: Name,
    pub auth: Option<FleetAuth>,
    pub tls_ca: Option<PathBuf>,
    pub tls_identity: Option<TlsIdentity>,
    /// The requests that the fleet may make, if the file says.
    pub allow: Option<Vec<Placed<String>>>,
    pub pools: Vec<Pool>,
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

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TlsIdentity {
    pub cert: PathBuf,
    pub key: PathBuf,
}

/// Ports that take the jobs submitted under one name.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pool {
    pub name: Name,
    pub ports: Vec<PortConfig>,
}

pub(super) fn read(
    table: &mut Table,
    ports: &[PortConfig],
    secrets: &[SecretConfig],
) -> Option<FleetConfig> {
    let url = table.require("url").and_then(Item::placed_string);
    let host = table.get("host").and_then(|item| item.accept(Name::checked(item.text()?)));
    Some(FleetConfig {
        host: host.unwrap_or_else(machine_name),
        auth: auth(table, secrets),
        tls_ca: table.get("tls_ca").and_then(Item::path),
        tls_identity: tls_identity(table),
        allow: table.get("allow").and_then(|item| item.list(Item::placed_string)),
        pools: table
            .named("pools", |name, item| Some(Pool { name, ports: ports::pool(item, ports)? })),
        url: url?,
    })
}

/// The host name up to its first dot.
fn machine_name() -> Name {
    let system = rustix::system::uname();
    let name = system.nodename().to_string_lossy();
    Name::checked(name.split('.').next().unwrap_or_default()).unwrap_or_else(|_| Name::new("wpl"))
}

fn auth(table: &mut Table, secrets: &[SecretConfig]) -> Option<FleetAuth> {
    let given = ["credentials", "user", "password", "token"].map(|key| table.get(key));
    let secret = |item: Item| {
        let name = Name::new(item.text()?);
        // The line is not shown, in case it holds the secret itself.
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

fn tls_identity(table: &mut Table) -> Option<TlsIdentity> {
    match (table.get("tls_cert"), table.get("tls_key")) {
        (None, None) => None,
        (Some(cert), Some(key)) => {
            cert.path().zip(key.path()).map(|(cert, key)| TlsIdentity { cert, key })
        }
        _ => table.refuse("`tls_cert` and `tls_key` go together"),
    }
}
