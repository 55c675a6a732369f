//! The syntax for naming a device.

use std::fmt;
use std::path::{Path, PathBuf};

use super::{CustomDevice, ProgramDevice};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};

/// The TCP port that IANA has registered for binkp.
pub(crate) const BINKP_PORT: u16 = 24554;

/// What a port is connected to.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Device {
    /// A serial port or pseudo-terminal.
    Path(PathBuf),
    Usb(UsbId),
    Tcp(Address),
    Telnet(Address),
    Rfc2217(Address),
    /// Inbound telnet calls, shared among the slaves that answer them.
    Listen(Address),
    /// A simulated modem with this number.
    Sim(String),
    /// A transcript that is replayed in place of the device.
    Replay(PathBuf),
    /// This process's standard input and output. Only the command line can choose it.
    Stdio,
    /// A program on a pseudo-terminal. Only the command line and the configuration can choose it.
    Program(ProgramDevice),
    /// A port that an embedding program supplies.
    Custom(CustomDevice),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct UsbId {
    pub vendor: u16,
    pub product: u16,
    pub serial: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Address {
    /// A host name or an IP address, without the brackets of IPv6.
    pub host: String,
    pub port: u16,
}

impl Device {
    /// Parses a device. A relative path starts at `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Self> {
        let network = |rest: &str, kind: fn(Address) -> Self| {
            rest.strip_prefix("//").and_then(Address::parse).map(kind)
        };
        let within = |path: &str| folder.join(path).components().collect();
        let (device, form) = match text.split_once(':') {
            Some(("usb", id)) => (UsbId::parse(id).map(Self::Usb), "usb:VID:PID[:SERIAL]"),
            Some(("tcp", rest)) => (network(rest, Self::Tcp), "tcp://HOST:PORT"),
            Some(("binkp", rest)) => {
                let with_port = || format!("{}:{BINKP_PORT}", rest.trim_end_matches('/'));
                let has_port = rest.rsplit(']').next().is_some_and(|end| end.contains(':'));
                let rest = if has_port { rest.to_owned() } else { with_port() };
                (network(&rest, Self::Tcp), "binkp://HOST[:PORT]")
            }
            Some(("telnet", rest)) => (network(rest, Self::Telnet), "telnet://HOST:PORT"),
            Some(("rfc2217", rest)) => (network(rest, Self::Rfc2217), "rfc2217://HOST:PORT"),
            Some(("listen", rest)) => (network(rest, Self::Listen), "listen://ADDRESS:PORT"),
            Some(("sim", number)) => {
                let digits = !number.is_empty() && number.bytes().all(|b| b.is_ascii_digit());
                (digits.then(|| Self::Sim(number.to_owned())), "sim:NUMBER, in digits")
            }
            // The text may come from a caller, through a script's `Open`.
            Some(("exec", _)) => {
                return Err(Fault::NoPort.because(format!(
                    "{}: a program can be a port only through `command` in the configuration, or \
                     on the command line of a process that opens the port itself",
                    quoted(text)
                )));
            }
            Some(("replay", file)) => {
                ((!file.is_empty()).then(|| Self::Replay(within(file))), "replay:FILE")
            }
            _ => (
                (!text.is_empty() && !text.contains("://")).then(|| Self::Path(within(text))),
                "a path, or start with usb:, tcp://, telnet://, rfc2217://, listen://, sim: or \
                 replay:",
            ),
        };
        device.ok_or_else(|| {
            Fault::Script.because(format!("{} is not a device: write {form}", quoted(text)))
        })
    }

    /// Whether the device can stay open while no slave holds it, or pass from one slave to the
    /// next. A replay cannot, because each opening plays one session to one slave.
    pub fn can_stay_open(&self) -> bool {
        !matches!(self, Self::Replay(_))
    }

    /// Returns the daemon through which the device is reached, if there is one.
    pub fn owner(&self) -> Option<&dyn super::DeviceOwner> {
        match self {
            Self::Custom(device) => device.owner.as_deref(),
            _ => None,
        }
    }
}

impl UsbId {
    fn parse(text: &str) -> Option<Self> {
        let mut parts = text.splitn(3, ':');
        let mut id = || u16::from_str_radix(parts.next()?, 16).ok();
        Some(Self { vendor: id()?, product: id()?, serial: parts.next().map(str::to_owned) })
    }
}

impl Address {
    fn parse(text: &str) -> Option<Self> {
        let (host, port) = text.trim_end_matches('/').rsplit_once(':')?;
        let host = host.trim_start_matches('[').trim_end_matches(']');
        (!host.is_empty()).then_some(Self { host: host.to_owned(), port: port.parse().ok()? })
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Path(path) => path.display().fmt(f),
            Self::Usb(id) => write!(f, "usb:{id}"),
            Self::Tcp(address) => write!(f, "tcp://{address}"),
            Self::Telnet(address) => write!(f, "telnet://{address}"),
            Self::Rfc2217(address) => write!(f, "rfc2217://{address}"),
            Self::Listen(address) => write!(f, "listen://{address}"),
            Self::Sim(number) => write!(f, "sim:{number}"),
            Self::Stdio => f.write_str("-"),
            Self::Program(program) => program.fmt(f),
            Self::Custom(device) => device.name.fmt(f),
            Self::Replay(path) => write!(f, "replay:{}", path.display()),
        }
    }
}

impl fmt::Display for UsbId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04x}:{:04x}", self.vendor, self.product)?;
        self.serial.iter().try_for_each(|serial| write!(f, ":{serial}"))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host.contains(':') {
            true => write!(f, "[{}]:{}", self.host, self.port),
            false => write!(f, "{}:{}", self.host, self.port),
        }
    }
}
