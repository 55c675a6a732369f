//! Reservations, which keep a port for the claims that have the reservation's id.

use std::fmt;
use std::sync::Arc;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use tokio::sync::OwnedMutexGuard;
use tokio_util::sync::CancellationToken;

use super::Ports;
use super::wait_list::Key;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::Name;
use crate::base::time::{Deadline, Time};
use crate::line::PortConfig;
use crate::transport::locate;

/// Tells a reservation's own jobs from those of others. It is not a secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ReservationId(pub String);

impl ReservationId {
    /// The environment variable that passes the id to a program.
    pub const VARIABLE: &str = "WPL_RESERVATION";

    pub fn from_environment() -> Option<Self> {
        std::env::var(Self::VARIABLE).ok().filter(|id| !id.is_empty()).map(Self)
    }

    pub fn random() -> Self {
        Self(format!("{:08x}", fastrand::u32(..)))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ReservationStatus {
    pub id: ReservationId,
    /// Who has made the reservation, in their own words.
    pub holder: String,
    /// This is `None` if it lasts as long as its client is connected.
    pub until: Option<Timestamp>,
}

impl fmt::Display for ReservationStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "reserved by {}", self.holder)?;
        let until = self.until.map(|until| until.to_zoned_datetime(TimeZone::system()));
        until.iter().try_for_each(|until| write!(f, " until {}", until.strftime("%F %T")))
    }
}

/// A port's current reservation.
pub(super) struct Reserved {
    port: Name,
    /// The port's device as it is configured, and as it was last found.
    configured: Key,
    located: Option<Key>,
    status: ReservationStatus,
    ended: Arc<CancellationToken>,
    /// The first place in the queue of those who want to reserve the port.
    _turn: OwnedMutexGuard<()>,
}

impl Reserved {
    fn covers(&self, key: &Key) -> bool {
        self.configured == *key || self.located.as_ref() == Some(key)
    }
}

/// Dropping this ends the reservation.
pub(crate) struct Reservation {
    ports: Ports,
    ended: Arc<CancellationToken>,
}

impl Reservation {
    /// Keeps the reservation for `time`, or until it is ended or replaced.
    pub async fn keep_for(self, time: Time) {
        time.deadline().timeout(self.ended.cancelled()).await;
    }

    /// Sets the time at which `status` says that the reservation ends.
    pub fn set_end(&self, until: Timestamp) {
        let mut reservations = self.ports.0.reservations.lock();
        let own = reservations.iter_mut().find(|it| Arc::ptr_eq(&it.ended, &self.ended));
        own.into_iter().for_each(|own| own.status.until = Some(until));
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.ports.end_reservation_if(|reserved| Arc::ptr_eq(&reserved.ended, &self.ended));
    }
}

impl Ports {
    /// Reserves a port, and returns once nobody else is using it. It replaces a reservation with
    /// the same id.
    pub async fn reserve(
        &self,
        config: &PortConfig,
        status: ReservationStatus,
        timeout: Time,
    ) -> Result<Reservation> {
        config.check_shareable()?;
        let (deadline, id) = (timeout.deadline(), status.id.clone());
        let guard = Reservation { ports: self.clone(), ended: Arc::default() };
        let is_own = |it: &&mut Reserved| it.port == config.name && it.status.id == id;
        if let Some(own) = self.0.reservations.lock().iter_mut().find(is_own) {
            std::mem::replace(&mut own.ended, guard.ended.clone()).cancel();
            own.status = status;
            return Ok(guard);
        }
        let located = locate(&config.device).await.ok().map(Key::Device);
        let queue = self.with_entry(config, |entry| entry.reservation_queue.clone());
        let turn = deadline.timeout(queue.lock_owned()).await.ok_or_else(|| {
            let reserved = self.check_not_reserved(config, None).err();
            reserved.unwrap_or_else(|| config.busy("others are waiting to reserve it"))
        })?;
        self.0.reservations.lock().push(Reserved {
            port: config.name.clone(),
            configured: Key::Device(config.device.clone()),
            located,
            status,
            ended: guard.ended.clone(),
            _turn: turn,
        });
        self.wake_all_waiters();
        self.await_others(config, None, Some(&id), deadline).await?;
        Ok(guard)
    }

    /// Ends a port's reservation, whoever has it, and returns it.
    pub fn end_reservation(&self, port: &Name) -> Option<ReservationStatus> {
        self.end_reservation_if(|reserved| reserved.port == *port)
    }

    fn end_reservation_if(&self, is_it: impl Fn(&Reserved) -> bool) -> Option<ReservationStatus> {
        let reserved = self.0.reservations.lock().extract_if(.., |it| is_it(it)).next()?;
        tracing::info!(
            "{}: the reservation of {} has ended",
            reserved.port,
            reserved.status.holder
        );
        reserved.ended.cancel();
        self.wake_all_waiters();
        self.0.released.notify_waiters();
        Some(reserved.status)
    }

    pub fn reservation_of(&self, port: &Name) -> Option<ReservationStatus> {
        let reservations = self.0.reservations.lock();
        reservations.iter().find(|it| it.port == *port).map(|it| it.status.clone())
    }

    /// Returns the reservation of the device at `key`, under whichever name it is asked for.
    pub(super) fn reservation_at(&self, key: &Key) -> Option<ReservationStatus> {
        let reservations = self.0.reservations.lock();
        reservations.iter().find(|it| it.covers(key)).map(|it| it.status.clone())
    }

    /// Makes a reservation follow a device that has come back under another name.
    pub(super) fn note_location(&self, configured: &Key, located: &Key) {
        let mut reservations = self.0.reservations.lock();
        let reserved = reservations.iter_mut().find(|it| it.configured == *configured);
        reserved.into_iter().for_each(|reserved| reserved.located = Some(located.clone()));
    }

    /// Fails if the port has a reservation other than `own`.
    pub(super) fn check_not_reserved(
        &self,
        config: &PortConfig,
        own: Option<&ReservationId>,
    ) -> Result<()> {
        let other = self.reservation_of(&config.name).filter(|it| Some(&it.id) != own);
        other.map_or(Ok(()), |other| Err(config.busy(other)))
    }

    /// Waits until the port is neither reserved nor in use, except by `slave` and by the jobs of
    /// the reservation `own`. Unlike a claim, it needs no device.
    pub async fn await_others(
        &self,
        config: &PortConfig,
        slave: Option<&Name>,
        own: Option<&ReservationId>,
        deadline: Deadline,
    ) -> Result<()> {
        loop {
            let released = self.0.released.notified();
            let outcome = self.check_not_reserved(config, own).and_then(|()| {
                let slots = self.0.slots.lock();
                let holders = slots.values().filter_map(|slot| slot.holder.as_ref());
                let others = holders
                    .filter(|holder| holder.port == config.name)
                    .filter(|holder| own.is_none() || holder.reservation.as_ref() != own);
                let user = others.filter_map(|it| it.user()).find(|user| Some(user) != slave);
                user.map_or(Ok(()), |user| Err(config.held_by(&user)))
            });
            if outcome.is_ok() || deadline.timeout(released).await.is_none() {
                return outcome;
            }
        }
    }
}

impl PortConfig {
    pub(super) fn busy(&self, how: impl fmt::Display) -> Failure {
        Fault::NoPort.because(format!("{}: busy: {how}", self.subject()))
    }

    pub(super) fn held_by(&self, holder: &Name) -> Failure {
        // The name of a client says what it is, and has a space, which no slave's name has.
        let kind = if holder.as_str().contains(' ') { "" } else { "slave " };
        self.busy(format_args!("{kind}{holder} has it"))
    }
}
