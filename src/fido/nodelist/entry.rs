//! One line of a nodelist, and the ways of calling that it offers.

use std::net::{Ipv4Addr, Ipv6Addr};

use crate::transport::BINKP_PORT;

/// The flags of the protocols that the mailer speaks, the best first, each with the scheme of its
/// device and its default port.
const PROTOCOLS: [(&str, &str, u16); 3] =
    [("IBN", "binkp", BINKP_PORT), ("IFC", "tcp", 60179), ("ITN", "telnet", 23)];
/// The flags that may hold the host for a protocol flag that has none, the best first.
const HOST_FLAGS: [&str; 7] = ["INA", "IP", "IBN", "IFC", "ITN", "IVM", "IFT"];
const MAX_HOST_BYTES: usize = 253;

#[derive(Debug, PartialEq)]
pub(crate) struct Entry {
    /// The line's keyword in lower case, such as `hub` or `down`. It is empty for most nodes.
    pub keyword: String,
    pub system: Vec<u8>,
    pub location: Vec<u8>,
    pub sysop: Vec<u8>,
    phone: String,
    pub flags: Vec<String>,
}

impl Entry {
    pub(super) fn parse(line: &[u8]) -> Self {
        let mut fields = line.split(|byte| *byte == b',').map(<[u8]>::trim_ascii);
        let [keyword, _, system, location, sysop, phone, _] =
            std::array::from_fn(|_| fields.next().unwrap_or_default());
        let text = |field: &[u8]| String::from_utf8_lossy(field).into_owned();
        let spaced =
            |field: &[u8]| field.iter().map(|&b| if b == b'_' { b' ' } else { b }).collect();
        Self {
            keyword: text(keyword).to_ascii_lowercase(),
            system: spaced(system),
            location: spaced(location),
            sysop: spaced(sysop),
            phone: text(phone),
            flags: fields.filter(|flag| !flag.is_empty()).map(text).collect(),
        }
    }

    /// Returns the device that reaches the system over the internet, such as `binkp://HOST:PORT`.
    pub fn device(&self) -> Option<String> {
        PROTOCOLS.iter().find_map(|(flag, scheme, default_port)| {
            self.endpoints(flag).find_map(|(host, port)| {
                let host = host.map(str::to_owned).or_else(|| self.default_host())?;
                Some(format!("{scheme}://{host}:{}", port.unwrap_or(*default_port)))
            })
        })
    }

    /// Returns the telephone number, with its country code and its dashes.
    pub fn number(&self) -> Option<&str> {
        let is_number = self.phone.starts_with(|first: char| first.is_ascii_digit())
            && self.phone.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-');
        // No country has this code. It marks an IP address, and in some places it calls the police.
        (is_number && !self.phone.starts_with("000")).then_some(&self.phone)
    }

    /// Returns the host and the port of each valid `FLAG[:HOST][:PORT]` with this name.
    fn endpoints(&self, wanted: &str) -> impl Iterator<Item = (Option<&str>, Option<u16>)> {
        self.flags.iter().filter_map(move |flag| {
            let (name, value) = flag.split_once(':').unwrap_or((flag, ""));
            let (before, last) = value.rsplit_once(':').unwrap_or(("", value));
            let (host, port) = last.parse().map_or((value, None), |port| (before, Some(port)));
            let is_valid = name.eq_ignore_ascii_case(wanted) && (host.is_empty() || is_host(host));
            is_valid.then_some(((!host.is_empty()).then_some(host), port))
        })
    }

    /// Older entries have their host in place of the system's name or the telephone number.
    fn default_host(&self) -> Option<String> {
        let in_flag = HOST_FLAGS.iter().find_map(|flag| self.endpoints(flag).find_map(|it| it.0));
        let in_phone = || {
            let dotted = self.phone.strip_prefix("000-")?.replace('-', ".");
            let address = dotted.parse::<Ipv4Addr>().ok().filter(|it| !it.is_unspecified());
            address.map(|_| dotted)
        };
        let in_name = || str::from_utf8(&self.system).ok().filter(|name| is_host(name));
        in_flag.or_else(in_name).map(str::to_owned).or_else(in_phone)
    }
}

/// Whether `text` is a full domain name, an IPv4 address, or an IPv6 address in brackets.
fn is_host(text: &str) -> bool {
    let is_label = |label: &str| {
        !label.is_empty() && label.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b))
    };
    match text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        Some(address) => address.parse::<Ipv6Addr>().is_ok(),
        None => text.len() <= MAX_HOST_BYTES && text.contains('.') && text.split('.').all(is_label),
    }
}
