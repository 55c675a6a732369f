//! Finds out whether a daemon has a port, and reaches the port through that daemon.

use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;

use super::client::Remote;
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::base::settings::Settings;
use crate::control::{self, Client, Connected};
use crate::line::{PortConfig, PortStatus};
use crate::transport::{CustomDevice, Device, locate, over_unix_socket};

/// A port of the daemon on this host.
pub(super) struct DaemonPort {
    socket: PathBuf,
    /// The port's name in the daemon.
    pub name: String,
}

impl DaemonPort {
    /// Looks for the daemon's port that leads to the same device as `local`. If `text` means no
    /// port here, it looks for a port of that name.
    pub async fn find(
        remote: &Remote,
        text: &str,
        local: Option<&PortConfig>,
    ) -> Result<Option<Self>> {
        let socket = remote.path()?;
        let Ok(mut client) = Client::connect(&socket).await else { return Ok(None) };
        let ports = client.call(&control::Status {}).await?.ports;
        let is_bare = local.is_none_or(|local| local.name.as_str() == local.device.to_string());
        let mut found = ports.iter().find(|port| is_bare && port.name.eq_ignore_ascii_case(text));
        match local.map(|local| &local.device) {
            Some(Device::Program(_) | Device::Replay(_) | Device::Stdio) if is_bare => {
                return Ok(None);
            }
            Some(device) if found.is_none() => found = with_device(&ports, device).await,
            _ => {}
        }
        Ok(found.map(|port| Self { socket, name: port.name.clone() }))
    }

    pub async fn client(&self) -> Result<Client> {
        Client::connect(&self.socket).await
    }

    /// Connects, and returns a port that leads through the daemon, with this process's name there.
    pub async fn connect(&self) -> Result<(PortConfig, String)> {
        let (socket, request) = (self.socket.clone(), control::Connect { port: self.name.clone() });
        let (Connected { client, baud, format, flow, newline }, first) =
            Client::connect_to_port(&socket, &request).await?;
        let first = Mutex::new(Some(first));
        let open = move || {
            let (first, socket, request) = (first.lock().take(), socket.clone(), request.clone());
            Box::pin(async move {
                let stream = match first {
                    Some(stream) => stream,
                    None => {
                        let connected = Client::connect_to_port(&socket, &request).await;
                        connected.map_err(|failure| Fault::NoPort.because(failure.message()))?.1
                    }
                };
                over_unix_socket(stream, "the daemon").await
            }) as _
        };
        let device =
            Device::Custom(CustomDevice { name: Name::new(&self.name), open: Arc::new(open) });
        let settings = Settings { baud, format: format.parse()?, flow: flow.parse()? };
        Ok((PortConfig { settings, newline: newline.0, ..PortConfig::bare(device) }, client))
    }
}

async fn with_device<'p>(ports: &'p [PortStatus], device: &Device) -> Option<&'p PortStatus> {
    let (written, located) = (device.to_string(), locate(device).await.ok());
    for port in ports {
        let is_same = match Device::parse(&port.device, "/".as_ref()) {
            _ if port.device == written => true,
            Ok(theirs) => located.is_some() && locate(&theirs).await.ok() == located,
            Err(_) => false,
        };
        if is_same {
            return Some(port);
        }
    }
    None
}
