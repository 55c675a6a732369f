//! Whom an entry is for: any name, or a FidoNet-style address.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::base::escape::{quoted, steers_terminal};
use crate::base::fault::{Failure, Fault, Result};

const LONGEST: usize = 255;

/// An address in its one spelling: lower case, the domain in front, and no point 0.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct Address {
    /// `zone:net/node[.point]`, or the name.
    pub(super) node: String,
    /// Without one, an address stands for that node in every domain.
    pub(super) domain: String,
}

impl Address {
    /// Whether both can name one system.
    pub fn matches(&self, other: &Self) -> bool {
        let any_domain = self.domain.is_empty() || other.domain.is_empty();
        self.node == other.node && (any_domain || self.domain == other.domain)
    }

    /// The zone, if this is a FidoNet-style address.
    pub fn zone(&self) -> Option<u16> {
        Self::of_fidonet(&self.node)?.node.split(':').next()?.parse().ok()
    }

    fn of_fidonet(text: &str) -> Option<Self> {
        let (domain, node) = match (text.split_once('#'), text.split_once('@')) {
            (Some((domain, node)), _) | (_, Some((node, domain))) => (domain, node),
            _ => ("", text),
        };
        let (zone, rest) = node.split_once(':')?;
        let (net, rest) = rest.split_once('/')?;
        let (node, point) = rest.split_once('.').unwrap_or((rest, "0"));
        let [zone, net, node, point] =
            [zone, net, node, point].map(|part| part.parse::<u16>().ok());
        let node = match point? {
            0 => format!("{}:{}/{}", zone?, net?, node?),
            point => format!("{}:{}/{}.{point}", zone?, net?, node?),
        };
        Some(Self { node, domain: domain.to_owned() })
    }
}

impl FromStr for Address {
    type Err = Failure;

    fn from_str(text: &str) -> Result<Self> {
        let spelling = text.trim().to_ascii_lowercase();
        if !(1..=LONGEST).contains(&spelling.len()) || spelling.contains(steers_terminal) {
            return Err(Fault::Script.because(format!(
                "{} is not an address: write a name of up to {LONGEST} bytes, or \
                 [domain#]zone:net/node[.point]",
                quoted(text)
            )));
        }
        Ok(Self::of_fidonet(&spelling).unwrap_or(Self { node: spelling, domain: String::new() }))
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
    fn an_address_has_one_spelling() {
        for (written, spelt) in [
            ("2:0999/1.0", "2:999/1"),
            ("2:999/1.7@FidoNet", "fidonet#2:999/1.7"),
            ("FidoNet#2:999/1", "fidonet#2:999/1"),
            ("Head Office", "head office"),
            ("jo@example.org", "jo@example.org"),
        ] {
            assert_eq!(written.parse::<Address>().unwrap().to_string(), spelt);
        }
        let address = |text: &str| text.parse::<Address>().unwrap();
        assert!(address("2:9/1@fidonet").matches(&address("2:9/1.0")));
        assert!(!address("2:9/1@fidonet").matches(&address("othernet#2:9/1")));
        assert_eq!([address("fsx#21:1/100").zone(), address("21:00").zone()], [Some(21), None]);
        assert!(" ".parse::<Address>().is_err() && "a\x1b[2J".parse::<Address>().is_err());
    }
}
