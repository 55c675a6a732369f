//! A lease on a device: taking the device over, offering it to others, and handing it on.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::wait_list::{Key, NotYet, Rank, Slot, Ticket};
use super::{Ports, RETRY, Registration, ReservationId};
use crate::base::fault::Result;
use crate::base::name::Name;
use crate::base::settings::Settings;
use crate::line::open_port::OpenPort;
use crate::line::{Call, PortConfig};

/// The holder of a lease, as waiters see it.
pub(super) struct Holder {
    /// The port name under which it holds the device.
    pub port: Name,
    /// This is `None` while the port is only being kept open, or is being closed.
    pub slave: Option<Name>,
    pub reservation: Option<ReservationId>,
    /// Notified when a waiter asks for the device.
    pub asked: Notify,
    phase: Mutex<Phase>,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// The holder is opening or releasing the device.
    Changing,
    Using,
    /// The holder is idle, and ready to lend the device.
    Offering,
}

impl Holder {
    pub fn new(port: Name, slave: Option<Name>, reservation: Option<ReservationId>) -> Arc<Self> {
        let phase = Mutex::new(Phase::Changing);
        Arc::new(Self { port, slave, reservation, asked: Notify::new(), phase })
    }

    /// Returns the slave, if it intends to keep the device.
    pub fn user(&self) -> Option<Name> {
        self.slave.clone().filter(|_| *self.phase.lock() == Phase::Using)
    }

    /// Returns the holder's rank in the wait list after it has lent the device.
    fn lending_rank(&self) -> Rank {
        if self.slave.is_some() { Rank::Lender } else { Rank::KeepOpenTask }
    }
}

/// The exclusive right to use a device. Dropping it hands the device to the next waiter.
pub(in crate::line) struct PortLease {
    registration: Registration,
    pub(super) key: Key,
    holder: Arc<Holder>,
    config: Box<PortConfig>,
}

impl PortLease {
    pub(super) fn new(
        registration: Registration,
        key: Key,
        holder: Arc<Holder>,
        config: &PortConfig,
    ) -> Self {
        Self { registration, key, holder, config: config.clone().into() }
    }

    pub fn ports(&self) -> &Ports {
        &self.registration.ports
    }

    /// Takes over an open device, and applies `settings`.
    pub async fn adopt(&self, open_port: &Arc<OpenPort>, settings: Settings) -> Result<()> {
        let config = &*self.config;
        let log = self.ports().log_for(config);
        let is_configured = self.ports().with_entry(config, |entry| entry.is_configured);
        // A configured port keeps recording while a slave holds it by its device name.
        let log = Some(log).filter(|_| is_configured || config.transcript.is_some());
        open_port.state().report_dropped_input();
        open_port.state().recorder.pass_to(self.holder.slave.clone(), log);
        open_port.configure(settings).await?;
        *self.holder.phase.lock() = Phase::Using;
        Ok(())
    }

    /// Starts a new session on a device that has lingered.
    pub(super) fn begin_session(&self, open_port: &OpenPort) {
        open_port.state().recorder.release_held();
        let log = self.ports().log_for(&self.config);
        let state = &mut *open_port.state();
        state.recorder.pass_to(self.holder.slave.clone(), Some(log));
        state.input.take_all();
        state.input.forget_recent();
        state.resume_reader();
        state.note_opening(&self.config);
    }

    /// Drains the output and ends any call. The device stays open only if another holder is
    /// waiting, or if ports linger.
    pub fn finish(self, open_port: Arc<OpenPort>) -> impl Future<Output = Result<()>> + use<> {
        *self.holder.phase.lock() = Phase::Changing;
        async move {
            let drained = open_port.drain_or_discard().await;
            let call = open_port.state().carrier.call();
            if self.holder.slave.is_some() {
                open_port.reset().await;
            }
            // A connection belongs to one slave, unless the port is configured to stay open.
            let may_stay_open =
                open_port.port.calls().is_none() || (self.config.keep_open && call == Call::None);
            let is_wanted = self.ports().with_slot(&self.key, |slot| slot.is_wanted());
            if self.ports().lingers(&self.key, &open_port) {
                open_port.state().recorder.release_held();
                return drained;
            }
            if is_wanted
                && may_stay_open
                && self.config.device.can_stay_open()
                && open_port.failure().is_none()
            {
                return drained;
            }
            drained.and(self.close(open_port).await)
        }
    }

    pub(super) async fn close(&self, open_port: Arc<OpenPort>) -> Result<()> {
        let closed = open_port.close().await;
        self.ports().with_slot(&self.key, |slot| slot.open_port = None);
        closed
    }

    pub fn offer(&self) -> Offer {
        *self.holder.phase.lock() = Phase::Offering;
        self.ports().0.released.notify_waiters();
        Offer { ports: self.ports().clone(), key: self.key.clone(), holder: self.holder.clone() }
    }

    /// Returns a ticket for getting the device back after lending it, behind every waiting slave.
    pub fn return_ticket(&self) -> ReturnTicket {
        let (Holder { slave, reservation, .. }, rank) = (&*self.holder, self.holder.lending_rank());
        let mut ticket = Ticket::new(self.ports(), slave.clone(), rank, reservation.clone());
        ticket.wait_for(vec![self.key.clone()]);
        let _registration = self.ports().registration(&self.config);
        ReturnTicket { ticket, key: self.key.clone(), config: self.config.clone(), _registration }
    }
}

impl Drop for PortLease {
    fn drop(&mut self) {
        self.ports().with_slot(&self.key, |slot| slot.holder = None);
        self.ports().hand_over(&self.key);
        self.ports().0.released.notify_waiters();
    }
}

/// Marks the holder as ready to lend while this guard lives.
pub(in crate::line) struct Offer {
    ports: Ports,
    key: Key,
    holder: Arc<Holder>,
}

impl Offer {
    /// Waits until a waiter that outranks the holder asks for the device. Equal ranks do not count,
    /// so that two idle slaves never pass a port back and forth.
    pub async fn accepted(self) {
        let is_asked_for = |slot: &mut Slot| {
            let reserved = self.ports.reservation_at(&self.key);
            slot.is_asked_for(self.holder.lending_rank(), reserved.as_ref())
        };
        while !self.ports.with_slot(&self.key, is_asked_for) {
            self.holder.asked.notified().await;
        }
        *self.holder.phase.lock() = Phase::Changing;
    }
}

impl Drop for Offer {
    fn drop(&mut self) {
        let mut phase = self.holder.phase.lock();
        if *phase == Phase::Offering {
            *phase = Phase::Using;
        }
    }
}

/// A lender's position in the wait list.
pub(in crate::line) struct ReturnTicket {
    ticket: Ticket,
    key: Key,
    config: Box<PortConfig>,
    _registration: Registration,
}

impl ReturnTicket {
    pub async fn reacquire(self) -> PortLease {
        loop {
            match self.ticket.take(&self.key, &self.config) {
                Ok(lease) => return lease,
                // A waiter that is ahead under the device's other name does not wake this list.
                Err(NotYet::NotFirst) => drop(tokio::time::timeout(RETRY, self.ticket.ask()).await),
                Err(_) => self.ticket.ask().await,
            }
        }
    }
}
