//! The address of a queue entry: any name, or a FidoNet-style address.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::base::escape::{is_terminal_control, quoted};
use crate::base::fault::{Failure, Fault, Result};

const MAX_BYTES: usize = 255;

/// An address in canonical form: lower case, with the domain in front and without a point 0.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct Address {
    /// `zone:net/node[.point]`, or the name.
    pub(super) node: String,
    /// An address with an empty domain matches that node in every domain.
    pub(super) domain: String,
}

impl Address {
    /// Whether the two addresses can name the same system.
    pub fn matches(&self, other: &Self) -> bool {
        let any_domain = self.domain.is_empty() || other.domain.is_empty();
        self.node == other.node && (any_domain || self.domain == other.domain)
    }

    /// Returns the zone, if this is a FidoNet-style address.
    pub fn zone(&self) -> Option<u16> {
        self.numbers().map(|[zone, ..]| zone)
    }

    /// Returns the zone, net, node and point, if this is a FidoNet-style address.
    pub fn numbers(&self) -> Option<[u16; 4]> {
        numbers(&self.node)
    }

    /// Returns the domain, which may be empty.
    pub fn domain(&self) -> &str {
        &self.domain
    }

    fn of_fidonet(text: &str) -> Option<Self> {
        let (domain, node) = match (text.split_once('#'), text.split_once('@')) {
            (Some((domain, node)), _) | (_, Some((node, domain))) => (domain, node),
            _ => ("", text),
        };
        let node = match numbers(node)? {
            [zone, net, node, 0] => format!("{zone}:{net}/{node}"),
            [zone, net, node, point] => format!("{zone}:{net}/{node}.{point}"),
        };
        Some(Self { node, domain: domain.to_owned() })
    }
}

fn numbers(node: &str) -> Option<[u16; 4]> {
    let (zone, rest) = node.split_once(':')?;
    let (net, rest) = rest.split_once('/')?;
    let (node, point) = rest.split_once('.').unwrap_or((rest, "0"));
    let [zone, net, node, point] = [zone, net, node, point].map(|part| part.parse().ok());
    Some([zone?, net?, node?, point?])
}

impl FromStr for Address {
    type Err = Failure;

    fn from_str(text: &str) -> Result<Self> {
        let lower = text.trim().to_ascii_lowercase();
        if !(1..=MAX_BYTES).contains(&lower.len()) || lower.contains(is_terminal_control) {
            return Err(Fault::Script.because(format!(
                "{} is not an address: write a name of up to {MAX_BYTES} bytes, or \
                 [domain#]zone:net/node[.point]",
                quoted(text)
            )));
        }
        Ok(Self::of_fidonet(&lower).unwrap_or(Self { node: lower, domain: String::new() }))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.domain.as_str() {
            "" => f.write_str(&self.node),
            domain => write!(f, "{domain}#{}", self.node),
        }
    }
}

impl TryFrom<String> for Address {
    type Error = Failure;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Address> for String {
    fn from(address: Address) -> Self {
        address.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_has_one_canonical_form() {
        for (written, formatted) in [
            ("2:0999/1.0", "2:999/1"),
            ("2:999/1.7@FidoNet", "fidonet#2:999/1.7"),
            ("FidoNet#2:999/1", "fidonet#2:999/1"),
            ("Head Office", "head office"),
            ("jo@example.org", "jo@example.org"),
        ] {
            assert_eq!(written.parse::<Address>().unwrap().to_string(), formatted);
        }
        let address = |text: &str| text.parse::<Address>().unwrap();
        assert!(address("2:9/1@fidonet").matches(&address("2:9/1.0")));
        assert!(!address("2:9/1@fidonet").matches(&address("othernet#2:9/1")));
        assert_eq!([address("fsx#21:1/100").zone(), address("21:00").zone()], [Some(21), None]);
        assert!(" ".parse::<Address>().is_err() && "a\x1b[2J".parse::<Address>().is_err());
    }
}
