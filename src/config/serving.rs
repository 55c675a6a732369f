//! A port's `serve` and `allow`.

use std::net::IpAddr;

use ipnet::IpNet;

use super::document::{Item, Table};
use crate::line::PortConfig;
use crate::serve::{Endpoint, ServeConfig};

/// The most addresses that one port may be served at.
const MAX_ENDPOINTS: usize = 16;

/// Adds the addresses of `port` to those of the ports before it.
pub(super) fn read(table: &mut Table, port: &PortConfig, served: &mut Vec<ServeConfig>) {
    let allow = table.get("allow").map(|item| item.one_or_more(network));
    let Some(serve) = table.get("serve") else { return };
    let before = served.len();
    let add = |item: Item| {
        item.accept(port.check_shareable())?;
        let endpoint = item.accept(Endpoint::parse(item.text()?, item.folder()))?;
        if endpoint.is_public() && allow.is_none() {
            return item.refuse(
                "anyone who can reach this address could use the port: list the networks that may \
                 in `allow`, as in allow = [\"192.168.1.0/24\"]",
            );
        }
        if let Some(other) = served.iter().find(|other| other.endpoint.clashes_with(&endpoint)) {
            return item.refuse(format!("`{}` is already served there", other.port.name));
        }
        if served.len() - before == MAX_ENDPOINTS {
            return item.refuse(format!("a port may be served at up to {MAX_ENDPOINTS} addresses"));
        }
        let allow = allow.clone().flatten().unwrap_or_default();
        served.push(ServeConfig { port: port.clone(), endpoint, allow });
        Some(())
    };
    if serve.is_text() {
        serve.one_or_more(add)
    } else {
        serve.list(add)
    };
}

fn network(item: Item) -> Option<IpNet> {
    let text = item.text()?;
    let parsed = text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from));
    parsed.or_else(|| item.must_be("an IP address, or a network such as \"192.168.1.0/24\""))
}
