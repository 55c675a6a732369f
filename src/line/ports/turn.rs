//! One holder's turn with a device: taking it over, offering it to others, and handing it on.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::queue::{Blocked, Key, Rank, Slot, Ticket};
use super::{Interest, Ports, RETRY};
use crate::base::fault::Result;
use crate::base::name::Name;
use crate::base::settings::Settings;
use crate::line::link::Link;
use crate::line::{Call, PortConfig};

/// Whose turn it is, as others see it.
pub(super) struct Holder {
    /// The name under which it has the device.
    pub port: Name,
    /// `None` while the port is only being kept open, or being closed.
    pub slave: Option<Name>,
    /// Told when somebody asks for the device.
    pub asked: Notify,
    phase: Mutex<Phase>,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// Opening the device, or giving it up.
    Changing,
    Using,
    /// Idle, and ready to lend.
    Offering,
}

impl Holder {
    pub fn new(port: Name, slave: Option<Name>) -> Arc<Self> {
        Arc::new(Self { port, slave, asked: Notify::new(), phase: Mutex::new(Phase::Changing) })
    }

    /// The slave, if it means to keep the device.
    pub fn user(&self) -> Option<Name> {
        self.slave.clone().filter(|_| *self.phase.lock() == Phase::Using)
    }

    /// Its place in the queue once it has lent the device.
    fn lending_rank(&self) -> Rank {
        if self.slave.is_some() { Rank::Lender } else { Rank::Keeper }
    }
}

/// The right to a device. Dropping it passes the device on.
pub(in crate::line) struct Turn {
    interest: Interest,
    pub(super) key: Key,
    holder: Arc<Holder>,
    config: Box<PortConfig>,
}

impl Turn {
    pub(super) fn new(
        interest: Interest,
        key: Key,
        holder: Arc<Holder>,
        config: &PortConfig,
    ) -> Self {
        Self { interest, key, holder, config: config.clone().into() }
    }

    pub fn ports(&self) -> &Ports {
        &self.interest.ports
    }

    /// Makes an open device this holder's.
    pub async fn adopt(&self, link: &Arc<Link>, settings: Settings) -> Result<()> {
        let config = &*self.config;
        let (record, is_configured) =
            self.ports().with_entry(config, |entry| (entry.record.clone(), entry.is_configured));
        record.configure(config);
        // A configured port goes on recording while a slave has it under its bare device.
        let record = Some(record).filter(|_| is_configured || config.transcript.is_some());
        link.state().recorder.pass_to(self.holder.slave.clone(), record);
        link.configure(settings).await?;
        *self.holder.phase.lock() = Phase::Using;
        Ok(())
    }

    /// Lets output leave and ends any call. The device stays open only if somebody is next.
    pub fn finish(self, link: Arc<Link>) -> impl Future<Output = Result<()>> + use<> {
        *self.holder.phase.lock() = Phase::Changing;
        async move {
            let drained = link.settle().await;
            let call = link.state().carrier.call();
            if self.holder.slave.is_some() {
                link.vacate().await;
            }
            // A connection is one slave's conversation, unless it is meant to last.
            let lasts =
                link.port.calls().is_none() || (self.config.keep_open && call == Call::None);
            let is_wanted = self.ports().with_slot(&self.key, |slot| slot.is_wanted());
            if is_wanted && lasts && link.replay.is_none() && link.failure().is_none() {
                return drained;
            }
            drained.and(self.close(link).await)
        }
    }

    pub(super) async fn close(&self, link: Arc<Link>) -> Result<()> {
        let closed = link.close().await;
        self.ports().with_slot(&self.key, |slot| slot.link = None);
        closed
    }

    pub fn offer(&self) -> Offer {
        *self.holder.phase.lock() = Phase::Offering;
        Offer { ports: self.ports().clone(), key: self.key.clone(), holder: self.holder.clone() }
    }

    /// A place in the queue for when this turn is given up, behind every slave that waits.
    pub fn return_ticket(&self) -> ReturnTicket {
        let Holder { slave, .. } = &*self.holder;
        let mut ticket = Ticket::new(self.ports(), slave.clone(), self.holder.lending_rank());
        ticket.queue_for(vec![self.key.clone()]);
        let _interest = self.ports().interest(&self.config);
        ReturnTicket { ticket, key: self.key.clone(), config: self.config.clone(), _interest }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.ports().with_slot(&self.key, |slot| slot.holder = None);
        self.ports().pass_on(&self.key);
    }
}

/// A holder's readiness to lend, for as long as this lives.
pub(in crate::line) struct Offer {
    ports: Ports,
    key: Key,
    holder: Arc<Holder>,
}

impl Offer {
    /// Waits until somebody asks who would come before the holder, so that two never trade a port
    /// back and forth.
    pub async fn taken_up(self) {
        let is_asked_for = |slot: &mut Slot| slot.is_asked_for(self.holder.lending_rank());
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

/// A lender's place in the queue.
pub(in crate::line) struct ReturnTicket {
    ticket: Ticket,
    key: Key,
    config: Box<PortConfig>,
    _interest: Interest,
}

impl ReturnTicket {
    pub async fn called(self) -> Turn {
        loop {
            match self.ticket.take(&self.key, &self.config) {
                Ok(turn) => return turn,
                // One who is ahead under the device's other name does not wake this queue.
                Err(Blocked::Behind) => drop(tokio::time::timeout(RETRY, self.ticket.ask()).await),
                Err(_) => self.ticket.ask().await,
            }
        }
    }
}
