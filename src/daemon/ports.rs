//! The requests that look after a port: `describe`, `power`, `reserve` and `release`.

use std::time::Duration;

use jiff::Timestamp;

use super::{Caller, Daemon};
use crate::base::blocking;
use crate::base::escape::{quoted, shortened};
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::control::{self, Bytes, Data, Done, PortSettings, Released};
use crate::line::{PortConfig, ReservationId, ReservationStatus};

const MAX_RESERVATION: Duration = Duration::from_secs(30 * 24 * 3600);
const MAX_HOLDER_BYTES: usize = 200;

impl Daemon {
    /// Finds the port with this name or device, or else treats `text` as a device.
    pub(super) fn port(&self, text: &str) -> Result<PortConfig> {
        self.runtime.ports().resolve(text, self.runtime.folder())
    }

    pub(super) async fn power(&self, request: control::Power, peer: String) -> Result<Done> {
        let (config, ports) = (self.port(&request.port)?, self.runtime.ports().clone());
        let control::Power { action, reservation, .. } = request;
        // A client that goes away in the middle of a cycle must not leave the device off.
        let switching =
            async move { ports.switch_power(&config, action, &peer, reservation.as_ref()).await };
        blocking::uncancellable(switching).await.map(|()| Done {})
    }

    pub(super) async fn reserve(
        &self,
        request: control::Reserve,
        caller: &mut Caller,
    ) -> Result<ReservationStatus> {
        let (config, ports) = (self.port(&request.port)?, self.runtime.ports());
        if !self.loaded().config.ports.iter().any(|port| port.name == config.name) {
            let port = quoted(&request.port);
            return Err(Fault::NoPort.because(format!("{port} is not a configured port")));
        }
        let duration = request.duration.as_ref().map(reservation_length).transpose()?;
        let id = request.reservation.unwrap_or_else(ReservationId::random);
        Name::checked(&id.0).map_err(|failure| failure.about("the reservation's id"))?;
        let current = ports.reservation_of(&config.name);
        if let Some(own) = current.filter(|it| it.id == id && duration.is_none()) {
            return Ok(own);
        }
        let holder = request.holder.unwrap_or_else(|| caller.describe());
        let holder = shortened(holder.as_bytes(), MAX_HOLDER_BYTES);
        let mut status = ReservationStatus { id, holder, until: None };
        let timeout = request.timeout.map_or(Ok(Duration::ZERO.into()), |time| time.0.to_time())?;
        let reservation = ports.reserve(&config, status.clone(), timeout).await?;
        match duration {
            Some(duration) => {
                status.until = Timestamp::now().checked_add(duration).ok();
                status.until.inspect(|until| reservation.set_end(*until));
                tokio::spawn(reservation.keep_for(duration.into()));
            }
            None => caller.reservations.push(reservation),
        }
        tracing::info!("{}: {status}", config.name);
        Ok(status)
    }

    pub(super) fn release(&self, request: control::Release) -> Result<Released> {
        let port = self.port(&request.port)?.name;
        Ok(Released { reservation: self.runtime.ports().end_reservation(&port) })
    }
}

fn reservation_length(Data(time): &Data) -> Result<Duration> {
    let length = time.to_time()?.duration();
    let length = length.filter(|length| !length.is_zero() && *length <= MAX_RESERVATION);
    length.ok_or_else(|| time.is_not("a length for a reservation, which is above 0 and up to 30d"))
}

pub(super) fn settings_of(config: &PortConfig) -> PortSettings {
    PortSettings {
        baud: config.settings.baud,
        format: config.settings.format.to_string(),
        flow: config.settings.flow.to_string(),
        newline: Bytes(config.newline.clone()),
        power_pause: config.power.as_ref().map(|power| power.pause.as_secs_f64()),
    }
}
