//! Finds out whether a daemon has a port, and reaches the port through that daemon.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;

use super::client::Remote;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::{Name, did_you_mean};
use crate::base::settings::Settings;
use crate::base::time::Time;
use crate::control::{self, Client, PortConnection, PortSettings};
use crate::line::{PortConfig, PortStatus, PowerAction, ReservationId};
use crate::transport::{CustomDevice, Device, DeviceOwner, Port, locate, over_unix_socket};

/// How long a script's `Lend` waits for the daemon to hand over the device.
const BORROW_TIME: Time = Time::seconds(30);

/// A port of the daemon on this host.
#[derive(Clone)]
pub(super) struct DaemonPort {
    socket: PathBuf,
    /// The port's name in the daemon.
    pub name: String,
    /// The reservation in whose name this process acts.
    pub reservation: Option<ReservationId>,
    client_name: Arc<Mutex<String>>,
}

impl DaemonPort {
    /// Looks for the daemon's port that leads to the same device as `local`. If `text` means no
    /// port here, it looks for a port of that name, and fails if the daemon has none either.
    pub async fn find(
        remote: &Remote,
        text: &str,
        local: Result<&PortConfig, &Failure>,
    ) -> Result<Option<Self>> {
        let socket = remote.path()?;
        let not_found = |why: String| match local {
            Err(unknown) if unknown.fault() == Fault::NoPort => {
                Err(unknown.clone().with_detail(why))
            }
            _ => Ok(None),
        };
        let mut client = match Client::connect(&socket).await {
            Ok(client) => client,
            Err(failure) => return not_found(failure.message().to_owned()),
        };
        let (ports, local) = (client.call(&control::Status {}).await?.ports, local.ok());
        let is_bare = local.is_none_or(|local| local.name.as_str() == local.device.to_string());
        let mut found = ports.iter().find(|port| is_bare && port.name.eq_ignore_ascii_case(text));
        match local.map(|local| &local.device) {
            Some(Device::Program(_) | Device::Replay(_) | Device::Stdio) if is_bare => {
                return Ok(None);
            }
            Some(device) if found.is_none() => found = with_device(&ports, device).await,
            _ => {}
        }
        let Some(port) = found else {
            let names = ports.iter().map(|port| &port.name);
            return not_found(format!("the daemon has no such port{}", did_you_mean(text, names)));
        };
        let (reservation, client_name) = (ReservationId::from_environment(), Arc::default());
        Ok(Some(Self { socket, name: port.name.clone(), reservation, client_name }))
    }

    pub async fn client(&self) -> Result<Client> {
        Client::connect(&self.socket).await
    }

    /// Waits for a turn, and returns the device's path. The loan lasts as long as the client.
    pub async fn borrow(&self, timeout: Time) -> Result<(Client, PathBuf)> {
        let (port, reservation) = (self.name.clone(), self.reservation.clone());
        let mut client = self.client().await?;
        let request = control::Lend { port, reservation, timeout: Some(timeout.into()) };
        let device = OsString::from_vec(client.call(&request).await?.device.0).into();
        Ok((client, device))
    }

    /// Returns a port of this process that leads through the daemon. Each opening makes a new
    /// connection, and first sends `reserve` if that is given.
    pub async fn as_local_port(&self, reserve: Option<control::Reserve>) -> Result<PortConfig> {
        let PortSettings { baud, format, flow, newline, power_pause } =
            self.client().await?.call(&control::Describe { port: self.name.clone() }).await?;
        let port = self.clone();
        let open = move || {
            let (port, reserve) = (port.clone(), reserve.clone());
            Box::pin(async move { port.connect(reserve).await }) as _
        };
        let power_pause = power_pause.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        let device = Device::Custom(CustomDevice {
            name: Name::new(&self.name),
            open: Arc::new(open),
            owner: Some(Arc::new(Owner { port: self.clone(), power_pause })),
        });
        let settings = Settings { baud, format: format.parse()?, flow: flow.parse()? };
        Ok(PortConfig { settings, newline: newline.0, ..PortConfig::bare(device) })
    }

    async fn connect(&self, reserve: Option<control::Reserve>) -> Result<Arc<dyn Port>> {
        let connecting = async {
            let mut connection = PortConnection::open(&self.socket).await?;
            if let Some(reserve) = &reserve {
                connection.call(reserve).await?;
            }
            let (port, reservation) = (self.name.clone(), self.reservation.clone());
            *self.client_name.lock() =
                connection.call(&control::Connect { port, reservation }).await?.client;
            Result::<_>::Ok(connection.into_stream())
        };
        let stream = connecting.await.map_err(|failure| {
            // The port's name is put before the message again in this process.
            let why = failure.message().strip_prefix(&format!("{}: ", self.name));
            Fault::NoPort.because(why.unwrap_or(failure.message()))
        })?;
        over_unix_socket(stream, "the daemon").await
    }

    /// Returns this process's name among the port's clients, once it has connected.
    pub fn client_name(&self) -> String {
        self.client_name.lock().clone()
    }
}

struct Owner {
    port: DaemonPort,
    power_pause: Option<Duration>,
}

#[async_trait]
impl DeviceOwner for Owner {
    fn power_pause(&self) -> Option<Duration> {
        self.power_pause
    }

    async fn switch_power(&self, on: bool) -> Result<()> {
        let (port, reservation) = (self.port.name.clone(), self.port.reservation.clone());
        let action = if on { PowerAction::On } else { PowerAction::Off };
        self.port
            .client()
            .await?
            .call(&control::Power { port, action, reservation })
            .await
            .map(drop)
    }

    async fn borrow(&self) -> Result<(PathBuf, BoxFuture<'static, Result<()>>)> {
        let (client, device) = self.port.borrow(BORROW_TIME).await?;
        Ok((device, Box::pin(client.finish())))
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
